// The life of each hold, from the gate's promise to the moment when the published numbers include the volume.
// Nothing is stored: a gate that starts finds its holds again in the cluster's PVCs and pods.
import type { Clock } from '../../basics/clock.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownCapacity, KnownClaim, WaitingPod } from '../cluster/objects.ts';
import { heldBytes, type Hold, isPromise, markIncluded, recordFall, type Stage } from './hold.ts';
import { WaitTimes } from './wait-times.ts';
import { HoldTable } from './table.ts';

export interface HoldOptions {
  clock: Clock;
  /** Milliseconds since 1970, to compare with the creation time of a PV. */
  wallTime(): number;
  /** How old a published number may be. */
  driverLagMs: number;
}

const PROMISE_MS = {
  // The scheduler tries a refused pod again after at most 10 s.
  nominated: 15_000,
  // The API server stores an admitted update within milliseconds, or never.
  admitted: 5000,
};
// In a burst, the scheduler's rate limit can put many seconds between the updates of one pod's PVCs.
export const NEXT_CLAIM_MS = 60_000;
const PROVISIONING_MS = 300_000;
// The space of a deleted PV can take as long as a poll to show in a number.
const DELETION_MS = 60_000;

export class Holds {
  private readonly table: HoldTable;
  private readonly waitTimes: WaitTimes;
  private readonly startedAt: number;
  private volumeGoneAt = -Infinity;

  /** The cluster must have been listed. */
  constructor(
    private readonly cluster: KnownCluster,
    private readonly options: HoldOptions,
  ) {
    this.table = new HoldTable(options.clock);
    this.waitTimes = new WaitTimes(options.driverLagMs);
    this.startedAt = options.clock.now();

    // A volume populator's second PVC is bound long before the first, and then it speaks for both.
    for (const [, claim] of cluster.claims.entries()) if (claim.unbound) this.select(claim);
    for (const [, claim] of cluster.claims.entries()) if (!claim.unbound) this.adoptBound(claim);

    cluster.claims.changed.on((change) => this.onClaim(change));
    cluster.capacityChanged.on((change) => this.onCapacity(change));
    cluster.podGone.on((pod) => this.onPodGone(pod));
    cluster.volumes.changed.on(({ key, after }) => after ?? this.onVolumeGone(key));
    cluster.classes.changed.on(({ key, after }) => after ?? this.waitTimes.forget(key));
  }

  all(): readonly Hold[] {
    return this.table.all();
  }

  /** The bytes that the object's number does not include yet, leaving out the holds of the given PVCs. */
  heldIn(object: KnownCapacity, except: readonly KnownClaim[]): bigint {
    const others = this.against(object).filter(
      (hold) => !except.some((own) => own.volumeId === hold.volumeId),
    );
    return others.length === 0 ? 0n : heldBytes(object, others);
  }

  isAdmitted({ volumeId }: KnownClaim, node: NodeInfo): boolean {
    const hold = this.table.get(volumeId);
    return hold?.stage === 'admitted' && hold.node.name === node.name;
  }

  promise(claims: readonly KnownClaim[], node: NodeInfo, stage: keyof typeof PROMISE_MS): void {
    for (const claim of claims) {
      const earlier = this.table.get(claim.volumeId);
      if (earlier && !isPromise(earlier)) continue;
      this.prolong(
        earlier && this.isAdmitted(claim, node) ? earlier : this.begin(claim, node, stage),
        PROMISE_MS[stage],
      );
    }
  }

  withdrawPromises(claims: readonly KnownClaim[]): void {
    for (const { volumeId } of claims) {
      const hold = this.table.get(volumeId);
      if (hold && isPromise(hold)) this.table.delete(volumeId);
    }
  }

  /** One PVC of these pods has got the node, so the updates of their other admitted PVCs are on their way. */
  waitForOtherClaims(pods: readonly WaitingPod[], selectedNode: string | undefined): void {
    for (const { volumeId } of this.cluster.claimsOf(pods)) {
      const hold = this.table.get(volumeId);
      if (hold?.stage === 'admitted' && hold.node.name === selectedNode) this.prolong(hold, NEXT_CLAIM_MS);
    }
  }

  private onClaim({ key, before, after }: Change<KnownClaim>): void {
    const isSameSelection = before?.uid === after?.uid && before?.selectedNode === after?.selectedNode;
    if (before && before.uid !== after?.uid) this.withdrawPromises([before]);
    if (before?.selectedNode !== undefined && !isSameSelection) this.release(before);
    if (!after) return;
    if (after.unbound) {
      if (isSameSelection) return;
      this.select(after);
      this.waitForOtherClaims(this.cluster.podsUsing(key), after.selectedNode);
    } else if (!isSameSelection) {
      this.adoptBound(after);
    } else if (before?.unbound) {
      this.bind(after, 0);
    }
  }

  private begin({ uid, volumeId, className, bytes }: KnownClaim, node: NodeInfo, stage: Stage): Hold {
    const claimUids = new Set([uid]);
    const hold: Hold = {
      volumeId,
      className,
      bytes,
      node,
      stage,
      claimUids,
      falls: new Map(),
      includedIn: new Set(),
    };
    this.table.add(hold);
    return hold;
  }

