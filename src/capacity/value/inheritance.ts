// What the number on an object is worth to a leader that has no reading of its own yet.
import { isNewer } from '../../kube/resources.ts';
import type { Inheritance, PairState } from '../pair-state.ts';
import type { StorageClass } from '../view/classes.ts';
import type { CapacityObject } from '../view/object.ts';
import type { Reservation } from '../view/reservations.ts';
import { NO_ROOM, sum } from './value.ts';

const NO_CLAIMS: ReadonlySet<string> = new Set();

export const ZERO_INHERITANCE: Inheritance = {
  amounts: NO_ROOM,
  headroom: 0n,
  claims: NO_CLAIMS,
  until: -Infinity,
};

/** The codes with which a driver finds fault with the question, and not with itself. */
const REJECTIONS = ['InvalidArgument', 'NotFound', 'FailedPrecondition', 'OutOfRange', 'Unimplemented'];

/** `lagEndsAt` is when the driver's number will show all that has happened until now. */
export function inherit(
  { capacity, maximumVolumeSize, deductions }: CapacityObject,
  reservations: readonly Reservation[],
  lagEndsAt: number,
): Inheritance | undefined {
  if (capacity === undefined) return undefined;
  const reserved = reservations.map(({ claimUid }) => claimUid);
  // An object that does not say is taken to have them all, so that nothing is subtracted twice.
  const claims = deductions?.claims ?? reserved;
  return {
    amounts: { capacity, maximumVolumeSize },
    headroom: deductions?.headroom ?? 0n,
    claims: claims.length > 0 ? new Set(claims) : NO_CLAIMS,
    // A claim that is no longer reserved has probably got its volume.
    until: claims.some((uid) => !reserved.includes(uid)) ? lagEndsAt : -Infinity,
  };
}

/** The last leader's reading, as far as what it took off can be put back. A zero does not tell. */
export function previousLeadersReading(
  inheritance: Inheritance | undefined,
  reservations: readonly Reservation[],
): bigint | undefined {
  if (!inheritance?.amounts.capacity) return undefined;
  const { amounts, headroom, claims } = inheritance;
  return amounts.capacity + headroom + sum(reservations.filter(({ claimUid }) => claims.has(claimUid)));
}

/** Whether volumes were made under the last leader that the driver's number may not show yet. */
export function awaitsLag({ inheritance }: PairState): boolean {
  return inheritance !== undefined && inheritance.until > -Infinity;
}

/** Times count only seconds, and a version also grows with an edit. Together they say that the class came later. */
export function predates(object: CapacityObject, storageClass: StorageClass): boolean {
  return object.createdAt <= storageClass.createdAt && isNewer(storageClass.version, object.version);
}

/** Whether this failure shows that the inherited number is not this class's. */
export function provesOldClass({ isOfOldClass, failure }: PairState): boolean {
  if (!failure) return false;
  return isOfOldClass === 'yes' || (isOfOldClass === 'perhaps' && REJECTIONS.includes(failure.code));
}
