// Works out how far one published number is behind. It adds up the volumes that were made and deleted lately, and takes
// off each fall of the number. Which fall belongs to which volume does not matter.
import { atLeastZero, sum } from '../../basics/units.ts';

/** A volume that is being made or deleted. The driver does that at some moment between the two times. */
export interface LedgerEntry {
  /** It is negative for a deletion. */
  readonly bytes: bigint;
  readonly beganAt: number;
  doneAt: number | undefined;
}

export class NumberLedger<Entry extends LedgerEntry> {
  readonly entries = new Set<Entry>();
  /** How far the number has yet to fall until it shows every entry. */
  private unseen = 0n;

  /** The bytes to subtract from the number. */
  get held(): bigint {
    const made = sum(this.where(isCreation));
    // A fall that is smaller than any volume has another cause.
    if (this.showsNothing) return made;
    // A deletion frees no room until it is done.
    const held = this.unseen - sum(this.where((entry) => !isCreation(entry) && entry.doneAt === undefined));
    return held > made ? made : atLeastZero(held);
  }

  /** Whether the number has fallen by at least the size of one new volume. */
  get showsAVolume(): boolean {
    const fallen = sum([...this.entries]) - this.unseen;
    return this.where(isCreation).some(({ bytes }) => bytes <= fallen);
  }

  /** Whether the number has fallen for no volume, although no deletion can have hidden such a fall. */
  get showsNothing(): boolean {
    return [...this.entries].every(isCreation) && !this.showsAVolume;
  }

  add(entry: Entry): void {
    this.entries.add(entry);
    this.unseen += entry.bytes;
  }

  /** The volume will not be made or deleted after all. */
  cancel(entry: Entry): void {
    this.unseen -= entry.bytes;
    this.forget(entry);
  }

  /** The entry is old enough to be in the number, if it ever will be. */
  forget(entry: Entry): void {
    this.entries.delete(entry);
    this.limit();
  }

  numberFell(bytes: bigint): void {
    this.unseen -= bytes;
    this.limit();
  }

  /** Removes and returns the entries that are due to show, if the number shows them all. */
  takeExplained(isDue: (entry: Entry) => boolean, hasNumberChanged: boolean): Entry[] {
    const done = this.where(isDue);
    const rest = this.where((entry) => !isDue(entry));
    // A creation and a deletion cancel each other out. But the number may yet show first the one and then the other.
    const isCertain = hasNumberChanged || [...this.entries].every(isCreation);
    if (!isCertain || (this.unseen !== sum(rest) && this.unseen !== 0n)) return [];
    for (const entry of done) this.entries.delete(entry);
    return done;
  }

  // The number was true at some moment, so it can lack only what has happened since. Any further difference has a cause
  // that the gate does not know, such as a disk that has grown.
  private limit(): void {
    const [least, most] = [-this.mostUnseen(-1n), this.mostUnseen(1n)];
    if (this.unseen < least) this.unseen = least;
    if (this.unseen > most) this.unseen = most;
  }

  /** The largest sum of the entries after any one moment. With a sign of -1, deletions count as positive. */
  private mostUnseen(sign: bigint): bigint {
    const latestFirst = Array.from(this.entries, ({ bytes, beganAt, doneAt = Number.MAX_VALUE }) => ({
      bytes: sign * bytes,
      at: sign * bytes > 0n ? doneAt : beganAt,
    })).sort((a, b) => b.at - a.at || Number(b.bytes - a.bytes));
    let [total, most] = [0n, 0n];
    for (const { bytes } of latestFirst) if ((total += bytes) > most) most = total;
    return most;
  }

  private where(test: (entry: Entry) => boolean): Entry[] {
    return [...this.entries].filter(test);
  }
}

export function isCreation({ bytes }: LedgerEntry): boolean {
  return bytes >= 0n;
}
