// Tells how long something has been true without a break. It is the only state that is not in the cluster, and losing it
// only makes the gate wait longer.
import type { Clock } from '../../basics/clock.ts';

export class Patience {
  private lastRound = new Map<string, number>();
  private thisRound = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /** Notes that the fact is true now. Returns whether it has also been noted in every round of the last `ms`. */
  hasLasted(fact: string, ms: number): boolean {
    const now = this.clock.now();
    const since = this.lastRound.get(fact) ?? now;
    this.thisRound.set(fact, since);
    return now - since >= ms;
  }

  nextRound(): void {
    this.lastRound = this.thisRound;
    this.thisRound = new Map();
  }
}
