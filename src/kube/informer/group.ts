// Coordinates all watches on one API server. It spreads the news that etcd was restored, and it plans when each watch
// ends.
//
// Each watch asks the API server to close it after a set time. If that happens on time, the connection works all the
// way to the server, and not only as far as a load balancer that answers pings. Over HTTP/1.1, each watch has to check
// its own connection in this way. Over HTTP/2 the watches take turns, so that one ends about every minute, however many
// there are.
import type { Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';

export interface WatchTurn {
  /** After how many seconds the API server should close the watch. */
  seconds: number;
  /** Must be called when the watch has ended, for whatever reason. */
  leave(): void;
}

interface Booking {
  endsAt: number;
  renew(): void;
}

const ALONE_SECONDS = { least: 22, most: 28 };
const TURN_SECONDS = { least: 62, most: 72 };
const LONGEST_GAP_MS = (TURN_SECONDS.most + 1) * 1000;
// This is long enough for an interrupted watch to start again.
const RETURN_MS = 5000;

export class WatchGroup {
  /** One watcher has found that the server's resource version is behind its own. The others may be unable to notice. */
  readonly rewound = new Emitter();
  /** The planned ends of the watches, with the soonest first. */
  private bookings: Booking[] = [];

  constructor(private readonly clock: Clock) {}

  /** Plans the end of a new watch. `renew` must end that watch early, so that it takes another turn. */
  takeTurn(isMultiplexed: boolean, renew: () => void): WatchTurn {
    if (!isMultiplexed) return { seconds: this.pick(ALONE_SECONDS), leave: () => undefined };
    const now = this.clock.now();
    const seconds = Math.floor((this.coveredUntil() - now) / 1000) + this.pick(TURN_SECONDS);
    const booking = { endsAt: now + seconds * 1000, renew };
    this.bookings = [...this.bookings, booking].sort((one, other) => one.endsAt - other.endsAt);
    return { seconds, leave: () => this.leave(booking) };
  }

  /** Returns the time at which the first gap between the planned ends begins. */
  private coveredUntil(): number {
    let until = this.clock.now();
    for (const { endsAt } of this.bookings) {
      if (endsAt > until + LONGEST_GAP_MS) break;
      until = Math.max(until, endsAt);
    }
    return until;
  }

  // A watch that starts again fills the first gap. But if the gap is at the very front, no watch will end in time to
  // fill it, so the last one is renewed early.
  private leave(booking: Booking): void {
    this.bookings = this.bookings.filter((other) => other !== booking);
    this.clock.after(RETURN_MS, () => {
      const [next] = this.bookings;
      if (next && next.endsAt > this.clock.now() + LONGEST_GAP_MS) this.bookings.at(-1)?.renew();
    });
  }

  private pick({ least, most }: { least: number; most: number }): number {
    return least + Math.floor(this.clock.random() * (most - least + 1));
  }
}
