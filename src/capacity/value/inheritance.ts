// A new leader has no readings yet, so it starts from the numbers on the existing objects. This file says how far it
// can trust them.
import { isNewer } from '../../kube/resources.ts';
import type { Inheritance, PairState } from '../pair-state.ts';
import type { DriverClass } from '../view/classes.ts';
import type { CapacityObject } from '../view/object.ts';
import type { Reservation } from '../view/reservations.ts';
import { NO_ROOM } from './value.ts';
import { sum } from '../../basics/units.ts';

const NO_CLAIMS: ReadonlySet<string> = new Set();

export const ZERO_INHERITANCE: Inheritance = {
  amounts: NO_ROOM,
  headroom: 0n,
  claims: NO_CLAIMS,
  until: -Infinity,
};

/** With these gRPC codes, a driver says that the request is at fault, and not the driver itself. */
const REJECTIONS = ['InvalidArgument', 'NotFound', 'FailedPrecondition', 'OutOfRange', 'Unimplemented'];

/**
 * Reads the inheritance from an object. `lagEndsAt` is when the driver's number will show all that has happened so far.
 */
export function inherit(
  { capacity, maximumVolumeSize, size, used, deductions }: CapacityObject,
  reservations: readonly Reservation[],
  lagEndsAt: number,
): Inheritance | undefined {
  if (capacity === undefined) return undefined;
  const reserved = reservations.map(({ claimUid }) => claimUid);
  // If the object does not list its PVCs, all reservations count as subtracted, so that none is subtracted twice.
  const claims = deductions?.claims ?? reserved;
  return {
    amounts: { capacity, maximumVolumeSize, size, used },
    headroom: deductions?.headroom ?? 0n,
    claims: claims.length > 0 ? new Set(claims) : NO_CLAIMS,
    // A PVC that is no longer reserved has probably got its volume.
    until: claims.some((uid) => !reserved.includes(uid)) ? lagEndsAt : -Infinity,
  };
}

/**
 * Works out the previous leader's reading by adding back what it subtracted, as far as that is still known. If it
 * published zero, the reading cannot be worked out.
 */
export function previousLeadersReading(
  inheritance: Inheritance | undefined,
  reservations: readonly Reservation[],
): bigint | undefined {
  if (!inheritance?.amounts.capacity) return undefined;
  const { amounts, headroom, claims } = inheritance;
  return amounts.capacity + headroom + sum(reservations.filter(({ claimUid }) => claims.has(claimUid)));
}

/** Whether volumes were provisioned under the previous leader that the driver's number may not show yet. */
export function awaitsLag({ inheritance }: PairState): boolean {
  return inheritance !== undefined && inheritance.until > -Infinity;
}

/**
 * Whether the object was last written before the StorageClass was created. Creation times have only whole seconds, and
 * a resource version also grows with an edit, so neither would be enough alone.
 */
export function predates(object: CapacityObject, storageClass: DriverClass): boolean {
  return object.createdAt <= storageClass.createdAt && isNewer(storageClass.version, object.version);
}

/** Whether the pair's failure shows that the inherited number belongs to an earlier StorageClass of the same name. */
export function provesOldClass({ isOfOldClass, failure }: PairState): boolean {
  if (!failure) return false;
  return isOfOldClass === 'yes' || (isOfOldClass === 'perhaps' && REJECTIONS.includes(failure.code));
}
