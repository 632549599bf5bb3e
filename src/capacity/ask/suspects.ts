// Finds the pairs whose calls may be what breaks the connection to the driver, for example by crashing it or with an
// error text that is too long for HTTP/2. Asked first on each new connection, such a pair would starve all others.
import type { PairState } from '../pair-state.ts';

export class Suspects {
  /** When the latest of the calls that were answered had been sent. */
  private workedAt = -Infinity;

  constructor(private readonly now: () => number) {}

  answered(state: PairState, askedAt: number): void {
    this.workedAt = Math.max(this.workedAt, askedAt);
    state.failedOnConnectionAt = undefined;
    state.suspicions = 0;
  }

  /** Only for a call that was sent to the driver. */
  failed(state: PairState): void {
    state.failedOnConnectionAt = this.now();
  }

  /** After a lost connection, a failed call is suspect unless a later call on that connection was answered. */
  reassess(state: PairState): boolean {
    if (state.failedOnConnectionAt === undefined) return false;
    state.suspicions = state.failedOnConnectionAt > this.workedAt ? state.suspicions + 1 : 0;
    state.failedOnConnectionAt = undefined;
    return state.suspicions > 0;
  }
}

/**
 * The order in which to ask on a new connection. Of the calls that failed, the first is the likeliest culprit and goes
 * last. Of the others the oldest reading goes first, so that every pair gets its turn even if no connection lasts.
 */
export function inOrderAfterLoss(a: PairState, b: PairState): number {
  const failedAt = (state: PairState): number => state.failedOnConnectionAt ?? Number.MAX_VALUE;
  return failedAt(b) - failedAt(a) || a.readAt - b.readAt;
}
