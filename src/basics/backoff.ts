// Exponential back-off with jitter.
import type { Clock } from './clock.ts';

export interface Backoff {
  startMs: number;
  maxMs: number;
}

/** The wait after the given failure in a row (the first is 1). Jitter only shortens it, so `maxMs` holds. */
export function backoffDelay(backoff: Backoff, failures: number, clock: Clock): number {
  const full = Math.min(backoff.startMs * 2 ** (failures - 1), backoff.maxMs);
  return full * (1 - clock.random() / 4);
}
