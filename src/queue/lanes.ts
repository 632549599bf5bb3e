// Decides the order of a work queue's jobs. Each level has a first-in, first-out lane, and the lanes take turns so that
// none starves.

export interface Job<Level> {
  key: string;
  level: Level;
  /** When the oldest request that this job answers was made. */
  since: number;
}

export interface LevelOrder<Level> {
  /** The levels, from the most urgent to the least urgent. */
  levels: readonly Level[];
  /** Further levels below those, for jobs that are expected to take long, and how many such jobs may run at a time. */
  slow?: {
    levels: readonly Level[];
    concurrency: number;
    /** If set, every level gives turns to the slow levels. Otherwise only the least urgent of the other levels does. */
    takesTurns?: boolean;
  };
}

/** After this many jobs in a row, a lane lets the next lane have a turn. */
const LONGEST_STREAK = 8;

class Lane<J> {
  readonly waiting = new Map<string, J>();
  // A new iterator would walk over every deleted entry again. This one never reaches its end, so it sees new entries.
  readonly cursor = this.waiting.values();
  streak = 0;
  /** How many of this lane's jobs must still run before the next slow job may start. */
  owed = 0;

  remove(key: string): void {
    this.waiting.delete(key);
    this.owed = Math.min(this.owed, this.waiting.size);
    if (this.waiting.size === 0) this.streak = 0;
  }
}

export class Lanes<J extends Job<unknown>> {
  private readonly byLevel: Map<J['level'], Lane<J>>;
  private readonly quick: Lane<J>[];
  private readonly slow: Lane<J>[];
  private freeSlowSlots: number;

  constructor(private readonly order: LevelOrder<J['level']>) {
    const { levels, slow } = order;
    this.byLevel = new Map([...levels, ...(slow?.levels ?? [])].map((level) => [level, new Lane<J>()]));
    const lanes = [...this.byLevel.values()];
    this.quick = lanes.slice(0, levels.length);
    this.slow = lanes.slice(levels.length);
    this.freeSlowSlots = slow?.concurrency ?? 0;
  }

  get size(): number {
    return sizeOf(this.quick) + sizeOf(this.slow);
  }

  /** How many jobs could start now. */
  get available(): number {
    return sizeOf(this.quick) + Math.min(sizeOf(this.slow), this.freeSlowSlots);
  }

  isEmpty(level: J['level']): boolean {
    return !this.byLevel.get(level)?.waiting.size;
  }

  isMoreUrgent(level: J['level'], than: J['level']): boolean {
    const levels = [...this.byLevel.keys()];
    return levels.indexOf(level) < levels.indexOf(than);
  }

  /** Adds the job, or moves its key up to a more urgent level. Returns whether the key is new. */
  add(job: J): boolean {
    const target = this.byLevel.get(job.level);
    let isBelowTarget = false;
    for (const lane of this.byLevel.values()) {
      if (lane.waiting.has(job.key)) {
        if (!isBelowTarget) return false;
        lane.remove(job.key);
        target?.waiting.set(job.key, job);
        return false;
      }
      isBelowTarget ||= lane === target;
    }
    target?.waiting.set(job.key, job);
    return true;
  }

  take(): J | undefined {
    const busy = this.quick.filter(isBusy);
    if (this.maySlowJobRun(busy)) busy.push(...this.slow.filter(isBusy));
    for (const lane of busy) {
      if (lane.streak >= LONGEST_STREAK && lane !== busy.at(-1)) lane.streak = 0;
      else return this.takeFrom(lane);
    }
    return undefined;
  }

  /** Records the end of a job. The jobs that were waiting during a slow job do not have to wait for another. */
  finish(job: J): void {
    if (!this.isSlow(job)) return;
    this.freeSlowSlots++;
    for (const lane of this.quick) lane.owed = lane.waiting.size;
  }

  private maySlowJobRun([first]: Lane<J>[]): boolean {
    if (this.freeSlowSlots === 0) return false;
    return (
      !first || this.order.slow?.takesTurns === true || (first === this.quick.at(-1) && first.owed === 0)
    );
  }

  private takeFrom(lane: Lane<J>): J | undefined {
    const job = lane.cursor.next().value;
    if (!job) return undefined;
    lane.streak++;
    lane.owed = Math.max(0, lane.owed - 1);
    lane.remove(job.key);
    if (this.isSlow(job)) this.freeSlowSlots--;
    return job;
  }

  private isSlow({ level }: J): boolean {
    return this.order.slow?.levels.includes(level) ?? false;
  }
}

function isBusy(lane: Lane<unknown>): boolean {
  return lane.waiting.size > 0;
}

function sizeOf(lanes: readonly Lane<unknown>[]): number {
  let size = 0;
  for (const lane of lanes) size += lane.waiting.size;
  return size;
}
