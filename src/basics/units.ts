// Adds up and compares sizes, and formats sizes and counts for people to read.
import { BINARY_SUFFIXES } from './suffixes.ts';

/**
 * Formats a size to one decimal place. Round free space down and requested sizes up, so that a PVC that does not fit
 * never looks as if it did.
 */
export function readableBytes(bytes: bigint, rounding: 'down' | 'up' = 'down'): string {
  const power = BINARY_SUFFIXES.findLastIndex((_, index) => bytes >= 1024n ** BigInt(index + 1));
  if (power < 0) return String(bytes);
  const unit = 1024n ** BigInt(power + 1);
  const tenths = (bytes * 10n + (rounding === 'up' ? unit - 1n : 0n)) / unit;
  return `${Number(tenths) / 10}${BINARY_SUFFIXES[power] ?? ''}`;
}

/**
 * Formats free space that is shown beside a requested size. If the request fits, but rounding would make it look too
 * large, both are shown as the same size.
 */
export function readableRoom(room: bigint, need: bigint): string {
  const needed = readableBytes(need, 'up');
  const isParted = room >= need && readableBytes(room, 'up') === needed;
  return isParted ? needed : readableBytes(room);
}

export function counted(count: number, singular: string, plural = `${singular}s`): string {
  return `${count.toLocaleString('en')} ${count === 1 ? singular : plural}`;
}

export function sum(sized: readonly { bytes: bigint }[]): bigint {
  return sized.reduce((total, { bytes }) => total + bytes, 0n);
}

export function greatest(amounts: readonly bigint[]): bigint | undefined {
  return amounts.length === 0 ? undefined : amounts.reduce((a, b) => (a > b ? a : b));
}

export function atLeastZero(bytes: bigint): bigint {
  return bytes < 0n ? 0n : bytes;
}

export function compareBytes(a: bigint, b: bigint): number {
  return Number(a - b);
}

/** Compares names with their numbers by value, so that node-2 comes before node-10. */
export const compareNames = new Intl.Collator('en', { numeric: true }).compare;
