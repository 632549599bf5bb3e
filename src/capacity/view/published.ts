// Keeps this sidecar's CSIStorageCapacity objects as they are in the cluster. Both the watch and the replies to writes
// report on them, in either order, so a report counts only if its resource version is newer.
import { Emitter } from '../../basics/emitter.ts';
import { isNewer } from '../../kube/resources.ts';
import type { WatchEvent } from '../../kube/informer/watcher.ts';
import { type CapacityObject, primaryFirst } from './object.ts';

export interface ObjectChange {
  key: string;
  before: CapacityObject | undefined;
  after: CapacityObject | undefined;
}

const NONE: readonly CapacityObject[] = [];

export class Published {
  /** Reports each change, except those that the reply to one of our own writes has already shown. */
  readonly changed = new Emitter<ObjectChange>();
  private readonly byUid = new Map<string, CapacityObject>();
  private readonly byKey = new Map<string, readonly CapacityObject[]>();
  /** The objects that we have deleted, and whose earlier versions the watch may still report. */
  private readonly deletedUids = new Set<string>();
  private watchedVersion = '0';

  get size(): number {
    return this.byUid.size;
  }

  /** Returns the objects of one pair, with the primary first. */
  of(key: string): readonly CapacityObject[] {
    return this.byKey.get(key) ?? NONE;
  }

  keys(): Iterable<string> {
    return this.byKey.keys();
  }

  /** Applies an event of the watch, which must use UIDs as its keys. */
  readonly apply = (event: WatchEvent<CapacityObject>): void => {
    const changes = event.type === 'listed' ? this.replace(event) : [this.observe(event.key, event.item)];
    this.watchedVersion = event.version;
    for (const change of changes) if (change) this.changed.emit(change);
  };

  recordWrite(object: CapacityObject): void {
    if (isNewer(object.version, this.watchedVersion)) this.observe(object.uid, object);
  }

  /** Records an object that someone else wrote, and that a direct read found before the watch did. */
  recordRead(object: CapacityObject): void {
    const change = isNewer(object.version, this.watchedVersion) && this.observe(object.uid, object);
    if (change) this.changed.emit(change);
  }

  recordDelete(uid: string): void {
    const known = this.byUid.get(uid);
    if (!known || known.isTerminating) return;
    this.store(known, undefined);
    this.deletedUids.add(uid);
  }

  private observe(uid: string, after: CapacityObject | undefined): ObjectChange | undefined {
    if (this.deletedUids.has(uid)) {
      if (after && !after.isTerminating) return undefined;
      this.deletedUids.delete(uid);
    }
    const before = this.byUid.get(uid);
    if (before && after && !isNewer(after.version, before.version)) return undefined;
    return this.store(before, after);
  }

  private replace(list: WatchEvent<CapacityObject> & { type: 'listed' }): (ObjectChange | undefined)[] {
    const { items, version, isRewound } = list;
    // After a restore of etcd the resource versions go back, so the list replaces everything that was known.
    const wasRestored = isRewound === true || isNewer(this.watchedVersion, version);
    for (const uid of this.deletedUids) if (wasRestored || !items.has(uid)) this.deletedUids.delete(uid);

    const changes: (ObjectChange | undefined)[] = [];
    for (const [uid, known] of this.byUid) {
      const listed = items.get(uid);
      const isAheadOfList = !wasRestored && isNewer(known.version, version);
      const isSame = !wasRestored && listed?.version === known.version;
      if (!isAheadOfList && !isSame) changes.push(this.store(known, listed));
    }
    for (const [uid, object] of items) if (!this.byUid.has(uid)) changes.push(this.observe(uid, object));
    return changes;
  }

  private store(
    before: CapacityObject | undefined,
    latest: CapacityObject | undefined,
  ): ObjectChange | undefined {
    const object = before ?? latest;
    if (!object) return undefined;
    const { key, uid } = object;
    // The maps keep the first copy of each of these strings, so an update must not bring a second one.
    const after = latest && before ? { ...latest, key, uid } : latest;
    const others = this.of(key).filter((other) => other.uid !== uid);
    // `toSorted` also trims the spare room that a growing array keeps.
    const objects = after ? [...others, after].toSorted(primaryFirst) : others;

    if (after) this.byUid.set(uid, after);
    else this.byUid.delete(uid);
    if (objects.length > 0) this.byKey.set(key, objects);
    else this.byKey.delete(key);
    return { key, before, after };
  }
}
