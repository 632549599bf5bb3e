// Limits a rate with a token bucket, which can also be paused.
import type { Cancel, Clock } from '../basics/clock.ts';

export interface Rate {
  /** Infinity means that there is no limit. */
  perSecond: number;
  burst: number;
}

export class Throttle {
  private readonly waiting: (() => void)[] = [];
  private tokens: number;
  private filledAt: number;
  private pausedUntil = -Infinity;
  private cancelWake: Cancel | undefined;

  constructor(
    private readonly rate: Rate,
    private readonly clock: Clock,
  ) {
    this.tokens = rate.burst;
    this.filledAt = clock.now();
  }

  get isPaused(): boolean {
    return this.clock.now() < this.pausedUntil;
  }

  /** Resolves when it is the caller's turn. Callers are served in order. */
  take(): Promise<void> {
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      this.serve();
    });
  }

  pause(ms: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.clock.now() + ms);
  }

  private serve(): void {
    this.cancelWake?.();
    const now = this.clock.now();
    this.refill(now);
    while (this.waiting.length > 0) {
      const waitMs = Math.max(this.pausedUntil - now, ((1 - this.tokens) / this.rate.perSecond) * 1000);
      if (waitMs > 0) {
        this.cancelWake = this.clock.after(Math.ceil(waitMs), () => this.serve());
        return;
      }
      this.tokens--;
      this.waiting.shift()?.();
    }
  }

  private refill(now: number): void {
    const { perSecond, burst } = this.rate;
    if (now > this.filledAt)
      this.tokens = Math.min(burst, this.tokens + ((now - this.filledAt) / 1000) * perSecond);
    this.filledAt = now;
  }
}