  private prolong(hold: Hold, ms: number): void {
    const now = this.options.clock.now();
    hold.promisedUntil = Math.max(hold.promisedUntil ?? 0, now + ms);
    this.table.setTimer(hold, hold.promisedUntil - now);
  }

  /** This also counts the PVCs that the gate was never asked about. */
  private select(claim: KnownClaim): void {
    const node = this.cluster.nodes.get(claim.selectedNode ?? '');
    if (!node || !this.cluster.isTracked(claim.className)) return;
    const earlier = this.table.get(claim.volumeId);
    const isContinued = earlier?.node.name === node.name && earlier.stage !== 'nominated';
    const hold = isContinued ? earlier : this.begin(claim, node, 'selected');
    hold.claimUids.add(claim.uid);
    if (claim.bytes > hold.bytes) hold.bytes = claim.bytes;
    if (hold.boundAt !== undefined) return;
    hold.stage = 'selected';
    this.table.setTimer(hold, PROVISIONING_MS, () => (hold.stage = 'overdue'));
  }

  /** For a PVC that is already bound when it is first seen. Only the age of its PV says whether to hold room. */
  private adoptBound(claim: KnownClaim): void {
    const ageMs = this.cluster.volumeAgeMs(claim, this.options.wallTime());
    if (ageMs >= this.waitTimes.msFor(claim.className)) {
      this.table.delete(claim.volumeId);
      return;
    }
    this.select(claim);
    this.bind(claim, ageMs);
  }

  private bind(claim: KnownClaim, ageMs: number): void {
    const hold = this.table.get(claim.volumeId);
    if (!hold || hold.boundAt !== undefined) return;
    // It got an existing PV instead.
    if (isPromise(hold)) {
      this.table.delete(hold.volumeId);
      return;
    }
    hold.stage = 'bound';
    hold.volumeName = claim.volumeName;
    hold.boundAt = this.options.clock.now() - ageMs;
    this.waitForNumber(hold, hold.boundAt);
    for (const object of this.cluster.capacitiesSharedWith(hold.className, hold.node)) this.settle(object);
  }

  // The gate may learn during the wait that this StorageClass deserves a longer one.
  private waitForNumber(hold: Hold, since: number): void {
    const leftMs = since + this.waitTimes.msFor(hold.className) - this.options.clock.now();
    if (leftMs > 0) {
      this.table.setTimer(hold, leftMs, () => this.waitForNumber(hold, since));
      return;
    }
    // The fall may have come before the gate started, or have been cancelled out by a deleted volume.
    if (since > this.startedAt && since > this.volumeGoneAt + DELETION_MS)
      this.waitTimes.waitedInVain(hold.className, hold.bytes);
    this.table.delete(hold.volumeId);
  }

  /** The PVC is gone, or has lost its node. */
  private release({ uid, volumeId }: KnownClaim): void {
    const hold = this.table.get(volumeId);
    if (!hold) return;
    if (hold.volumeName !== undefined) {
      // A volume that exists takes its room whatever becomes of the PVC.
      if (!this.cluster.volumes.get(hold.volumeName)) this.free(hold);
    } else if (hold.claimUids.delete(uid) && hold.claimUids.size === 0) {
      this.table.delete(volumeId);
    }
  }

  private onVolumeGone(name: string): void {
    this.volumeGoneAt = this.options.clock.now();
    for (const hold of this.table.all()) if (hold.volumeName === name) this.free(hold);
  }

  private free(hold: Hold): void {
    hold.stage = 'freed';
    this.table.setTimer(hold, this.options.driverLagMs);
  }

  // A pod also leaves the watch when it gets its node, but by then it has no promise left.
  private onPodGone({ claimKeys }: WaitingPod): void {
    const unused = claimKeys.filter((key) => this.cluster.podsUsing(key).length === 0);
    this.withdrawPromises(unused.flatMap((key) => this.cluster.claims.get(key) ?? []));
  }

  private onCapacity({ before, after }: Change<KnownCapacity>): void {
    if (!after) return;
    // Soon after the start, a driver that lags may still show the fall of a volume that is gone and left no trace.
    const isTelling = this.options.clock.now() >= this.startedAt + this.options.driverLagMs;
    if (before && isTelling)
      this.waitTimes.fellBy(after.className, recordFall(before, after, this.against(after)));
    this.settle(after);
  }

  /** A hold ends when every number that should include its volume does. */
  private settle(object: KnownCapacity): void {
    const holds = this.against(object);
    for (const { className } of markIncluded(object, holds)) this.waitTimes.fellForVolume(className);
    for (const { volumeId, className, node, includedIn } of holds) {
      const isIncludedIn = ({ uid }: KnownCapacity): boolean => includedIn.has(uid);
      if (isIncludedIn(object) && this.cluster.capacitiesSharedWith(className, node).every(isIncludedIn))
        this.table.delete(volumeId);
    }
  }

  private against({ className, selector }: KnownCapacity): Hold[] {
    const pool = this.cluster.poolOf(className);
    return this.table
      .onNodesMatching(selector)
      .filter((hold) => this.cluster.poolOf(hold.className) === pool);
  }
}
