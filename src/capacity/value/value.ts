// The number that is published for a pair. It is a pure function.
import type { Amounts } from '../../csi/types.ts';
import type { Inheritance } from '../pair-state.ts';

export interface ValueInputs {
  reading: Amounts | undefined;
  isExpired: boolean;
  inheritance: Inheritance | undefined;
  headroom: bigint | undefined;
  /** Those that the reading does not include. */
  reservations: readonly { claimUid: string; bytes: bigint }[];
}

export interface Value {
  amounts: Amounts;
  /** It rests on no reading, so it may change an object, but neither makes nor deletes one. */
  isProvisional: boolean;
  /** What has been taken off. */
  headroom: bigint | undefined;
  claims: readonly string[];
}

/** Zero in both fields, because the scheduler prefers `maximumVolumeSize`. */
export const NO_ROOM: Amounts = { capacity: 0n, maximumVolumeSize: 0n };

/** Undefined if nothing is known. */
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

/** Takes off only what had not been taken off before. */
function subtractFromInherited(inheritance: Inheritance, { headroom, reservations }: ValueInputs): Amounts {
  const { capacity, maximumVolumeSize } = inheritance.amounts;
  // A zero does not tell how much of the headroom was there.
  const whole = { capacity: capacity > 0n ? capacity + inheritance.headroom : 0n, maximumVolumeSize };
  return subtract(
    whole,
    headroom,
    sum(reservations.filter(({ claimUid }) => !inheritance.claims.has(claimUid))),
  );
}

// A cap on `capacity` means nothing to the scheduler unless `maximumVolumeSize` is capped too.
function subtract(amounts: Amounts, headroom: bigint | undefined, reserved: bigint): Amounts {
  const capacity = atLeastZero(amounts.capacity - (headroom ?? 0n) - reserved);
  const { maximumVolumeSize: largest } = amounts;
  if (largest === undefined) return { capacity, maximumVolumeSize: undefined };
  const isCapped = (headroom !== undefined || reserved > 0n) && largest > capacity;
  return { capacity, maximumVolumeSize: isCapped ? capacity : atLeastZero(largest) };
}

export function sum(reservations: readonly { bytes: bigint }[]): bigint {
  return reservations.reduce((total, { bytes }) => total + bytes, 0n);
}

export function atLeastZero(bytes: bigint): bigint {
  return bytes < 0n ? 0n : bytes;
}
