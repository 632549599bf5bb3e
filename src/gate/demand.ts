// What some pods ask of a node. It puts the question to the scheduler's filter, with the gate's holds as the usage.
import { groupBy } from '../basics/multimap.ts';
import { atLeastZero, compareBytes, greatest, sum } from '../basics/units.ts';
import type { Term } from '../kube/selectors.ts';
import { type Binding, passes, type PodClaim, type ClaimReason } from '../scheduling/claims.ts';
import { Filter } from '../scheduling/filter.ts';
import type { Misfit, NoRoom } from '../scheduling/fit.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { Occupancy } from '../scheduling/occupancy.ts';
import { needsRoom } from '../storage/arrival.ts';
import { claimKey } from '../storage/claim.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import * as known from './cluster/objects.ts';
import { type Hold, type Requester, yieldsTo } from './holds/hold.ts';
import type { Holds } from './holds/holds.ts';

export interface PlannedVolume extends PodClaim {
  claim: known.KnownClaim;
}

export type NodeMisfit = Misfit<PlannedVolume, known.KnownCapacity>;
export type NodeNoRoom = NoRoom<PlannedVolume, known.KnownCapacity>;

const EVERY_NODE: { selector: Term } = { selector: [] };
const NO_PODS = new Occupancy('some');

/** It is made once for a decision, and then tried on many nodes. */
export class Demand {
  /** The PVCs that await a decision. The smallest is first. */
  readonly claims: known.KnownClaim[];
  readonly volumes: readonly PlannedVolume[];
  /** Every PVC of the pods, also those that are bound or that the gate does not judge. */
  readonly allVolumes: readonly PlannedVolume[];
  readonly priority: number;
  private readonly requester: Requester;
  private readonly filter: Filter<PlannedVolume, known.KnownCapacity>;
  /** A zone's object serves thousands of nodes, so its holds are added up only once. */
  private readonly heldByObject = new Map<known.KnownCapacity, bigint>();

  constructor(
    readonly pods: readonly known.WaitingPod[],
    private readonly cluster: KnownCluster,
    private readonly holds: Holds,
  ) {
    this.allVolumes = [...new Set(pods.flatMap(({ claimKeys }) => claimKeys))].flatMap((key) => {
      const claim = cluster.claims.get(key);
      if (!claim) return [];
      const { className, bytes, arrival } = claim;
      const [pool, allocation] = [cluster.poolOf(className), holds.allocations.of(className)];
      const [binding, isSummed] = [bindingOf(claim, cluster), cluster.awaitsDecision(claim)];
      return { key, claim, className, bytes, arrival, pool, allocation, binding, isSummed };
    });
    this.volumes = this.allVolumes
      .filter(({ isSummed }) => isSummed)
      .sort((a, b) => compareBytes(a.bytes, b.bytes));
    this.claims = this.volumes.map(({ claim }) => claim);
    this.priority = Math.max(...pods.map(({ priority }) => priority));
    this.requester = { priority: this.priority, volumeIds: this.claims.map(({ volumeId }) => volumeId) };
    this.filter = this.filterFor(undefined, this.allVolumes, NO_PODS);
  }

  get hasOneNewVolume(): boolean {
    return this.claims.filter(needsRoom).length <= 1;
  }

  /**
   * The nodes that are worth a closer look, because a published number is large enough before any hold is subtracted.
   * `start`, from 0 to 1, says where among them to begin.
   */
  *candidates(start: number): Iterable<known.KnownNode> {
    const roomyByClass = [...this.neededByClass()].flatMap(([className, needed]) =>
      needed === undefined
        ? []
        : [[...this.cluster.capacitiesOf(className)].filter(({ capacity = needed }) => capacity >= needed)],
    );
    const [fewest = [EVERY_NODE]] = roomyByClass.sort((a, b) => a.length - b.length);
    const first = Math.floor(start * fewest.length);
    for (const { selector } of [...fewest.slice(first), ...fewest.slice(0, first)])
      yield* this.cluster.nodesMatching(selector);
  }

  /** The nodes of those objects that are of use to the pods. */
  *candidatesIn(objects: readonly known.KnownCapacity[]): Iterable<known.KnownNode> {
    const neededByClass = this.neededByClass();
    for (const object of objects.filter(({ className }) => neededByClass.has(className))) {
      const needed = neededByClass.get(object.className) ?? 0n;
      if ((object.capacity ?? needed) - this.heldIn(object) >= needed)
        yield* this.cluster.nodesMatching(object.selector);
    }
  }

