// Converts between Kubernetes quantities and exact numbers of bytes.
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

/**
 * Rounds away from zero, as kube-scheduler does, and stops at the limit of int64. Returns undefined if the text is not
 * a quantity.
 */
export function parseQuantity(text: string): bigint | undefined {
  return parseScaled(text, 0);
}

/** Parses a quantity into thousandths, the unit in which kube-scheduler counts CPU. */
export function parseMilliQuantity(text: string): bigint | undefined {
  return parseScaled(text, 3);
}

function parseScaled(text: string, decimalPlaces: number): bigint | undefined {
  const [, sign, whole = '', fraction = '', binary = '', exponent, decimal = ''] = QUANTITY.exec(text) ?? [];
  const digits = whole + fraction;
  if (digits === '') return undefined;

  const scaled = BigInt(digits) << BigInt(10 * (BINARY_SUFFIXES.indexOf(binary) + 1));
  const power = Number(exponent ?? DECIMAL_EXPONENTS[decimal] ?? 0) - fraction.length + decimalPlaces;
  // Beyond these powers the result is always the limit or 1. Clamping them keeps "1e999999999" cheap to parse.
  const bytes = timesPowerOfTen(scaled, Math.max(-digits.length - 19, Math.min(power, 19)));
  const magnitude = bytes > MAX_INT64 ? MAX_INT64 : bytes;
  return sign === '-' ? -magnitude : magnitude;
}

/** A result with a fraction is rounded up. */
function timesPowerOfTen(value: bigint, power: number): bigint {
  if (power === 0) return value;
  const factor = 10n ** BigInt(Math.abs(power));
  return power > 0 ? value * factor : (value + factor - 1n) / factor;
}

/** Parses a field of an API object, which may be absent. */
export function bytesOf(quantity: string | undefined): bigint | undefined {
  return quantity === undefined ? undefined : parseQuantity(quantity);
}

/** Formats the exact number, with the largest binary suffix that leaves a whole number. */
export function formatQuantity(bytes: bigint): string {
  let suffix = '';
  for (const next of BINARY_SUFFIXES) {
    if (bytes === 0n || bytes % 1024n !== 0n) break;
    bytes /= 1024n;
    suffix = next;
  }
  return `${bytes}${suffix}`;
}
