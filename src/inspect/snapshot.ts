// The cluster's storage objects, indexed so that many pods and capacity objects can be looked at.
import { groupBy } from '../basics/multimap.ts';
import { compareBytes, compareNames } from '../basics/units.ts';
import { MAX_INT64 } from '../kube/quantity.ts';
import type { VolumeObject } from '../kube/resources.ts';
import type { Labels } from '../kube/selectors.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import type { SchedulerView } from '../scheduling/view.ts';
import { FreeVolumes } from '../scheduling/volumes.ts';
import { limitOf } from '../storage/capacity.ts';
import { claimKey, classNameOf, populatedClaimUid } from '../storage/claim.ts';
import { isJudgedByGate, poolOf } from '../storage/storage-class.ts';
import { isReleased } from '../storage/volume.ts';
import { Memo } from './memo.ts';
import { NodeIndex } from './node-index.ts';
import {
  byName,
  type ClassInfo,
  type CsiDriverInfo,
  type DriverRegistration,
  type ObjectInfo,
} from './sources.ts';

/** A list is absent if it was not read. */
export interface ClusterLists {
  nodes?: readonly NodeInfo[];
  classes?: readonly ClassInfo[];
  drivers?: readonly CsiDriverInfo[];
  objects?: readonly ObjectInfo[];
  volumes?: readonly VolumeObject[];
  registrations?: readonly DriverRegistration[];
  namespaces?: ReadonlyMap<string, Labels>;
}

const DEFAULT_CLASS = ['', 'beta.'].map((beta) => `storageclass.${beta}kubernetes.io/is-default-class`);
const NO_OBJECTS: readonly ObjectInfo[] = [];

export class ClusterSnapshot implements SchedulerView<ObjectInfo> {
  readonly classes: ReadonlyMap<string, ClassInfo>;
  readonly drivers: ReadonlyMap<string, CsiDriverInfo>;
  readonly volumes: ReadonlyMap<string, VolumeObject>;
  readonly namespaces: ClusterLists['namespaces'];
  readonly volumeLimits: SchedulerView<ObjectInfo>['volumeLimits'];
  private readonly volumesByClaim: ReadonlyMap<string, VolumeObject[]>;
  private readonly volumesByPopulatedClaim: ReadonlyMap<string, VolumeObject[]>;
  private readonly volumesByClass: ReadonlyMap<string, VolumeObject[]>;
  private readonly objectsByClass: ReadonlyMap<string, ObjectInfo[]>;
  private readonly offers = new Memo<(node: NodeInfo) => readonly ObjectInfo[]>();
  private readonly roomiestFirst = new Memo<NodeInfo[]>();
  private readonly free = new Memo<FreeVolumes>();
  private readonly advertised = new Memo<boolean>();
  private readonly released = new Memo<Map<ObjectInfo, VolumeObject[]>>();

  constructor(
    readonly lists: ClusterLists,
    readonly nodes = new NodeIndex(lists.nodes?.toSorted((a, b) => compareNames(a.name, b.name)) ?? []),
  ) {
    const { classes = [], drivers = [], objects = [], volumes = [] } = lists;
    this.classes = byName(classes);
    this.drivers = byName(drivers);
    this.volumes = new Map(volumes.map((volume) => [volume.metadata.name, volume]));
    this.volumesByClaim = groupBy(volumes, ({ spec }) => claimKey(spec?.claimRef ?? {}));
    this.volumesByPopulatedClaim = groupBy(
      volumes,
      ({ spec }) => populatedClaimUid(spec?.claimRef ?? {}) ?? '',
    );
    this.namespaces = lists.namespaces;
    this.volumeLimits = lists.registrations && limitsOf(lists.registrations);
    this.volumesByClass = groupBy(volumes, classNameOf);
    this.objectsByClass = groupBy(
      objects.filter(({ selector }) => selector).sort(largestFirst),
      ({ className }) => className,
    );
  }

  with(more: Omit<ClusterLists, 'nodes'>): ClusterSnapshot {
    return new ClusterSnapshot({ ...this.lists, ...more }, this.nodes);
  }

  allNodes(): readonly NodeInfo[] {
    return this.nodes.all;
  }

