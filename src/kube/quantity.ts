// Kubernetes quantities as exact byte counts.
import { BINARY_SUFFIXES } from '../basics/suffixes.ts';

export const MAX_INT64 = 2n ** 63n - 1n;

const DECIMAL_EXPONENTS: Record<string, number> = {
  n: -9,
  u: -6,
  m: -3,
  k: 3,
  M: 6,
  G: 9,
  T: 12,
  P: 15,
  E: 18,
};
const QUANTITY = /^([+-]?)(\d*)(?:\.(\d*))?(?:([KMGTPE]i)|[eE]([+-]?\d+)|([numkMGTPE]))?$/;

/** Rounds away from zero, as the scheduler does, and stops at the int64 limit. Undefined if it is no quantity. */
export function parseQuantity(text: string): bigint | undefined {
  return parseScaled(text, 0);
}

/** In thousandths, as the scheduler counts CPU. */
export function parseMilliQuantity(text: string): bigint | undefined {
  return parseScaled(text, 3);
}

function parseScaled(text: string, decimalPlaces: number): bigint | undefined {
  const [, sign, whole = '', fraction = '', binary = '', exponent, decimal = ''] = QUANTITY.exec(text) ?? [];
  const digits = whole + fraction;
  if (digits === '') return undefined;

  const scaled = BigInt(digits) << BigInt(10 * (BINARY_SUFFIXES.indexOf(binary) + 1));
  const power = Number(exponent ?? DECIMAL_EXPONENTS[decimal] ?? 0) - fraction.length + decimalPlaces;
  // Beyond these powers the result is the limit or 1, so "1e999999999" costs nothing.
  const bytes = timesPowerOfTen(scaled, Math.max(-digits.length - 19, Math.min(power, 19)));
  const magnitude = bytes > MAX_INT64 ? MAX_INT64 : bytes;
  return sign === '-' ? -magnitude : magnitude;
}

/** Rounds up. */
function timesPowerOfTen(value: bigint, power: number): bigint {
  if (power === 0) return value;
  const factor = 10n ** BigInt(Math.abs(power));
  return power > 0 ? value * factor : (value + factor - 1n) / factor;
}

/** For a field of an API object, which may be absent. */
export function bytesOf(quantity: string | undefined): bigint | undefined {
  return quantity === undefined ? undefined : parseQuantity(quantity);
}

/** Exact, with the largest binary suffix that leaves a whole number. */
export function formatQuantity(bytes: bigint): string {
  let suffix = '';
  for (const next of BINARY_SUFFIXES) {
    if (bytes === 0n || bytes % 1024n !== 0n) break;
    bytes /= 1024n;
    suffix = next;
  }
  return `${bytes}${suffix}`;
}
