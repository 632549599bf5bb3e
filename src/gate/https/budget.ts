// The memory that all requests may take together. The API server and the scheduler send small requests, and send them
// fast. So when memory is short, the caller that has kept the most of it waiting for the longest time is cut off.
import type { Clock } from '../../basics/clock.ts';

const MOST_BYTES = 32 * 2 ** 20;
// A request that is being answered cannot be cut off, so large ones must leave room for the others.
const LARGE = { fromBytes: 128 * 2 ** 10, mostBytes: MOST_BYTES / 2 };

/** What one request takes, from its first byte until its reply has been sent. */
export interface Share {
  bytes: number;
  /** It is set while the gate waits for the caller to send or to read. */
  waiting?: { since: number; cutOff(): void } | undefined;
}

export class Budget {
  private readonly shares = new Set<Share>();
  private usedBytes = 0;

  constructor(private readonly clock: Clock) {}

  /** Returns false if this share itself was cut off to make room. */
  take(share: Share, bytes: number): boolean {
    this.shares.add(share);
    share.bytes += bytes;
    this.usedBytes += bytes;
    const mostBytes = share.bytes < LARGE.fromBytes ? MOST_BYTES : LARGE.mostBytes;
    while (this.usedBytes > mostBytes) {
      const costliest = this.costliest() ?? share;
      costliest.waiting?.cutOff();
      this.release(costliest);
      if (costliest === share) return false;
    }
    return true;
  }

  release(share: Share): void {
    if (this.shares.delete(share)) this.usedBytes -= share.bytes;
    share.bytes = 0;
    share.waiting = undefined;
  }

  private costliest(): Share | undefined {
    const now = this.clock.now();
    let [found, highest]: [Share | undefined, number] = [undefined, 0];
    for (const share of this.shares) {
      const cost = share.waiting ? share.bytes * (now - share.waiting.since + 1) : 0;
      if (cost > highest) [found, highest] = [share, cost];
    }
    return found;
  }
}
