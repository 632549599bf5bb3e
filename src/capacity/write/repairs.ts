// When someone else has changed a pair's object, this holds back the pair's writes until the driver has been asked
// again. The waits grow, so that two writers that disagree do not overwrite each other in a tight loop.
import { backoffDelay } from '../../basics/backoff.ts';
import { sleep } from '../../basics/clock.ts';
import type { Owner } from '../../owner/tracker.ts';
import type { Context } from '../context.ts';
import type { PairState, Repair } from '../pair-state.ts';

type Waiting = Repair & { state: 'waiting' };

const FORGET_BACKOFF_MS = 30_000;

export class Repairs {
  constructor(
    private readonly owner: Owner,
    private readonly askAgain: (state: PairState) => void,
    private readonly context: Context,
  ) {}

  begin(state: PairState, damage: Omit<Waiting, 'state'>): void {
    const { repair } = state;
    if (repair?.state === 'waiting' && (repair.isGone || !damage.isGone)) {
      repair.mustRecheckOwner ||= damage.mustRecheckOwner;
      return;
    }
    void this.wait(state, { state: 'waiting', ...damage });
  }

  /** Lets the pair's writes go on, if the call that was made at `askedAt` is recent enough for the repair. */
  settle(state: PairState, askedAt: number): void {
    if (state.repair?.state === 'asking' && askedAt >= state.repair.since) state.repair = undefined;
  }

  /**
   * Lets the pair's writes go on because its value has changed, which is no dispute with another writer. They stay held
   * only if the owner has still to be checked.
   */
  release(state: PairState): void {
    if (state.repair?.state !== 'waiting' || !state.repair.mustRecheckOwner) state.repair = undefined;
  }

  private async wait(state: PairState, waiting: Waiting): Promise<void> {
    const { clock } = this.context;
    state.repair = waiting;
    const delayMs = this.nextDelay(state, waiting.isGone ? 'deletes' : 'edits');
    if (delayMs > 0) await sleep(clock, delayMs);
    if (waiting.mustRecheckOwner) await this.owner.recheck();
    if (state.repair !== waiting) return;
    state.repair = { state: 'asking', since: clock.now() };
    this.askAgain(state);
  }

  private nextDelay(state: PairState, kind: 'edits' | 'deletes'): number {
    const { clock, settings } = this.context;
    const earlier = state.repairBackoffs?.[kind];
    const repairs = earlier && clock.now() < earlier.until ? earlier.repairs : 0;
    const delayMs = repairs > 0 ? backoffDelay(settings.retry, repairs, clock) : 0;
    // The other writer backs off as we do, so the dispute counts as over only after several waits without an edit.
    const until = clock.now() + FORGET_BACKOFF_MS + 5 * delayMs;
    state.repairBackoffs = { ...state.repairBackoffs, [kind]: { repairs: repairs + 1, until } };
    return delayMs;
  }
}
