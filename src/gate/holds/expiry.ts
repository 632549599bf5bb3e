// How long a hold waits for the published numbers once the driver is done. Those of a thin pool never show a volume, so
// the wait must end.
import type { Clock } from '../../basics/clock.ts';
import type { Allocations } from './allocations.ts';
import type { Hold } from './hold.ts';
import { isCreation } from './ledger.ts';
import type { HoldTable } from './table.ts';

/** After this, the driver or the publisher has probably failed. */
export const LONGEST_MS = 300_000;
// A number that has not fallen by then is probably that of a thin pool.
const FIRST_FALL_MS = 10_000;
// This is longer than the publishers' default poll, and than the minute by which several drivers lag.
const FALL_MS = 75_000;
const REVIEW_MS = 5000;

export class Expiry {
  /** Every volume is given this long to show. */
  readonly firstWaitMs: number;
  private readonly clock: Clock;

  constructor(
    private readonly table: HoldTable,
    private readonly allocations: Allocations,
    { clock, driverLagMs }: { clock: Clock; driverLagMs: number },
  ) {
    this.clock = clock;
    this.firstWaitMs = Math.max(FIRST_FALL_MS, driverLagMs);
  }

  /** The driver has made or deleted the volume so long ago. */
  finish(hold: Hold, ageMs = 0): void {
    if (hold.state.phase === 'done') return;
    if (ageMs >= this.firstWaitMs) {
      this.table.end(hold.id);
      return;
    }
    const doneAt = this.clock.now() - ageMs;
    this.table.setTimer(hold, this.firstWaitMs - ageMs, () => this.review(hold, doneAt));
    this.table.finish(hold, doneAt);
  }

  /** Decides whether to go on waiting for the numbers, and learns from those that have stood still. */
  private review(hold: Hold, doneAt: number): void {
    const { allocations, table } = this;
    const { className } = hold;
    table.settle(hold);
    if (table.get(hold.id) !== hold) return;
    const now = this.clock.now();
    const isIgnored = isCreation(hold) && !hold.isAdopted && table.hasMovedNothing(hold);
    const lastFallAt = allocations.lastFallOf(className);
    const hasNoNumberFallen = now - doneAt >= FALL_MS && lastFallAt < hold.beganAt;
    if (isIgnored && (allocations.of(className) !== 'thick' || hasNoNumberFallen))
      allocations.learn(className, 'thin');

    // While other numbers keep falling, the publisher is working through a backlog. The hold of a thin pool takes no
    // room, and stays only so that a late fall can prove the lesson wrong.
    const limitMs = isIgnored && now - lastFallAt < FIRST_FALL_MS ? LONGEST_MS : FALL_MS;
    if (now - doneAt >= limitMs || hold.isAdopted || !allocations.of(className)) table.end(hold.id);
    else table.setTimer(hold, REVIEW_MS, () => this.review(hold, doneAt));
  }
}
