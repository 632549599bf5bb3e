// The value stage works out the number to publish for a pair: the driver's reading, less the headroom and the space
// that is reserved for PVCs. `valueOf` does this as a pure function. `values.ts` gathers its inputs, `ledger.ts`
// decides which reservations still count, and `inheritance.ts` covers the time before a new leader's first reading.
import { atLeastZero, sum } from '../../basics/units.ts';
import type { Amounts } from '../../csi/types.ts';
import type { Inheritance } from '../pair-state.ts';

export interface ValueInputs {
  reading: Amounts | undefined;
  isExpired: boolean;
  inheritance: Inheritance | undefined;
  headroom: bigint | undefined;
  /** The reservations that the reading does not include. */
  reservations: readonly { claimUid: string; bytes: bigint }[];
}

export interface Value {
  amounts: Amounts;
  /** The value is not based on a reading, so it may update an object, but may not create or delete one. */
  isProvisional: boolean;
  /** The headroom that was subtracted. */
  headroom: bigint | undefined;
  /** The UIDs of the PVCs whose reservations were subtracted. */
  claims: readonly string[];
}

/** Both fields are zero, because kube-scheduler prefers `maximumVolumeSize` to `capacity`. */
export const NO_ROOM: Amounts = { capacity: 0n, maximumVolumeSize: 0n };

/** Returns undefined if there is neither a reading nor an inherited number. */
export function valueOf(inputs: ValueInputs): Value | undefined {
  const { reading, isExpired, inheritance, headroom, reservations } = inputs;
  const read = isExpired ? NO_ROOM : reading && subtract(reading, headroom, sum(reservations));
  const inherited = inheritance && subtractFromInherited(inheritance, inputs);
  const amounts = read && inherited && inherited.capacity < read.capacity ? inherited : (read ?? inherited);
  if (!amounts) return undefined;
  const reserved = reservations.map(({ claimUid }) => claimUid);
  const claims = inheritance ? [...new Set([...reserved, ...inheritance.claims])] : reserved;
  return { amounts, isProvisional: !read, headroom, claims };
}

export function isEmpty(value: Value | undefined): boolean {
  return value?.isProvisional === false && value.amounts.capacity === 0n;
}

/** Applies the current headroom, and subtracts only the reservations that the previous leader had not subtracted. */
function subtractFromInherited(inheritance: Inheritance, { headroom, reservations }: ValueInputs): Amounts {
  const { capacity } = inheritance.amounts;
  // A published zero does not say how much of the headroom was free, so none of it is added back.
  const whole = { ...inheritance.amounts, capacity: capacity > 0n ? capacity + inheritance.headroom : 0n };
  return subtract(
    whole,
    headroom,
    sum(reservations.filter(({ claimUid }) => !inheritance.claims.has(claimUid))),
  );
}

// kube-scheduler ignores `capacity` when `maximumVolumeSize` is set, so a deduction must cap that field too.
function subtract(amounts: Amounts, headroom: bigint | undefined, reserved: bigint): Amounts {
  const capacity = atLeastZero(amounts.capacity - (headroom ?? 0n) - reserved);
  const { maximumVolumeSize: largest } = amounts;
  if (largest === undefined) return { ...amounts, capacity };
  const isCapped = (headroom !== undefined || reserved > 0n) && largest > capacity;
  return { capacity, maximumVolumeSize: isCapped ? capacity : atLeastZero(largest) };
}