  nodeNamed(name: string): NodeInfo | undefined {
    return this.nodes.named(name);
  }

  isAdvertised(resource: string): boolean {
    return this.advertised.get(resource, () =>
      this.nodes.all.some(({ allocatable = {} }) => Object.hasOwn(allocatable, resource)),
    );
  }

  classesInPoolOf(className: string): string[] {
    const own = this.classes.get(className);
    return own
      ? [...this.classes.values()].flatMap((other) => (poolOf(other) === poolOf(own) ? other.name : []))
      : [className];
  }

  /** What a new PVC gets if it names no StorageClass. Of several defaults, the newest wins. */
  get defaultClassName(): string | undefined {
    return [...this.classes.values()]
      .filter(({ annotations }) => DEFAULT_CLASS.some((key) => annotations[key] === 'true'))
      .sort((a, b) => b.createdAtSeconds - a.createdAtSeconds)[0]?.name;
  }

  /** The scheduler goes by the StorageClass. The label is used only for an object whose StorageClass is gone. */
  driverOf({ className, driverLabel }: ObjectInfo): string | undefined {
    return this.classes.get(className)?.provisioner ?? driverLabel;
  }

  isTracked({ provisioner }: ClassInfo): boolean {
    return this.drivers.get(provisioner)?.tracksCapacity ?? false;
  }

  /** Whether the placement gate is meant to look at the StorageClass's capacity in the scheduler's place. */
  reliesOnGate(storageClass: ClassInfo): boolean {
    return !this.isTracked(storageClass) && isJudgedByGate(storageClass, false);
  }

  /** The drivers whose capacity the scheduler or the placement gate is to look at. */
  get driversInUse(): string[] {
    return [
      ...[...this.drivers.values()].flatMap(({ name, tracksCapacity }) => (tracksCapacity ? name : [])),
      ...[...this.classes.values()].flatMap((each) => (this.reliesOnGate(each) ? each.provisioner : [])),
    ];
  }

  /** Whether a missing object keeps the StorageClass's PVCs off a node. */
  needsObjects(storageClass: ClassInfo): boolean {
    return this.reliesOnGate(storageClass) || (storageClass.waitsForConsumer && this.isTracked(storageClass));
  }

  /** The objects that have a selector. The one that admits the largest PVC comes first, here and in `objectsOn`. */
  objectsOf(className: string): readonly ObjectInfo[] {
    return this.objectsByClass.get(className) ?? [];
  }

  objectsOn(node: NodeInfo, className: string): readonly ObjectInfo[] {
    return this.offersOf(className)(node);
  }

  offersOf(className: string): (node: NodeInfo) => readonly ObjectInfo[] {
    return this.offers.get(className, () => {
      const offers = new Map<NodeInfo, ObjectInfo[]>();
      for (const object of this.objectsOf(className)) {
        for (const each of this.nodes.matching(object.selector)) {
          // Thousands of objects may match one node. One with a lower limit matters only if it has more capacity.
          const known = offers.get(each) ?? [];
          if (known.every(({ capacity = MAX_INT64 }) => capacity < (object.capacity ?? MAX_INT64)))
            offers.set(each, [...known, object]);
        }
      }
      // The filter asks about one node several times in a row, and that for millions of pairs of a pod and a node.
      let [lastNode, lastOffers]: [NodeInfo | undefined, readonly ObjectInfo[]] = [undefined, NO_OBJECTS];
      return (node) => {
        if (node !== lastNode) lastOffers = offers.get(node) ?? NO_OBJECTS;
        lastNode = node;
        return lastOffers;
      };
    });
  }

  /** All nodes. The one that admits the largest PVC of the StorageClass comes first. */
  nodesByRoom(className: string): readonly NodeInfo[] {
    return this.roomiestFirst.get(className, () => {
      const offersOn = this.offersOf(className);
      return this.nodes.all.toSorted((a, b) => largestFirst(offersOn(a)[0], offersOn(b)[0]));
    });
  }

