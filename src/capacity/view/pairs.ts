// Keeps the set of wanted pairs. There is one for each StorageClass and each segment that the StorageClass allows, and
// each pair should have one CSIStorageCapacity object.
import { isDeepStrictEqual } from 'node:util';
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Segment } from '../../topology/segment.ts';
import type { Segments } from '../../topology/segments.ts';
import { allows, type DriverClass } from './classes.ts';

export interface Pair {
  readonly key: string;
  /**
   * Is replaced only by a StorageClass with the same parameters. If they differ, the pair is removed and added again.
   */
  storageClass: DriverClass;
  readonly segment: Segment;
}

export interface AddedPair {
  pair: Pair;
  cause: 'node' | 'class';
  /** The previous StorageClass of this name had other parameters. */
  hasNewParameters: boolean;
}

// To change a StorageClass's parameters, one has to delete it and create it again. Its objects do no harm in between,
// so they stay for this long.
const CLASS_GRACE_MS = 2000;
// This is longer than it takes to delete the objects of a StorageClass in a large cluster.
const REMEMBER_PARAMETERS_MS = 30 * 60_000;

export function pairKey(className: string, segmentKey: string): string {
  // Unlike a template literal, `join` returns one flat string, which takes less memory.
  return [className, segmentKey].join('/');
}

/** The name of a StorageClass cannot contain a slash, so the first slash ends it. */
export function splitPairKey(key: string): { class: string; segment: string } {
  const slash = key.indexOf('/');
  return { class: key.slice(0, slash), segment: key.slice(slash + 1) };
}

export class Pairs {
  readonly added = new Emitter<AddedPair>();
  readonly removed = new Emitter<Pair>();
  /** The headroom or the pool of a StorageClass has changed. */
  readonly settingsChanged = new Emitter();
  private readonly byKey = new Map<string, Pair>();
  private readonly classes = new Map<string, DriverClass>();
  /** For each deleted StorageClass, the timer that removes its pairs or, after that, forgets its parameters. */
  private readonly timers = new Map<string, Cancel>();
  /** The parameters are remembered after a StorageClass is deleted, because deleting its objects can take minutes. */
  private readonly lastParameters = new Map<string, DriverClass['parameters']>();

  constructor(
    private readonly segments: Segments,
    private readonly clock: Clock,
  ) {}

  onSegmentAdded(segment: Segment): void {
    for (const storageClass of this.classes.values()) {
      if (allows(storageClass, segment.labels))
        this.add(storageClass, segment, { cause: 'node', hasNewParameters: false });
    }
  }

  onSegmentRemoved(segment: Segment): void {
    for (const pair of this.inSegment(segment.key)) this.remove(pair.key);
  }

  onClassChanged(name: string, storageClass: DriverClass | undefined): void {
    this.timers.get(name)?.();
    this.timers.delete(name);
    if (storageClass) this.setClass(storageClass);
    else this.later(name, CLASS_GRACE_MS, () => this.removeClass(name));
  }

  get size(): number {
    return this.byKey.size;
  }

  [Symbol.iterator](): Iterator<Pair> {
    return this.byKey.values();
  }

  inSegment(segmentKey: string): Pair[] {
    return [...this.classes.keys()].flatMap((name) => this.byKey.get(pairKey(name, segmentKey)) ?? []);
  }

  within(segments: Iterable<Segment> | 'all'): Iterable<Pair> {
    return segments === 'all' ? this : [...segments].flatMap(({ key }) => this.inSegment(key));
  }

  sharePool(className: string, otherName: string): boolean {
    const pool = this.classes.get(className)?.settings.pool;
    return (
      className === otherName || (pool !== undefined && pool === this.classes.get(otherName)?.settings.pool)
    );
  }

  private setClass(storageClass: DriverClass): void {
    const { name, parameters, settings } = storageClass;
    const before = this.classes.get(name);
    const hasNewParameters = !isDeepStrictEqual(this.lastParameters.get(name) ?? parameters, parameters);
    this.classes.set(name, storageClass);
    this.lastParameters.set(name, parameters);

    for (const segment of this.segments) {
      const key = pairKey(name, segment.key);
      const isAllowed = allows(storageClass, segment.labels);
      if (hasNewParameters || !isAllowed) this.remove(key);
      const pair = this.byKey.get(key);
      if (pair) pair.storageClass = storageClass;
      else if (isAllowed) this.add(storageClass, segment, { cause: 'class', hasNewParameters });
    }
    if (settings.headroom !== before?.settings.headroom || settings.pool !== before?.settings.pool)
      this.settingsChanged.emit();
  }

  private removeClass(name: string): void {
    const pool = this.classes.get(name)?.settings.pool;
    this.later(name, REMEMBER_PARAMETERS_MS, () => this.lastParameters.delete(name));
    this.classes.delete(name);
    for (const segment of this.segments) this.remove(pairKey(name, segment.key));
    if (pool !== undefined) this.settingsChanged.emit();
  }

  private later(className: string, ms: number, action: () => void): void {
    const cancel = this.clock.after(ms, () => {
      this.timers.delete(className);
      action();
    });
    this.timers.set(className, cancel);
  }

  private add(storageClass: DriverClass, segment: Segment, why: Omit<AddedPair, 'pair'>): void {
    const pair = { key: pairKey(storageClass.name, segment.key), storageClass, segment };
    this.byKey.set(pair.key, pair);
    this.added.emit({ pair, ...why });
  }

  private remove(key: string): void {
    const pair = this.byKey.get(key);
    if (!pair) return;
    this.byKey.delete(key);
    this.removed.emit(pair);
  }
}
