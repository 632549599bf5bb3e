// Follows each new volume from the gate's promise until it exists. Nothing is stored: a gate that starts finds its holds again in the PVCs and pods.
//
//   promised ─► the PVC names the node ─► the volume exists ─► the numbers show it
import type { Clock } from '../../basics/clock.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { needsRoom } from '../../storage/arrival.ts';
import { claimKey } from '../../storage/claim.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownClaim, WaitingPod } from '../cluster/objects.ts';
import { Allocations } from './allocations.ts';
import { followDeletions } from './deletions.ts';
import { Expiry } from './expiry.ts';
import { type Hold, HoldTable } from './table.ts';

export interface HoldOptions {
  clock: Clock;
  /** Milliseconds since 1970, to compare with the creation time of a PV. */
  wallTime(): number;
  /** How old a published number may be. */
  driverLagMs: number;
  /** Reads a PVC directly, in case the watch is behind. */
  readClaim(key: string): Promise<unknown>;
}

// The scheduler tries a refused pod again after at most 10 s.
export const NOMINATION_MS = 15_000;
const MS = {
  // The API server stores an admitted update within milliseconds, or never.
  admitted: 5000,
  // In a burst, the scheduler's rate limit can put many seconds between the updates of one pod's PVCs.
  nextClaim: 60_000,
};
const ADMITTED = { isAdmitted: true, priority: Infinity };

export class Holds {
  readonly allocations: Allocations;
  readonly table: HoldTable;
  private readonly expiry: Expiry;

  /** The cluster must have been listed. */
  constructor(
    private readonly cluster: KnownCluster,
    private readonly options: HoldOptions,
  ) {
    this.allocations = new Allocations(cluster.classes, options.clock);
    this.table = new HoldTable(cluster, this.allocations, options);
    this.expiry = new Expiry(this.table, this.allocations, options);

    // A volume populator's second PVC is bound long before the first, and then it speaks for both.
    const claims = [...cluster.claims.entries()].filter(([, { selectedNode }]) => selectedNode);
    for (const [key, claim] of claims) if (claim.unbound) this.adopt(key, claim);
    for (const [key, claim] of claims) if (!claim.unbound) this.adopt(key, claim);

    cluster.claims.changed.on((change) => this.onClaim(change));
    followDeletions(cluster, this.table, this.expiry, options.clock);
    cluster.podGone.on((pod) => this.onPodGone(pod));
  }

  /** The node that the gate has promised to one of these PVCs. */
  promisedNodeOf(claims: readonly KnownClaim[]): NodeInfo | undefined {
    return claims.map(({ volumeId }) => this.table.get(volumeId)).find((hold) => hold?.promise)?.node;
  }

  isNominated({ volumeId }: KnownClaim): boolean {
    return this.table.get(volumeId)?.promise?.isAdmitted === false;
  }

  isAdmitted({ volumeId }: KnownClaim, node: NodeInfo): boolean {
    const hold = this.table.get(volumeId);
    return hold?.promise?.isAdmitted === true && hold.node.name === node.name;
  }

  /** The gate is sending a pod to the node. A pod of a higher priority may still take the room. */
  nominate(claims: readonly KnownClaim[], node: NodeInfo, priority: number): void {
    for (const claim of claims) this.promise(claim, node, { isAdmitted: false, priority }, NOMINATION_MS);
  }

  /** The gate has admitted the update of the PVC `askedKey`, and will admit those of its pod's other PVCs. */
  admit(claims: readonly KnownClaim[], node: NodeInfo, askedKey: string, isOverbooked = false): void {
    for (const claim of claims) {
      const hold = this.promise(claim, node, ADMITTED, MS.admitted, askedKey);
      if (hold) hold.isOverbooked ||= isOverbooked;
    }
  }

  withdrawPromises(claims: readonly KnownClaim[]): void {
    for (const { volumeId } of claims) if (this.table.get(volumeId)?.promise) this.table.end(volumeId);
  }

  private promise(
    claim: KnownClaim,
    node: NodeInfo,
    terms: typeof ADMITTED,
    ms: number,
    askedKey?: string,
  ): Hold | undefined {
    const earlier = this.table.get(claim.volumeId);
    if ((earlier && !earlier.promise) || !needsRoom(claim)) return undefined;
    const hold = earlier && this.isAdmitted(claim, node) ? earlier : this.begin(claim, node);
    const now = this.options.clock.now();
    hold.promise = { ...terms, until: Math.max(hold.promise?.until ?? 0, now + ms) };
    this.table.setTimer(hold, hold.promise.until - now, () => void this.endPromise(hold, askedKey));
    return hold;
  }

