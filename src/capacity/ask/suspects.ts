// Finds the pairs whose calls may be what breaks the connection to the driver, for example by crashing the driver or by
// causing an error message that is too long for HTTP/2. If such a pair were asked for first on each new connection, no
// other pair would ever get an answer.
import type { PairState } from '../pair-state.ts';

export class Suspects {
  /** When the most recent of the successful calls was sent. */
  private workedAt = -Infinity;

  constructor(private readonly now: () => number) {}

  answered(state: PairState, askedAt: number): void {
    this.workedAt = Math.max(this.workedAt, askedAt);
    state.failedOnConnectionAt = undefined;
    state.suspicions = 0;
  }

  /** Records a failed call. It must be one that was really sent to the driver. */
  failed(state: PairState): void {
    state.failedOnConnectionAt = this.now();
  }

  /**
   * Returns whether the pair is suspected of having broken the last connection. It is if its call failed and no later
   * call on that connection was answered.
   */
  reassess(state: PairState): boolean {
    if (state.failedOnConnectionAt === undefined) return false;
    state.suspicions = state.failedOnConnectionAt > this.workedAt ? state.suspicions + 1 : 0;
    state.failedOnConnectionAt = undefined;
    return state.suspicions > 0;
  }
}

/**
 * Sorts the pairs into the order in which to ask on a new connection. The call that failed first is the likeliest cause
 * of the loss, so it goes last. Among the pairs that did not fail, the oldest reading goes first, so that every pair
 * gets its turn even if no connection lasts long.
 */
export function inOrderAfterLoss(a: PairState, b: PairState): number {
  const failedAt = (state: PairState): number => state.failedOnConnectionAt ?? Number.MAX_VALUE;
  return failedAt(b) - failedAt(a) || a.readAt - b.readAt;
}
