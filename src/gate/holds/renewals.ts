// The gate does not authenticate its callers, and a pod that it waits for may never come. So a PVC for which room is
// promised again and again, and never taken, soon stops holding any.
import type { Cancel, Clock } from '../../basics/clock.ts';

// The last promise that holds room is made so long after the first.
const TRUSTED_MS = 10_000;
// The scheduler retries a refused pod after at most 10 s, so a longer pause has given every other pod its turn.
const PAUSE_MS = 15_000;

export class Renewals {
  private readonly series = new Map<string, { beganAt: number; cancel: Cancel }>();

  constructor(private readonly clock: Clock) {}

  /** Notes one more promise of a series, and returns whether it may hold room. */
  allow(key: string): boolean {
    const now = this.clock.now();
    const { beganAt = now, cancel } = this.series.get(key) ?? {};
    cancel?.();
    this.series.set(key, { beganAt, cancel: this.clock.after(PAUSE_MS, () => this.series.delete(key)) });
    return now - beganAt <= TRUSTED_MS;
  }
}
