// Calculates exponential back-off with jitter.
import type { Clock } from './clock.ts';

export interface Backoff {
  startMs: number;
  maxMs: number;
}

/** Returns the wait after this many failures in a row, from 1. Jitter only shortens it, so it never exceeds `maxMs`. */
export function backoffDelay(backoff: Backoff, failures: number, clock: Clock): number {
  const full = Math.min(backoff.startMs * 2 ** (failures - 1), backoff.maxMs);
  return full * (1 - clock.random() / 4);
}
