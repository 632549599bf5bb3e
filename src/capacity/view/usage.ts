// Runs the optional watches on what uses the driver's space: PVs, PVCs and snapshots. All their stores are keyed by
// UID.
import type { Backoff } from '../../basics/backoff.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { CLAIMS, SNAPSHOT_CONTENTS, type Stored, VOLUMES } from '../../kube/resources.ts';
import { canMatch, type Term } from '../../kube/selectors.ts';
import { type Change, Store } from '../../kube/informer/store.ts';
import type { WatchEvent, WatchSpec } from '../../kube/informer/watcher.ts';
import type { Segment } from '../../topology/segment.ts';
import type { DriverClass } from './classes.ts';
import {
  type DriverClaim,
  projectClaim,
  projectSnapshot,
  projectVolume,
  type Snapshot,
  type DriverVolume,
} from './volumes.ts';

export interface UsageOptions {
  driverName: string;
  /** Is set in local mode, where nothing about other nodes is kept. */
  local: { node: string; segment: Segment | undefined } | undefined;
  /** Whether to follow only the changes, without listing the objects that already exist. */
  fromNow: boolean;
  retry: Backoff;
  /** Is called when a failed watch has started again and cannot tell what changed in the meantime. */
  onMissedChanges: () => void;
}

interface UsageWatch<T extends Stored, Item> extends Pick<WatchSpec<T, Item>, 'resource' | 'project'> {
  /** What the sidecar loses without this watch, in words for the log. */
  consequence: string;
  /** Guesses the earlier state of an object that is first seen when it changes. */
  guessBefore?: (after: Item) => Item;
}

export class Usage {
  readonly claims = new Store<DriverClaim>();
  readonly snapshots = new Store<Snapshot>();
  private readonly volumeByClaim = new Map<string, DriverVolume>();

  constructor(
    private readonly options: UsageOptions,
    readonly volumes: Store<DriverVolume>,
  ) {}

  indexVolume({ before, after }: Change<DriverVolume>): void {
    if (before?.claimUid) this.volumeByClaim.delete(before.claimUid);
    if (after?.claimUid) this.volumeByClaim.set(after.claimUid, after);
  }

  volumeOf(claimUid: string): DriverVolume | undefined {
    return this.volumeByClaim.get(claimUid);
  }

  watchVolumes(informers: Informers): void {
    const { driverName, local } = this.options;
    const isInReach = (terms: Term[]): boolean => canMatch(local?.segment?.labels ?? {}, terms);
    this.watch(informers, this.volumes, {
      resource: VOLUMES,
      consequence: 'changes of PVs show only with the next poll',
      project: (volume) => projectVolume(volume, driverName, isInReach),
    });
  }

  /** The StorageClasses must have been listed already, because they decide which PVCs are kept. */
  watchClaims(informers: Informers, classes: Store<DriverClass>): void {
    const { driverName, local } = this.options;
    const filter = {
      driverName,
      onlyNode: local?.node,
      isOurClass: (name: string) => classes.get(name) !== undefined,
    };
    this.watch(informers, this.claims, {
      resource: CLAIMS,
      consequence: 'changes of PVCs show only with the next poll, and no reservation is made for them',
      project: (claim) => projectClaim(claim, filter),
      guessBefore: (claim) => ({ ...claim, selectedNode: local?.node }),
    });
  }

  watchSnapshots(informers: Informers): void {
    this.watch(informers, this.snapshots, {
      resource: SNAPSHOT_CONTENTS,
      consequence: 'changes of snapshots show only with the next poll',
      project: (content) => projectSnapshot(content, this.options.driverName),
    });
  }

  private watch<T extends Stored, Item>(
    informers: Informers,
    store: Store<Item>,
    source: UsageWatch<T, Item>,
  ): void {
    const { fromNow, retry } = this.options;
    const { consequence, guessBefore, ...spec } = source;
    // Without a list, an older object is first seen when it changes or is deleted. The store would miss that change, so
    // it is given the earlier state first.
    const apply = (event: WatchEvent<Item>): void => {
      if (fromNow && event.type === 'changed' && event.change !== 'ADDED' && !store.get(event.key))
        store.apply({ ...event, item: event.last ?? (event.item && guessBefore?.(event.item)) });
      store.apply(event);
    };
    const watcher = informers.start(
      { ...spec, keyOf: ({ uid }) => uid, fromNow, optional: { consequence, retry } },
      { apply },
    );
    // A new list shows what was missed only if there is an earlier list to compare it with.
    let hasGap = false;
    watcher.failed.on(() => (hasGap = fromNow || !store.isListed));
    watcher.listed.on(() => {
      // While a watch is unavailable, the polls make up for it.
      if (hasGap && !watcher.isUnavailable) this.options.onMissedChanges();
      hasGap = false;
    });
  }
}
