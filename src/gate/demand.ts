// What some pods ask of a node, given the published numbers and the holds.
import { groupBy } from '../basics/multimap.ts';
import { atLeastZero, compareBytes, greatest, sum } from '../basics/units.ts';
import type { VolumeObject } from '../kube/resources.ts';
import { matches, type Term } from '../kube/selectors.ts';
import { type Misfit, misfitOf, type NoRoom, type WantedVolume } from '../scheduling/fit.ts';
import { admitsPod, type NodeInfo } from '../scheduling/nodes.ts';
import { isInZone, isOnOffer, isPromisedTo } from '../scheduling/volumes.ts';
import { needsRoom } from '../storage/arrival.ts';
import { sizeOf } from '../storage/volume.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import * as known from './cluster/objects.ts';
import type { Holds } from './holds/holds.ts';
import type { Hold } from './holds/table.ts';

export interface PlannedVolume extends WantedVolume {
  claim: known.KnownClaim;
}

export type NodeMisfit = Misfit<PlannedVolume, known.KnownCapacity>;
export type NodeNoRoom = NoRoom<PlannedVolume, known.KnownCapacity>;

type NodeTest = (node: NodeInfo) => boolean;

const EVERY_NODE: { selector: Term } = { selector: [] };

/** It is made once for a decision, and then tried on many nodes. */
export class Demand {
  /** The PVCs that await a decision. The smallest is first. */
  readonly claims: known.KnownClaim[];
  readonly priority: number;
  readonly volumes: readonly PlannedVolume[];
  private readonly wanted: {
    planned: PlannedVolume;
    existing: { volume: VolumeObject; reaches: NodeTest }[];
  }[];
  private readonly limits: NodeTest[];
  /** A zone's object serves thousands of nodes, so its holds are added up only once. */
  private readonly heldByObject = new Map<known.KnownCapacity, bigint>();

  constructor(
    readonly pods: readonly known.WaitingPod[],
    private readonly cluster: KnownCluster,
    private readonly holds: Holds,
  ) {
    const all = cluster.claimsOf(pods);
    this.claims = all
      .filter((claim) => cluster.awaitsDecision(claim))
      .sort((a, b) => compareBytes(a.bytes, b.bytes));
    this.priority = Math.max(...pods.map(({ priority }) => priority));
    this.wanted = this.claims.map((claim) => {
      const { className, bytes, arrival } = claim;
      const [pool, allocation] = [cluster.poolOf(className), holds.allocations.of(className)];
      const planned = { claim, className, bytes, arrival, pool, allocation };
      return { planned, existing: suitableVolumes(claim, cluster) };
    });
    this.volumes = this.wanted.map(({ planned }) => planned);
    this.limits = all.map((claim) => nodeLimitOf(claim, cluster));
  }

  get hasOneNewVolume(): boolean {
    return this.claims.filter(needsRoom).length <= 1;
  }

  /**
   * The nodes that are worth a closer look, because a published number is large enough before any hold is subtracted.
   * `start`, from 0 to 1, says where among them to begin.
   */
  *candidates(start: number): Iterable<known.KnownNode> {
    const roomyByClass = Array.from(this.neededByClass(), ([className, needed]) =>
      [...this.cluster.capacitiesOf(className)].filter(({ capacity = needed }) => capacity >= needed),
    );
    const [fewest = [EVERY_NODE]] = roomyByClass.sort((a, b) => a.length - b.length);
    const first = Math.floor(start * fewest.length);
    for (const { selector } of [...fewest.slice(first), ...fewest.slice(0, first)])
      yield* this.cluster.nodesMatching(selector);
  }

  /** The nodes of those objects that are of use to the pods. */
  *candidatesIn(objects: readonly known.KnownCapacity[]): Iterable<known.KnownNode> {
    const neededByClass = this.neededByClass();
    for (const object of objects) {
      const needed = neededByClass.get(object.className);
      if (needed !== undefined && (object.capacity ?? needed) - this.heldIn(object) >= needed)
        yield* this.cluster.nodesMatching(object.selector);
    }
  }

  /** Whether the scheduler could choose the node. The gate does not know what other pods use of its CPU and memory. */
  mayUse(node: known.KnownNode): boolean {
    const { cpu = 0n, memory = 0n } = node.allocatable;
    const isOpenTo = ({ constraints, requests }: known.WaitingPod): boolean =>
      (requests.cpu ?? 0n) <= cpu && (requests.memory ?? 0n) <= memory && admitsPod(node, constraints);
    return this.pods.every(isOpenTo) && this.limits.every((allows) => allows(node));
  }

