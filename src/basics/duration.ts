// Parses and formats durations as Go spells them, such as 90s, 1m30s, 1.5h and 200ms.

const UNIT_MS: Record<string, number> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
};
const PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h)/gy;
// Go counts nanoseconds in an int64.
const LONGEST_MS = 2 ** 63 / 1e6;

/** Spells a whole number of seconds, for the defaults in `--help`. */
export function formatDuration(ms: number): string {
  if (ms === 0) return '0';
  return ms % 60_000 === 0 ? `${ms / 60_000}m` : `${ms / 1000}s`;
}

/** Returns milliseconds, or undefined if the text is not a duration. */
export function parseDuration(text: string): number | undefined {
  const unsigned = text.replace(/^[+-]/, '');
  if (unsigned === '0') return 0;
  let ms = 0;
  let consumed = 0;
  for (const [part, amount, unit = ''] of unsigned.matchAll(PART)) {
    ms += Number(amount) * (UNIT_MS[unit] ?? NaN);
    consumed += part.length;
  }
  if (consumed === 0 || consumed < unsigned.length || ms > LONGEST_MS) return undefined;
  return text.startsWith('-') && ms > 0 ? -ms : ms;
}
