// How long to wait for a number to include a volume that exists. The number of a thin pool never will, so the wait
// must end. The gate learns from each StorageClass which kind it is.

/** Longer than the publishers' default poll, and than the minute by which several drivers lag. */
const FALLING_MS = 75_000;
const UNKNOWN_MS = 10_000;
const THIN_MS = 1000;

export class WaitTimes {
  /** By StorageClass: that its numbers fall, or else the size of the last volume that left them unmoved. */
  private readonly lessons = new Map<string, 'falls' | bigint>();

  constructor(private readonly leastMs: number) {}

  msFor(className: string): number {
    const lesson = this.lessons.get(className);
    return Math.max(
      this.leastMs,
      lesson === 'falls' ? FALLING_MS : lesson === undefined ? UNKNOWN_MS : THIN_MS,
    );
  }

  fellForVolume(className: string): void {
    this.lessons.set(className, 'falls');
  }

  /** A fall that comes after the wait has ended shows a driver that lags, and not a thin pool. */
  fellBy(className: string, bytes: bigint): void {
    const lesson = this.lessons.get(className);
    if (typeof lesson === 'bigint' && bytes >= lesson) this.fellForVolume(className);
  }

  waitedInVain(className: string, bytes: bigint): void {
    if (this.lessons.get(className) !== 'falls') this.lessons.set(className, bytes);
  }

  forget(className: string): void {
    this.lessons.delete(className);
  }
}
