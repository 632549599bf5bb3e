// Polls every pair once in each interval. The pairs are spread over the slots of a timing wheel, so that one timer
// serves them all.
import type { Clock } from '../../basics/clock.ts';

const MOST_SLOTS = 50;
const SHORTEST_TICK_MS = 20;
const JITTER = 0.2;
// The multiples of this number spread evenly round the wheel, however few pairs there are.
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export class Poller {
  private readonly slots: Set<string>[];
  private readonly tickMs: number;
  private position: number;

  constructor(
    private readonly intervalMs: number,
    private readonly clock: Clock,
    private readonly poll: (key: string) => void,
  ) {
    const count = Math.min(MOST_SLOTS, Math.ceil(intervalMs / SHORTEST_TICK_MS));
    this.slots = Array.from({ length: count }, () => new Set());
    this.tickMs = intervalMs / count;
    // The position is random, so that sidecars that start together do not poll together.
    this.position = clock.random();
  }

  /** Starts polling after a pause as long as the first round of calls took, but at most half an interval. */
  start(sweepMs: number): void {
    this.schedule(0, this.clock.now() + Math.min(sweepMs, this.intervalMs / 2));
  }

  add(key: string): void {
    this.position = (this.position + GOLDEN_RATIO) % 1;
    this.slots[Math.floor(this.position * this.slots.length)]?.add(key);
  }

  remove(key: string): void {
    for (const slot of this.slots) slot.delete(key);
  }

  private schedule(slot: number, lastTickAt: number): void {
    const now = this.clock.now();
    const tickAt = Math.max(now, lastTickAt + this.tickMs * (1 + JITTER * (this.clock.random() - 0.5)));
    this.clock.after(tickAt - now, () => {
      for (const key of this.slots[slot] ?? []) this.poll(key);
      this.schedule((slot + 1) % this.slots.length, tickAt);
    });
  }
}
