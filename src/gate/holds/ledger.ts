// Works out how far one published number is behind. It adds up the volumes that were made and deleted lately, and takes
// off each fall of the number. Which fall belongs to which volume does not matter. One number can have thousands of
// entries, so every sum is kept up to date, and no change looks at the other entries.
import { atLeastZero } from '../../basics/units.ts';
import { Timeline } from './timeline.ts';

/** A volume that is being made or deleted. The driver does that at some moment after `beganAt`. */
export interface LedgerEntry {
  /** It is negative for a deletion. */
  readonly bytes: bigint;
  readonly beganAt: number;
}

const NOT_YET = Infinity;

export class NumberLedger<Entry extends LedgerEntry> {
  /** For each entry, when the driver was known to be done with it. */
  private readonly doneAt = new Map<Entry, number>();
  /** The entries that are old enough to be in the number. */
  private readonly due = new Set<Entry>();
  private readonly sums = { made: 0n, deleted: 0n, beingDeleted: 0n, due: 0n };
  /** Each volume as late as it can have been made, and as early as it can have been deleted. */
  private readonly mostMade = new Timeline();
  /** The other way round, with the signs reversed. */
  private readonly mostDeleted = new Timeline();
  /** The negated size of each new volume, all at one time, so that the smallest is the latest. */
  private readonly sizes = new Timeline();
  /** How far the number has yet to fall until it shows every entry. */
  private unseen = 0n;

  get size(): number {
    return this.doneAt.size;
  }

  /** The bytes to subtract from the number. */
  get held(): bigint {
    const { made, beingDeleted } = this.sums;
    // A fall that is smaller than any volume has another cause.
    if (this.showsNothing) return made;
    // A deletion frees no room until it is done.
    const held = this.unseen + beingDeleted;
    return held > made ? made : atLeastZero(held);
  }

  /** Whether the number has fallen by at least the size of one new volume. */
  get showsAVolume(): boolean {
    return this.hasVolumeWithin(this.total - this.unseen);
  }

  /** Whether the number has fallen for no volume, although no deletion can have hidden such a fall. */
  get showsNothing(): boolean {
    return this.sums.deleted === 0n && !this.showsAVolume;
  }

  /** Whether some new volume has at most this size. */
  hasVolumeWithin(bytes: bigint): boolean {
    const negated = this.sizes.latest;
    return negated !== undefined && -negated <= bytes;
  }

  has(entry: Entry): boolean {
    return this.doneAt.has(entry);
  }

  entries(): Iterable<Entry> {
    return this.doneAt.keys();
  }

  add(entry: Entry): void {
    this.enter(entry, NOT_YET);
    this.unseen += entry.bytes;
  }

  finish(entry: Entry, doneAt: number): void {
    this.leave(entry);
    this.enter(entry, doneAt);
  }

  /** An entry that is done is old enough to be in the number, if it ever will be. Any other will not happen after all. */
  remove(entry: Entry): void {
    if (this.doneAt.get(entry) === NOT_YET) this.unseen -= entry.bytes;
    this.leave(entry);
    this.limit();
  }

  numberFell(bytes: bigint): void {
    this.unseen -= bytes;
    this.limit();
  }

  setDue(entry: Entry, isDue: boolean): void {
    if (isDue === this.due.has(entry)) return;
    if (isDue) this.due.add(entry);
    else this.due.delete(entry);
    this.sums.due += isDue ? entry.bytes : -entry.bytes;
  }

  /** Removes and returns the entries that are due, if the number shows them all. */
  takeExplained(hasNumberChanged: boolean): Entry[] {
    // A creation and a deletion cancel each other out. But the number may yet show first the one and then the other.
    const isCertain = hasNumberChanged || this.sums.deleted === 0n;
    if (!isCertain || (this.unseen !== this.total - this.sums.due && this.unseen !== 0n)) return [];
    const explained = [...this.due];
    for (const entry of explained) this.leave(entry);
    return explained;
  }

  private get total(): bigint {
    return this.sums.made - this.sums.deleted;
  }

  // The number was true at some moment, so it can lack only what has happened since. Any further difference has a cause
  // that the gate does not know, such as a disk that has grown.
  private limit(): void {
    const [least, most] = [-this.mostDeleted.largestTail, this.mostMade.largestTail];
    if (this.unseen < least) this.unseen = least;
    if (this.unseen > most) this.unseen = most;
  }

  private enter(entry: Entry, doneAt: number): void {
    this.doneAt.set(entry, doneAt);
    this.count('add', entry, doneAt);
  }

  private leave(entry: Entry): void {
    const doneAt = this.doneAt.get(entry);
    if (doneAt === undefined) return;
    this.setDue(entry, false);
    this.doneAt.delete(entry);
    this.count('delete', entry, doneAt);
  }

  private count(change: 'add' | 'delete', entry: Entry, doneAt: number): void {
    const { bytes, beganAt } = entry;
    const signed = change === 'add' ? bytes : -bytes;
    const isMade = isCreation(entry);
    this.mostMade[change]({ at: isMade ? doneAt : beganAt, bytes });
    this.mostDeleted[change]({ at: isMade ? beganAt : doneAt, bytes: -bytes });
    if (isMade) {
      this.sizes[change]({ at: 0, bytes: -bytes });
      this.sums.made += signed;
    } else {
      this.sums.deleted -= signed;
      if (doneAt === NOT_YET) this.sums.beingDeleted -= signed;
    }
  }
}

export function isCreation({ bytes }: LedgerEntry): boolean {
  return bytes >= 0n;
}
