// The order of a work queue: one first-in, first-out lane for each level, and turns so that none starves.

export interface Job<Level> {
  key: string;
  level: Level;
  /** When the oldest request that this job answers was made. */
  since: number;
}

/** A lane that has been passed over this often goes next. */
const PATIENCE = 8;

class Lane<Level> {
  readonly waiting = new Map<string, number>();
  // A new iterator would walk over every deleted entry again. This one is never exhausted, so it stays live.
  readonly cursor = this.waiting.entries();
  passedOver = 0;
  /** How many of its jobs must still run before a held-back lane gets a turn. */
  owed = 0;
  heldBack = false;

  constructor(readonly level: Level) {}
}

export class Lanes<Level> {
  private readonly lanes: Lane<Level>[];

  /** Levels are given from the most urgent to the least. */
  constructor(levels: readonly Level[]) {
    this.lanes = levels.map((level) => new Lane(level));
  }

  get size(): number {
    return this.lanes.reduce((sum, lane) => sum + lane.waiting.size, 0);
  }

  isEmpty(level: Level): boolean {
    return this.lanes.every((lane) => lane.level !== level || lane.waiting.size === 0);
  }

  /** Adds the key, or moves it up to a more urgent level. Returns whether it is new. */
  add({ key, level, since }: Job<Level>): boolean {
    let target: Lane<Level> | undefined;
    for (const lane of this.lanes) {
      if (lane.waiting.has(key)) {
        if (target) {
          lane.waiting.delete(key);
          target.waiting.set(key, since);
        }
        return false;
      }
      if (lane.level === level) target = lane;
    }
    target?.waiting.set(key, since);
    return true;
  }

  take(): Job<Level> | undefined {
    const busy = this.lanes.filter((lane) => lane.waiting.size > 0);
    const owing = busy.some((lane) => lane.owed > 0);
    const chosen = busy.find((lane) => lane.passedOver >= PATIENCE && !(lane.heldBack && owing)) ?? busy[0];
    const entry = chosen?.cursor.next().value;
    if (!chosen || !entry) return undefined;

    for (const lane of busy) lane.passedOver = lane === chosen ? 0 : lane.passedOver + 1;
    const [key, since] = entry;
    chosen.waiting.delete(key);
    chosen.owed = Math.max(0, Math.min(chosen.owed - 1, chosen.waiting.size));
    return { key, level: chosen.level, since };
  }

  /** The level gets no turn until everything that now waits at other levels has run. */
  holdBack(level: Level): void {
    for (const lane of this.lanes) {
      lane.heldBack = lane.level === level;
      lane.owed = lane.heldBack ? 0 : lane.waiting.size;
    }
  }
}
