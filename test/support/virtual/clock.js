// A clock that moves only when a test says so, with seeded chance.
import { setImmediate as settle } from 'node:timers/promises';

/** mulberry32. */
export function seededRandom(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

export class VirtualClock {
  #now = 0;
  /** The latest first. */
  #timers = [];

  constructor(seed = 1) {
    this.random = seededRandom(seed);
  }

  now() {
    return this.#now;
  }

  after(ms, action) {
    const timer = { at: this.#now + Math.max(0, ms), action };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return () => (timer.action = undefined);
  }

  sleep(ms) {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Fires the timers in order, and lets all promises settle after each. */
  async advance(ms) {
    const end = this.#now + ms;
    await settle();
    while (this.#timers.at(-1)?.at <= end) {
      const { at, action } = this.#timers.pop();
      this.#now = Math.max(this.#now, at);
      if (!action) continue;
      action();
      await settle();
    }
    this.#now = end;
  }

  /** Moves on without firing a timer, as when a process is paused. */
  jump(ms) {
    this.#now += ms;
  }
}
