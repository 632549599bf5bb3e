// Keeps a separate back-off for each key whose write has failed. It is not part of a pair's state, because an obsolete
// object has a key but no pair.
import type { Backoff } from '../../basics/backoff.ts';
import type { Cancel, Clock } from '../../basics/clock.ts';
import { retryDelay } from '../../kube/client/errors.ts';

interface Failing {
  failures: number;
  isWaiting: boolean;
  retry: () => void;
  cancel: Cancel;
}

export class Retries {
  private readonly failing = new Map<string, Failing>();

  constructor(
    private readonly backoff: Backoff,
    private readonly clock: Clock,
  ) {}

  isWaiting(key: string): boolean {
    return this.failing.get(key)?.isWaiting ?? false;
  }

  /** Schedules a retry, and returns how many writes for the key have failed in a row. */
  schedule(key: string, error: unknown, retry: () => void): number {
    const earlier = this.failing.get(key);
    earlier?.cancel();
    const failures = (earlier?.failures ?? 0) + 1;
    const cancel = this.clock.after(retryDelay(error, this.backoff, failures, this.clock), () => {
      state.isWaiting = false;
      retry();
    });
    const state = { failures, isWaiting: true, retry, cancel };
    this.failing.set(key, state);
    return failures;
  }

  forget(key: string): void {
    this.failing.get(key)?.cancel();
    this.failing.delete(key);
  }

  /** Is called when the API server is back, because failures during an outage say nothing about any one pair. */
  retryAllNow(): void {
    for (const [key, { retry }] of [...this.failing]) {
      this.forget(key);
      retry();
    }
  }
}