  /**
   * The volumes that would have to be made on the node. Like the scheduler, it first gives each PVC the smallest
   * existing PV that suits it. `provisioned` is given for the node that the scheduler has chosen. By then it has
   * written `claimRef` on each PV that it picked, and it picked none for that PVC.
   */
  newVolumesOn(node: NodeInfo, provisioned?: known.KnownClaim): readonly PlannedVolume[] {
    if (this.wanted.every(({ existing }) => existing.length === 0)) return this.volumes;
    const taken: VolumeObject[] = [];
    const volumes: PlannedVolume[] = [];
    for (const { planned, existing } of this.wanted) {
      const match = (planned.claim === provisioned ? [] : existing).find(
        ({ volume, reaches }) =>
          (!provisioned || volume.spec?.claimRef) && reaches(node) && !taken.includes(volume),
      );
      if (match) taken.push(match.volume);
      else volumes.push(planned);
    }
    return volumes;
  }

  misfitOn(node: NodeInfo, volumes = this.newVolumesOn(node)): NodeMisfit | undefined {
    return misfitOf(volumes, {
      objectsOf: (className) => this.cluster.capacitiesFor(className, node),
      heldIn: this.heldIn,
    });
  }

  /** The free space on the node, in the StorageClass of the first PVC. */
  roomOn(node: NodeInfo): bigint {
    const objects = this.cluster.capacitiesFor(this.claims[0]?.className ?? '', node);
    return atLeastZero(
      greatest(objects.map((object) => (object.capacity ?? 0n) - this.heldIn(object))) ?? 0n,
    );
  }

  /** Whether the object holds room for other pods, and one of those holds passes the test. */
  hasHold(object: known.KnownCapacity, test: (hold: Hold) => boolean): boolean {
    return (
      this.heldIn(object) > 0n &&
      this.holds.table.volumesIn(object).some((hold) => !this.yields(hold) && test(hold))
    );
  }

  private readonly heldIn = (object: known.KnownCapacity): bigint => {
    const held = this.heldByObject.get(object) ?? this.holds.table.heldIn(object, this.yields);
    this.heldByObject.set(object, held);
    return held;
  };

  private readonly yields = ({ id, promise }: Hold): boolean =>
    (promise !== undefined && promise.priority < this.priority) ||
    this.claims.some(({ volumeId }) => volumeId === id);

  /** Of the PVCs that can get no existing PV anywhere. */
  private neededByClass(): Map<string, bigint> {
    const certain = this.wanted.flatMap(({ planned, existing }) => (existing.length === 0 ? planned : []));
    const groups = groupBy(certain, ({ className }) => className);
    return new Map(Array.from(groups, ([className, volumes]) => [className, sum(volumes.filter(needsRoom))]));
  }
}

function suitableVolumes(
  { className, bytes, unbound }: known.KnownClaim,
  cluster: KnownCluster,
): { volume: VolumeObject; reaches: NodeTest }[] {
  const request = { className, bytes, claim: unbound };
  const where = (holds: typeof isOnOffer): { volume: VolumeObject; reaches: NodeTest }[] =>
    cluster
      .availableVolumesOf(className)
      .flatMap((each) =>
        each.available && holds(each.available, request)
          ? { volume: each.available, reaches: reachTest(each) }
          : [],
      );
  const promised = where(isPromisedTo);
  return promised.length > 0
    ? promised
    : where(isOnOffer).sort((a, b) => compareBytes(sizeOf(a.volume), sizeOf(b.volume)));
}

function nodeLimitOf(
  { volumeName, selectedNode, className }: known.KnownClaim,
  cluster: KnownCluster,
): NodeTest {
  const volume = cluster.volumes.get(volumeName ?? '');
  if (volume) return reachTest(volume);
  if (selectedNode) return ({ name }) => name === selectedNode;
  const allowed = cluster.classes.get(className)?.allowedTopologies ?? [];
  return ({ labels }) =>
    allowed.length === 0 || allowed.some((term) => term.length > 0 && matches(labels, term));
}

function reachTest(volume: known.KnownVolume): NodeTest {
  const [terms, zones] = known.placementOf(volume);
  return (node) => terms.some((term) => matches(node.labels, term)) && isInZone(node, zones);
}