  /** The same nodes, by their `capacity`. That order differs where a driver reports a `maximumVolumeSize`. */
  nodesByCapacity(className: string): readonly NodeInfo[] {
    return this.roomiestFirst.get(`${className} by capacity`, () => {
      const capacityOn = (node: NodeInfo): bigint => this.capacityOn(node, className);
      return this.nodesByRoom(className).toSorted((a, b) => compareBytes(capacityOn(b), capacityOn(a)));
    });
  }

  /** The most that any object offers. One that has no `capacity` sets no limit. */
  capacityOn(node: NodeInfo, className: string): bigint {
    const object = this.objectsOn(node, className).at(-1);
    return object ? (object.capacity ?? MAX_INT64) : 0n;
  }

  /** The PVs whose `claimRef` names this PVC, or a deleted PVC of the same name. */
  volumesNaming(key: string): readonly VolumeObject[] {
    return this.volumesByClaim.get(key) ?? [];
  }

  volumesOf(className: string): readonly VolumeObject[] {
    return this.volumesByClass.get(className) ?? [];
  }

  /** The PVs of the temporary PVCs that a volume populator has made for the PVC with this UID. */
  volumesPopulatedFor(uid: string): readonly VolumeObject[] {
    return this.volumesByPopulatedClaim.get(uid) ?? [];
  }

  driverOfClaim(key: string): string | undefined {
    return this.volumesNaming(key).find((volume) => !isReleased(volume))?.spec?.csi?.driver;
  }

  freeVolumesOf(className: string): FreeVolumes {
    return this.free.get(
      className,
      () =>
        new FreeVolumes(
          this.volumesOf(className).filter(
            (volume) => !volume.spec?.claimRef || volume.status?.phase === 'Available',
          ),
        ),
    );
  }

  /** The PVs that take room from the StorageClass: its own, and those of the same pool or with the same parameters. */
  volumesSharing(className: string): VolumeObject[] {
    const own = this.classes.get(className);
    // A declared size counts only the PVs of its pool.
    const isDeclared = this.objectsOf(className)[0]?.size !== undefined;
    return [...this.classes.values()]
      .filter(
        (other) => own && (poolOf(other) === poolOf(own) || (!isDeclared && other.backend === own.backend)),
      )
      .flatMap(({ name }) => this.volumesOf(name));
  }

  /** The Released PVs that take room from each of the StorageClass's objects that has any. */
  releasedOf(className: string): ReadonlyMap<ObjectInfo, VolumeObject[]> {
    return this.released.get(className, () => this.volumesByObject(className, isReleased));
  }

  /** Of the PVs that pass the test, those that take room from each of the StorageClass's objects that has any. */
  volumesByObject(
    className: string,
    test: (volume: VolumeObject) => boolean,
  ): Map<ObjectInfo, VolumeObject[]> {
    const byNode = this.nodes.groupByReach(this.volumesSharing(className).filter(test));
    const found = new Map<ObjectInfo, VolumeObject[]>();
    for (const object of byNode.size > 0 ? this.objectsOf(className) : []) {
      const nodes = this.nodes.matching(object.selector);
      // A PV without a node affinity does not say where its room is, so it counts only for an object of all nodes.
      const all = [...new Set(nodes.flatMap((node) => byNode.get(node) ?? []))]
        .filter(([volume]) => volume?.spec?.nodeAffinity?.required ?? nodes.length === this.nodes.all.length)
        .flat();
      if (all.length > 0) found.set(object, all);
    }
    return found;
  }

  releasedIn(object: ObjectInfo | undefined): readonly VolumeObject[] {
    return (object && this.releasedOf(object.className).get(object)) ?? [];
  }
}

function largestFirst(a: ObjectInfo | undefined, b: ObjectInfo | undefined): number {
  const limit = (object: ObjectInfo | undefined): bigint => (object ? (limitOf(object) ?? -1n) : -2n);
  return compareBytes(limit(b), limit(a));
}

function limitsOf(registrations: readonly DriverRegistration[]): Map<string, Map<string, number>> {
  const limited = registrations.flatMap(({ node, driver, limit }) =>
    limit === undefined ? [] : { node, driver, limit },
  );
  const byDriver = groupBy(limited, ({ driver }) => driver);
  return new Map(
    Array.from(byDriver, ([driver, all]) => [driver, new Map(all.map(({ node, limit }) => [node, limit]))]),
  );
}
