// Whether the volumes of some pods fit on one node, given the published numbers and the holds.
import { groupBy } from '../basics/multimap.ts';
import { compareBytes, sum } from '../basics/units.ts';
import type { VolumeObject } from '../kube/resources.ts';
import { matches, type Term } from '../kube/selectors.ts';
import { admitsPod, type NodeInfo } from '../scheduling/nodes.ts';
import type { NewVolume } from '../scheduling/room.ts';
import { limitOf } from '../storage/capacity.ts';
import { isInZone, isOnOffer, isPromisedTo, type ZoneLabel } from '../scheduling/volumes.ts';
import { sizeOf } from '../storage/volume.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { KnownCapacity, KnownClaim, KnownNode, KnownVolume, WaitingPod } from './cluster/objects.ts';
import type { Holds } from './holds/holds.ts';

export type HeldRoom = Pick<Holds, 'heldIn' | 'isAdmitted'>;

export interface PlannedVolume extends NewVolume {
  claim: KnownClaim;
  /** Whether any object covers the node. */
  isPublished: boolean;
  /** What `free` is less than the published number. */
  held: bigint;
}

type NodeTest = (node: NodeInfo) => boolean;

const EVERY_NODE: { selector: Term } = { selector: [] };

/** The PVCs of pods that are to be placed together. It is made once for a decision, and then tried on many nodes. */
export class Demand {
  /** The PVCs that await a decision. The smallest is first. */
  readonly claims: KnownClaim[];
  private readonly existingVolumes = new Map<KnownClaim, { volume: VolumeObject; reaches: NodeTest }[]>();
  private readonly limits: NodeTest[];
  /** A zone's object serves thousands of nodes, so its holds are added up only once. */
  private readonly heldByObject = new Map<KnownCapacity, bigint>();

  constructor(
    readonly pods: readonly WaitingPod[],
    private readonly cluster: KnownCluster,
    private readonly holds: HeldRoom,
  ) {
    const all = cluster.claimsOf(pods);
    this.claims = all
      .filter((claim) => cluster.awaitsDecision(claim))
      .sort((a, b) => compareBytes(a.bytes, b.bytes));
    for (const claim of this.claims) this.existingVolumes.set(claim, suitableVolumes(claim, cluster));
    this.limits = all.map((claim) => nodeLimitOf(claim, cluster));
  }

  /**
   * The nodes that are worth a closer look, because a published number is large enough before any hold is subtracted.
   * `start`, from 0 to 1, says where among them to begin.
   */
  *candidates(start: number): Iterable<KnownNode> {
    const certain = this.claims.filter((claim) => this.existingVolumes.get(claim)?.length === 0);
    const roomyByClass = Array.from(
      groupBy(certain, ({ className }) => className),
      ([className, claims]) => {
        const needed = sum(claims);
        return [...this.cluster.capacitiesOf(className)].filter(
          ({ capacity = needed }) => capacity >= needed,
        );
      },
    );
    const [fewest = [EVERY_NODE]] = roomyByClass.sort((a, b) => a.length - b.length);
    const first = Math.floor(start * fewest.length);
    for (const { selector } of [...fewest.slice(first), ...fewest.slice(0, first)])
      yield* this.cluster.nodesMatching(selector);
  }

  /** Whether the scheduler could choose the node. The gate does not know what other pods use of its CPU and memory. */
  mayUse(node: KnownNode): boolean {
    const { milliCpu, memory } = node.allocatable;
    const isOpenTo = ({ constraints, requests }: WaitingPod): boolean =>
      requests.milliCpu <= milliCpu && requests.memory <= memory && admitsPod(node, constraints);
    return this.pods.every(isOpenTo) && this.limits.every((allows) => allows(node));
  }

  /**
   * The volumes that would have to be made on the node. Like the scheduler, it first gives each PVC the smallest
   * existing PV that suits it. `provisioned` is given for the node that the scheduler has chosen. By then it has
   * written `claimRef` on each PV that it picked, and it picked none for that PVC.
   */
  newVolumesOn(node: NodeInfo, provisioned?: KnownClaim): PlannedVolume[] {
    const taken: VolumeObject[] = [];
    const planned: PlannedVolume[] = [];
    for (const claim of this.claims) {
      const choices = claim === provisioned ? undefined : this.existingVolumes.get(claim);
      const existing = choices?.find(
        ({ volume, reaches }) =>
          (!provisioned || volume.spec?.claimRef) && reaches(node) && !taken.includes(volume),
      );
      if (existing) taken.push(existing.volume);
      else planned.push(this.plan(claim, node));
    }
    return planned;
  }

  // Any one object with room admits a node, so the one with the most counts.
  private plan(claim: KnownClaim, node: NodeInfo): PlannedVolume {
    const { className, bytes } = claim;
    const pool = this.cluster.poolOf(className);
    let best: PlannedVolume | undefined;
    for (const object of this.cluster.capacitiesFor(className, node)) {
      const held = this.heldByObject.get(object) ?? this.holds.heldIn(object, this.claims);
      this.heldByObject.set(object, held);
      const free = freeFor(bytes, object, held);
      if (!best || (best.free !== undefined && (free === undefined || free > best.free)))
        best = { claim, className, bytes, pool, isPublished: true, held, free };
    }
    return best ?? { claim, className, bytes, pool, isPublished: false, held: 0n, free: undefined };
  }
}

/** Undefined if the object gives only a `maximumVolumeSize`, which says nothing of a sum. */
function freeFor(bytes: bigint, object: KnownCapacity, held: bigint): bigint | undefined {
  const limit = limitOf(object) ?? 0n;
  const free = object.capacity === undefined ? undefined : object.capacity - held;
  return limit >= bytes || (free !== undefined && free < limit) ? free : limit;
}

function suitableVolumes(
  { className, bytes, unbound }: KnownClaim,
  cluster: KnownCluster,
): { volume: VolumeObject; reaches: NodeTest }[] {
  const request = { className, bytes, claim: unbound };
  const where = (holds: typeof isOnOffer): { volume: VolumeObject; reaches: NodeTest }[] =>
    cluster
      .availableVolumesOf(className)
      .flatMap((known) =>
        known.available && holds(known.available, request)
          ? { volume: known.available, reaches: reachTest(known) }
          : [],
      );
  const promised = where(isPromisedTo);
  return promised.length > 0
    ? promised
    : where(isOnOffer).sort((a, b) => compareBytes(sizeOf(a.volume), sizeOf(b.volume)));
}

function nodeLimitOf({ volumeName, selectedNode, className }: KnownClaim, cluster: KnownCluster): NodeTest {
  const volume = cluster.volumes.get(volumeName ?? '');
  if (volume) return reachTest(volume);
  if (selectedNode) return ({ name }) => name === selectedNode;
  const allowed = cluster.classes.get(className)?.allowedTopologies ?? [];
  return ({ labels }) =>
    allowed.length === 0 || allowed.some((term) => term.length > 0 && matches(labels, term));
}

function reachTest({ placement }: KnownVolume): NodeTest {
  // The projection of a PV wrote it.
  const [terms, zones] = JSON.parse(placement) as [Term[], ZoneLabel[]];
  return (node) => terms.some((term) => matches(node.labels, term)) && isInZone(node, zones);
}
