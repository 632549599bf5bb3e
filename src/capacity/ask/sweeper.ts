// Asks for the many pairs that one change may concern. It makes one call at a time and pauses between calls, so that
// the driver has most of its time for other work.
import { type Clock, sleep } from '../../basics/clock.ts';
import type { PairStates } from '../pair-state.ts';
import type { Pair } from '../view/pairs.ts';
import type { Asker, AskResult } from './asker.ts';

/**
 * Each call books this many times its own duration. Even with the allowance below, sweeps then take at most a fifth of
 * any minute.
 */
const BOOKED_MS_PER_CALL_MS = 6;
/** How far the booked time may run ahead of the clock. This lets a quick driver be swept without a pause. */
const ALLOWANCE_MS = 5000;

export class Sweeper {
  /** The keys of the pairs that are still to be asked for, each with the time of the change that concerns it. */
  private readonly pending = new Map<string, number>();
  private bookedUntil = -Infinity;
  private isRunning = false;

  constructor(
    private readonly states: PairStates,
    private readonly asker: Asker,
    private readonly clock: Clock,
  ) {}

  add(pairs: Iterable<Pair>, since: number): void {
    for (const { key } of pairs) this.pending.set(key, since);
    if (!this.isRunning) void this.run();
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    // The iterator also reaches the keys that are added meanwhile.
    for (const [key, since] of this.pending) {
      this.pending.delete(key);
      // A pair that hangs or breaks the connection has its own retries.
      if (this.states.get(key)?.isDisruptive || !this.asker.ask(key, 'sweep', since)) continue;
      await this.asker.queue.finished(key);
      const restMs = this.bookedUntil - ALLOWANCE_MS - this.clock.now();
      if (restMs > 0) await sleep(this.clock, restMs);
    }
    this.isRunning = false;
  }

  onAsked({ job, askedAt }: AskResult): void {
    if (job.cause === 'sweep')
      this.bookedUntil =
        Math.max(this.bookedUntil, askedAt) + BOOKED_MS_PER_CALL_MS * (this.clock.now() - askedAt);
  }
}
