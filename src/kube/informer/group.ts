// What all watches on one API server share: the news of a restore, and the timetable by which they end.
//
// A watch that the server ends on time proves the whole way to the server, which a ping does not. Over HTTP/1.1
// each watch must prove its own connection. Over HTTP/2 they take turns, so that one ends about each minute,
// however many there are.
import type { Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';

export interface WatchTurn {
  /** After how long the server is to end the watch. */
  seconds: number;
  /** To be called when the watch has ended, for whatever reason. */
  leave(): void;
}

interface Booking {
  endsAt: number;
  renew(): void;
}

const ALONE_SECONDS = { least: 22, most: 28 };
const TURN_SECONDS = { least: 62, most: 72 };
const LONGEST_GAP_MS = (TURN_SECONDS.most + 1) * 1000;
// Enough for a watch that was interrupted to be back.
const RETURN_MS = 5000;

export class WatchGroup {
  /** One watcher has found the server's version behind its own. The others may be unable to tell. */
  readonly rewound = new Emitter();
  /** The soonest first. */
  private bookings: Booking[] = [];

  constructor(private readonly clock: Clock) {}

  /** `renew` ends the watch early, so that it takes another turn. */
  takeTurn(isMultiplexed: boolean, renew: () => void): WatchTurn {
    if (!isMultiplexed) return { seconds: this.pick(ALONE_SECONDS), leave: () => undefined };
    const now = this.clock.now();
    const seconds = Math.floor((this.coveredUntil() - now) / 1000) + this.pick(TURN_SECONDS);
    const booking = { endsAt: now + seconds * 1000, renew };
    this.bookings = [...this.bookings, booking].sort((one, other) => one.endsAt - other.endsAt);
    return { seconds, leave: () => this.leave(booking) };
  }

  /** Where the first gap in the timetable begins. */
  private coveredUntil(): number {
    let until = this.clock.now();
    for (const { endsAt } of this.bookings) {
      if (endsAt > until + LONGEST_GAP_MS) break;
      until = Math.max(until, endsAt);
    }
    return until;
  }

  // Each watch that ends fills the first gap. Only a gap at the very front has nobody to fill it.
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