  // The update may have been stored after all. If so, the read carries the hold on.
  private async endPromise(hold: Hold, askedKey: string | undefined): Promise<void> {
    const { promise } = hold;
    if (askedKey) await this.options.readClaim(askedKey);
    if (this.table.get(hold.id)?.promise === promise) this.table.end(hold.id);
  }

  private begin({ uid, volumeId: id, className, bytes }: KnownClaim, node: NodeInfo): Hold {
    const beganAt = this.options.clock.now();
    const hold = { id, className, node, bytes, claimUids: new Set([uid]), beganAt, doneAt: undefined };
    this.table.add(hold);
    return hold;
  }

  private onClaim({ key, before, after }: Change<KnownClaim>): void {
    const isSameClaim = before?.uid === after?.uid;
    const isSameSelection = isSameClaim && before?.selectedNode === after?.selectedNode;
    if (before && (!isSameClaim || (before.selectedNode && !isSameSelection))) this.release(before);
    if (!after) return;
    const hold = this.table.get(after.volumeId);
    if (!after.selectedNode) {
      // It has got an existing PV instead.
      if (after.volumeName) this.withdrawPromises([after]);
    } else if (isSameSelection) {
      if (hold && before?.unbound && !after.unbound) this.expiry.finish(hold);
    } else if (after.unbound) {
      this.select(after);
      this.expectOtherClaims(key, after.selectedNode);
    } else {
      this.adopt(key, after);
    }
  }

  /** This also counts the PVCs that the gate was never asked about. */
  private select(claim: KnownClaim): Hold | undefined {
    const node = this.cluster.nodes.get(claim.selectedNode ?? '');
    if (!node || claim.arrival === 'selector' || !this.cluster.isCounted(claim.className)) return undefined;
    const earlier = this.table.get(claim.volumeId);
    const hold =
      earlier?.node.name === node.name && earlier.bytes >= claim.bytes ? earlier : this.begin(claim, node);
    hold.claimUids.add(claim.uid);
    hold.promise = undefined;
    if (hold.doneAt === undefined) this.expiry.awaitDriver(hold);
    return hold;
  }

  /** One PVC of a pod has got the node, so the updates of its other PVCs are on their way. */
  private expectOtherClaims(key: string, nodeName: string | undefined): void {
    const node = this.cluster.nodes.get(nodeName ?? '');
    const pods = this.cluster.podsUsing(key);
    for (const claim of this.cluster.claimsOf(pods)) {
      // With a PVC that pods share, only the gate's own promise tells which of them is being placed.
      if (node && this.cluster.awaitsDecision(claim) && (pods.length === 1 || this.isAdmitted(claim, node)))
        this.promise(claim, node, ADMITTED, MS.nextClaim, keyOf(claim));
    }
  }

  /** For a PVC that has its node when it is first seen. If it is bound, only the age of its PV says whether to hold room. */
  private adopt(key: string, claim: KnownClaim): void {
    const ageMs = claim.unbound ? 0 : this.cluster.volumeAgeMs(claim, this.options.wallTime());
    if (ageMs < MS.nextClaim) this.expectOtherClaims(key, claim.selectedNode);
    const isKnown = this.table.get(claim.volumeId) !== undefined;
    const hold = ageMs < this.expiry.firstWaitMs ? this.select(claim) : this.table.get(claim.volumeId);
    if (!hold) return;
    hold.isAdopted ||= !isKnown;
    if (!claim.unbound) this.expiry.finish(hold, ageMs);
  }

  /** The PVC is gone, or has lost its node. A volume that exists takes its room whatever becomes of the PVC. */
  private release({ uid, volumeId }: KnownClaim): void {
    const hold = this.table.get(volumeId);
    if (!hold?.claimUids.has(uid) || hold.doneAt !== undefined) return;
    if (hold.claimUids.size === 1) this.table.end(volumeId);
    else hold.claimUids.delete(uid);
  }

  // A pod also leaves the watch when it gets its node. It then has no promise left, unless the watch of PVCs is behind.
  private onPodGone({ claimKeys }: WaitingPod): void {
    for (const key of claimKeys.filter((each) => this.cluster.podsUsing(each).length === 0)) {
      const hold = this.table.get(this.cluster.claims.get(key)?.volumeId ?? '');
      if (hold?.promise) void this.endPromise(hold, hold.promise.isAdmitted ? key : undefined);
    }
  }
}

function keyOf({ unbound }: KnownClaim): string {
  return claimKey(unbound?.metadata ?? {});
}
