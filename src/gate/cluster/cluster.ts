// Everything that the gate knows of the cluster.
import { Emitter } from '../../basics/emitter.ts';
import { MultiMap } from '../../basics/multimap.ts';
import { type Change, Store } from '../../kube/informer/store.ts';
import { LabelIndex } from '../../kube/label-index.ts';
import type { VolumeObject } from '../../kube/resources.ts';
import type { Term } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { SchedulerView } from '../../scheduling/view.ts';
import { FreeVolumes } from '../../scheduling/volumes.ts';
import { claimKey } from '../../storage/claim.ts';
import { isJudgedByGate } from '../../storage/storage-class.ts';
import { CapacityIndex } from './capacity-index.ts';
import type * as known from './objects.ts';

export class KnownCluster implements SchedulerView<known.KnownCapacity> {
  readonly nodes = new Store<known.KnownNode>();
  readonly classes = new Store<known.KnownClass>();
  readonly trackingDrivers = new Store<true>();
  readonly capacities = new Store<known.KnownCapacity>();
  readonly claims = new Store<known.KnownClaim>();
  readonly volumes = new Store<known.KnownVolume>();
  readonly pods = new Store<known.WaitingPod>();
  /** Unlike a store's own event, these two come only after the indexes below have been updated. */
  readonly capacityChanged = new Emitter<Change<known.KnownCapacity>>();
  readonly podGone = new Emitter<known.WaitingPod>();
  private readonly capacityIndex = new CapacityIndex();
  private readonly capacitiesByClass = new MultiMap<known.KnownCapacity>();
  private readonly nodesByLabel = new LabelIndex<known.KnownNode>();
  private readonly podUidsByClaim = new MultiMap<string>();
  private readonly availableByClass = new MultiMap<VolumeObject>();
  private readonly availableByClaim = new MultiMap<VolumeObject>();
  /** An entry is made on demand, and dropped when one of its PVs changes. */
  private readonly freeVolumesByClass = new Map<string, FreeVolumes>();

  constructor() {
    this.capacities.changed.on((change) => {
      const { before, after } = change;
      if (before) this.capacityIndex.delete(before);
      if (after) this.capacityIndex.add(after);
      if (before) this.capacitiesByClass.delete(before.className, before);
      if (after) this.capacitiesByClass.add(after.className, after);
      this.capacityChanged.emit(change);
    });
    this.nodes.changed.on(({ before, after }) => {
      if (before) this.nodesByLabel.delete(before);
      if (after) this.nodesByLabel.add(after);
    });
    this.pods.changed.on(({ key: uid, before, after }) => {
      for (const key of before?.claimKeys ?? []) this.podUidsByClaim.delete(key, uid);
      for (const key of after?.claimKeys ?? []) this.podUidsByClaim.add(key, uid);
      if (before && !after) this.podGone.emit(before);
    });
    this.volumes.changed.on(({ before, after }) => {
      if (before) this.indexAvailable('delete', before);
      if (after) this.indexAvailable('add', after);
    });
  }

  /** Whether the scheduler looks at the capacity of this StorageClass. */
  isTracked(className: string): boolean {
    const storageClass = this.classes.get(className);
    return storageClass !== undefined && this.trackingDrivers.get(storageClass.provisioner) === true;
  }

  isJudged(className: string): boolean {
    const storageClass = this.classes.get(className);
    const hasObjects = this.capacitiesOf(className).size > 0;
    return storageClass !== undefined && isJudgedByGate(storageClass, this.isTracked(className), hasObjects);
  }

  /** The StorageClasses whose capacity only the gate looks at. */
  untrackedClasses(): string[] {
    return [...this.classes.entries()].flatMap(([name]) =>
      this.isJudged(name) && !this.isTracked(name) ? name : [],
    );
  }

  /** Whether the volumes of this StorageClass take room that the gate must know of, even if it does not judge them. */
  isCounted(className: string): boolean {
    return this.isTracked(className) || this.isJudged(className);
  }

  /** Whether the PVC has neither a PV nor a node, and is of a StorageClass that the gate judges. */
  awaitsDecision({ unbound, selectedNode, className }: known.KnownClaim): boolean {
    return unbound !== undefined && !selectedNode && this.isJudged(className);
  }

  poolOf(className: string): string {
    return this.classes.get(className)?.pool ?? className;
  }

  classesInPoolOf(className: string): string[] {
    const pool = this.poolOf(className);
    return [...this.classes.entries()].flatMap(([name, other]) => (other.pool === pool ? name : []));
  }

  get nodeCount(): number {
    return this.nodesByLabel.size;
  }

  *allNodes(): Iterable<known.KnownNode> {
    for (const [, node] of this.nodes.entries()) yield node;
  }

  nodeNamed(name: string): known.KnownNode | undefined {
    return this.nodes.get(name);
  }

  isAdvertised(resource: string): boolean {
    for (const { allocatable } of this.allNodes()) if (Object.hasOwn(allocatable, resource)) return true;
    return false;
  }

  nodesMatching(selector: Term): known.KnownNode[] {
    return this.nodesByLabel.matching(selector);
  }

  capacitiesOf(className: string): ReadonlySet<known.KnownCapacity> {
    return this.capacitiesByClass.get(className);
  }

  capacitiesFor(className: string, node: NodeInfo): readonly known.KnownCapacity[] {
    return this.capacityIndex.matching(className, node.labels);
  }

  /** The objects whose free space falls when a volume of this StorageClass is made on the node. */
  capacitiesSharedWith(className: string, node: NodeInfo): known.KnownCapacity[] {
    return this.classesInPoolOf(className).flatMap((name) => this.capacitiesFor(name, node));
  }

  offersOf(className: string): (node: NodeInfo) => readonly known.KnownCapacity[] {
    return (node) => this.capacitiesFor(className, node);
  }

  podsUsing(key: string): known.WaitingPod[] {
    return [...this.podUidsByClaim.get(key)].flatMap((uid) => this.pods.get(uid) ?? []);
  }

  claimsOf(pods: readonly Pick<known.WaitingPod, 'claimKeys'>[]): known.KnownClaim[] {
    const keys = new Set(pods.flatMap(({ claimKeys }) => claimKeys));
    return [...keys].flatMap((key) => this.claims.get(key) ?? []);
  }

  /** Infinity if the PVC has no known PV. A creation time is rounded down to a second, so the PV may be that much younger. */
  volumeAgeMs({ volumeName = '' }: known.KnownClaim, wallTime: number): number {
    const createdAt = this.volumes.get(volumeName)?.createdAtSeconds ?? -Infinity;
    return Math.max(0, wallTime - (createdAt + 1) * 1000);
  }

  freeVolumesOf(className: string): FreeVolumes {
    const free =
      this.freeVolumesByClass.get(className) ?? new FreeVolumes([...this.availableByClass.get(className)]);
    if (!free.isEmpty) this.freeVolumesByClass.set(className, free);
    return free;
  }

  volumesNaming(key: string): VolumeObject[] {
    return [...this.availableByClaim.get(key)];
  }

  private indexAvailable(action: 'add' | 'delete', { available, className }: known.KnownVolume): void {
    if (!available) return;
    this.availableByClass[action](className, available);
    if (available.spec?.claimRef) this.availableByClaim[action](claimKey(available.spec.claimRef), available);
    this.freeVolumesByClass.delete(className);
  }
}