  /**
   * Returns a test of whether the scheduler could choose a node, and all volumes would fit there. The gate does not watch
   * running pods, so it knows only these `neighbours`, and not what is left of a node's CPU and memory.
   */
  nodeTest(neighbours = NO_PODS): (node: NodeInfo) => boolean {
    const filters = [...this.pods.map((pod) => this.filterFor(pod, [], neighbours)), this.filter];
    return (node) =>
      filters.every((filter) => {
        const status = filter.statusOn(node);
        return status.fits && !status.shortage;
      });
  }

  /** Works like `nodeTest`, but lets a node pass that only has too little room. */
  nodeTestBarRoom(neighbours: Occupancy): (node: NodeInfo) => boolean {
    const filters = this.pods.map((pod) => this.filterFor(pod, [], neighbours));
    const isOpen = ({ reason }: { reason: ClaimReason }): boolean =>
      passes(reason) || reason === 'too-small' || reason === 'limited-by-maximum-volume-size';
    return (node) =>
      filters.every((filter) => filter.statusOn(node).fits) && this.filter.verdictsOn(node).every(isOpen);
  }

  /**
   * The volumes that would have to be made on the node. `provisioned` is given for the node that the scheduler has
   * chosen. By then it has written `claimRef` on each PV that it picked, and it picked none for that PVC.
   */
  newVolumesOn(node: NodeInfo, provisioned?: known.KnownClaim): readonly PlannedVolume[] {
    if (!provisioned) return this.filter.newVolumesOn(node);
    const key = claimKey(provisioned.unbound?.metadata ?? {});
    return this.filter.newVolumesOn(node, ({ spec }) => !spec?.claimRef || claimKey(spec.claimRef) === key);
  }

  misfitOn(node: NodeInfo, volumes = this.newVolumesOn(node)): NodeMisfit | undefined {
    return this.filter.misfitOn(node, volumes);
  }

  /** The free space on the node, by default in the StorageClass of the first PVC. */
  roomOn(node: NodeInfo, className = this.claims[0]?.className ?? ''): bigint {
    const objects = this.cluster.capacitiesFor(className, node);
    return atLeastZero(
      greatest(objects.map((object) => (object.capacity ?? 0n) - this.heldIn(object))) ?? 0n,
    );
  }

  /** Whether the object holds room for other pods, and one of those holds passes the test. */
  hasHold(object: known.KnownCapacity, test: (hold: Hold) => boolean): boolean {
    return (
      this.heldIn(object) > 0n &&
      this.holds.table.hasVolumeIn(object, (hold) => !yieldsTo(hold, this.requester) && test(hold))
    );
  }

  private filterFor(
    pod: known.WaitingPod | undefined,
    claims: readonly PlannedVolume[],
    occupancy: Occupancy,
  ): Filter<PlannedVolume, known.KnownCapacity> {
    return new Filter({ pod, claims }, this.cluster, {
      heldIn: this.heldIn,
      isTaken: () => false,
      occupancy,
    });
  }

  private readonly heldIn = (object: known.KnownCapacity): bigint => {
    const held = this.heldByObject.get(object) ?? this.holds.table.heldIn(object, this.requester);
    this.heldByObject.set(object, held);
    return held;
  };

  /** It is undefined for a StorageClass that has free PVs, because they may serve in the place of new volumes. */
  private neededByClass(): Map<string, bigint | undefined> {
    return new Map(
      Array.from(
        groupBy(this.volumes, ({ className }) => className),
        ([className, volumes]) => [
          className,
          this.cluster.freeVolumesOf(className).isEmpty ? sum(volumes.filter(needsRoom)) : undefined,
        ],
      ),
    );
  }
}

function bindingOf(
  { unbound, volumeName = '', selectedNode, className }: known.KnownClaim,
  cluster: KnownCluster,
): Binding {
  if (!unbound) {
    const volume = cluster.volumes.get(volumeName);
    return volume ? { state: 'bound', place: known.placementOf(volume) } : { state: 'unknown' };
  }
  // The gate judges a PVC only when it gets its node. The scheduler compares it with the numbers at each attempt.
  const isChecked = selectedNode ? cluster.isTracked(className) : cluster.isCounted(className);
  return {
    state: 'unbound',
    claim: unbound,
    selectedNode,
    storageClass: cluster.classes.get(className),
    isChecked,
  };
}
