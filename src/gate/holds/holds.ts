// Follows each new volume from the gate's promise until it exists, and holds room only while the volume is really coming.
// Nothing is stored: a gate that starts finds its holds again in the PVCs and pods.
import type { Clock } from '../../basics/clock.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { needsRoom } from '../../storage/arrival.ts';
import { claimKey } from '../../storage/claim.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownClaim, WaitingPod } from '../cluster/objects.ts';
import { Allocations } from './allocations.ts';
import { followDeletions } from './deletions.ts';
import { Expiry, LONGEST_MS } from './expiry.ts';
import type { ReadFailures } from './failures.ts';
import { type HeldVolume, type Hold, type HoldState, isPromise, newHold } from './hold.ts';
import { HoldTable } from './table.ts';
import { Renewals } from './renewals.ts';

export interface HoldOptions {
  clock: Clock;
  /** Milliseconds since 1970, to compare with the times in objects. */
  wallTime(): number;
  /** How old a published number may be. */
  driverLagMs: number;
  /** Reads a PVC directly, in case the watch is behind. */
  readClaim(key: string): Promise<unknown>;
  readFailures: ReadFailures;
}

const MS = {
  // The API server stores an admitted update within milliseconds, or never.
  admitted: 5000,
  // In a burst, the scheduler's rate limit can put many seconds between the updates of one pod's PVCs.
  nextClaim: 60_000,
  // So often the gate checks that a volume is still coming. A pod that has waited for its room needs up to 10 s more.
  check: 15_000,
};

export class Holds {
  readonly allocations: Allocations;
  readonly table: HoldTable;
  private readonly expiry: Expiry;
  private readonly renewals: Renewals;
  private readonly hasStarted: boolean = false;

  /** The cluster must have been listed. */
  constructor(
    private readonly cluster: KnownCluster,
    private readonly options: HoldOptions,
  ) {
    this.allocations = new Allocations(cluster.classes, options.clock);
    this.table = new HoldTable(cluster, this.allocations, options);
    this.expiry = new Expiry(this.table, this.allocations, options);
    this.renewals = new Renewals(options.clock);

    // A volume populator's second PVC is bound long before the first, and then it speaks for both.
    const claims = [...cluster.claims.entries()].filter(([, { selectedNode }]) => selectedNode);
    for (const [key, claim] of claims) if (claim.unbound) this.adopt(key, claim);
    for (const [key, claim] of claims) if (!claim.unbound) this.adopt(key, claim);
    this.hasStarted = true;

    cluster.claims.changed.on((change) => this.onClaim(change));
    followDeletions(cluster, this.table, this.expiry, options.clock);
    cluster.podGone.on((pod) => this.onPodGone(pod));
  }

  /** The node that the gate has promised to one of these PVCs. */
  promisedNodeOf(claims: readonly KnownClaim[]): NodeInfo | undefined {
    return claims.flatMap(({ volumeId }) => this.table.get(volumeId) ?? []).find(isPromise)?.node;
  }

  /** Without a node, it asks about any node. */
  isAdmitted({ volumeId }: KnownClaim, node?: NodeInfo): boolean {
    const hold = this.table.get(volumeId);
    return hold?.state.phase === 'admitted' && (!node || hold.node.name === node.name);
  }

  /** Holds the room for a pod until that is withdrawn. A pod of a higher priority may still take it. */
  keep(claims: readonly KnownClaim[], node: NodeInfo, priority: number): void {
    for (const claim of claims.filter((each) => this.isOpen(each) && !this.isAdmitted(each)))
      this.begin(volumeOf(claim, node), { phase: 'nominated', priority }, true);
  }

  /** Works like `keep`, unless the gate has been sending the pod to this storage in vain for a while. */
  nominate(claims: readonly KnownClaim[], node: NodeInfo, priority: number): void {
    this.keep(
      claims.filter((claim) => this.isTrusted('nominated', claim, node)),
      node,
      priority,
    );
  }

  /** The gate has admitted the update of the PVC `askedKey`, and will admit those of its pod's other PVCs. */
  admit(claims: readonly KnownClaim[], node: NodeInfo, askedKey: string, isOverbooked = false): void {
    for (const claim of claims.filter((each) => this.isOpen(each))) {
      const isTrusted = this.isTrusted('admitted', claim, node);
      this.expectUpdate(claim, node, { ms: MS.admitted, askedKey, isTrusted }).isOverbooked ||= isOverbooked;
    }
  }

  withdraw(claims: readonly KnownClaim[], phase: 'nominated' | 'admitted'): void {
    for (const { volumeId } of claims)
      if (this.table.get(volumeId)?.state.phase === phase) this.table.end(volumeId);
  }

  /** Whether the PVC needs a volume, and the driver has not been asked for it. */
  private isOpen(claim: KnownClaim): boolean {
    const hold = this.table.get(claim.volumeId);
    return needsRoom(claim) && (!hold || isPromise(hold));
  }

  private isTrusted(phase: HoldState['phase'], { volumeId, className }: KnownClaim, node: NodeInfo): boolean {
    const [object] = this.cluster.capacitiesFor(className, node);
    return this.renewals.allow([phase, volumeId, object?.uid].join());
  }

  /** At the start, the number may already show any of the other holds. So they rule out no volume that a pod waits for. */
  private canFit(volume: HeldVolume): boolean {
    return this.table.canFit(volume, { isAlone: !this.hasStarted && this.podsOf(volume).length > 0 });
  }

  private begin(volume: HeldVolume, state: HoldState, takesRoom: boolean): Hold {
    const hold = newHold(volume, state, this.options.clock.now(), takesRoom);
    this.table.add(hold);
    return hold;
  }

  private expectUpdate(
    claim: KnownClaim,
    node: NodeInfo,
    { ms, askedKey, isTrusted }: { ms: number; askedKey: string; isTrusted: boolean },
  ): Hold {
    const now = this.options.clock.now();
    const earlier = this.isAdmitted(claim, node) ? this.table.get(claim.volumeId) : undefined;
    // A promise that is not trusted does not renew the one before it.
    if (earlier && !isTrusted) return earlier;
    const until = Math.max(earlier?.state.phase === 'admitted' ? earlier.state.until : 0, now + ms);
    const [volume, state] = [volumeOf(claim, node), { phase: 'admitted', until } as const];
    const hold = earlier?.takesRoom ? earlier : this.begin(volume, state, isTrusted && this.canFit(volume));
    hold.state = state;
    this.awaitUpdate(hold, until, askedKey);
    return hold;
  }

  private awaitUpdate(hold: Hold, until: number, askedKey: string): void {
    const leftMs = until - this.options.clock.now();
    this.table.setTimer(hold, Math.min(leftMs, MS.check), () => {
      const isAwaited = this.podsOf(hold).some(
        ({ failure, nominatedNode }) => !failure?.isUnschedulable || nominatedNode === hold.node.name,
      );
      if (isAwaited && leftMs > MS.check) this.awaitUpdate(hold, until, askedKey);
      else void this.endPromise(hold, askedKey);
    });
  }

  // The update may have been stored after all. If so, the read carries the hold on.
  private async endPromise(hold: Hold, askedKey: string | undefined): Promise<void> {
    const { state } = hold;
    if (askedKey) await this.options.readClaim(askedKey);
    if (this.table.get(hold.id)?.state === state) this.table.end(hold.id);
  }

  private podsOf({ claims }: HeldVolume): WaitingPod[] {
    return [...claims.values()].flatMap((key) => this.cluster.podsUsing(key));
  }

  private onClaim({ key, before, after }: Change<KnownClaim>): void {
    const isSameClaim = before?.uid === after?.uid;
    const isSameSelection = isSameClaim && before?.selectedNode === after?.selectedNode;
    if (before && (!isSameClaim || (before.selectedNode && !isSameSelection))) this.release(before);
    if (!after) return;
    if (!after.selectedNode) {
      // It has got an existing PV instead.
      const hold = this.table.get(after.volumeId);
      if (after.volumeName && hold && isPromise(hold)) this.table.end(hold.id);
    } else if (isSameSelection) {
      if (before?.unbound && !after.unbound) this.onBound(key, after);
    } else if (after.unbound) {
      this.select(key, after, this.options.wallTime());
      this.expectOtherClaims(key, after);
    } else {
      this.adopt(key, after);
    }
  }

  /** A volume that the gate did not expect, or had given up, takes its room all the same. */
  private onBound(key: string, claim: KnownClaim): void {
    const hold = this.table.get(claim.volumeId);
    // The watch of PVs may be behind.
    const isNew = !this.cluster.volumes.get(claim.volumeName ?? '');
    if (hold?.takesRoom) this.expiry.finish(hold);
    else this.adoptVolume(key, claim, isNew ? 0 : this.cluster.volumeAgeMs(claim, this.options.wallTime()));
  }

  /** The PVC got its node at `since` or later. This also counts the PVCs that the gate was never asked about. */
  private select(key: string, claim: KnownClaim, since: number): Hold | undefined {
    const node = this.cluster.nodes.get(claim.selectedNode ?? '');
    if (!node || claim.arrival === 'selector' || !this.cluster.isCounted(claim.className)) return undefined;
    const [earlier, volume] = [this.table.get(claim.volumeId), volumeOf(claim, node, key)];
    const state = { phase: 'inProgress' } as const;
    const isSame = earlier?.node.name === node.name && earlier.bytes >= claim.bytes;
    const goesOn = isSame && earlier.takesRoom && earlier.state.phase !== 'nominated';
    const hold = goesOn ? earlier : this.begin(volume, state, !claim.unbound || this.canFit(volume));
    for (const [uid, each] of isSame ? [...earlier.claims, ...volume.claims] : [])
      this.table.addClaim(hold, uid, each);
    if (hold.state.phase === 'done') return hold;
    hold.state = state;
    this.checkLater(hold, since, since + MS.check - this.options.wallTime());
    return hold;
  }

  private checkLater(hold: Hold, since: number, ms: number): void {
    const { state } = hold;
    const check = async (): Promise<void> => {
      const isComing = await this.isComing(hold, since);
      if (this.table.get(hold.id)?.state !== state) return;
      if (isComing) this.checkLater(hold, since, MS.check);
      else this.table.end(hold.id);
    };
    this.table.setTimer(hold, ms, () => void check());
  }

  /** A volume that takes long is plainly not coming if no pod waits for it, or if the provisioner has said so. */
  private async isComing(hold: Hold, since: number): Promise<boolean> {
    if (this.podsOf(hold).length === 0 || this.options.clock.now() >= hold.beganAt + LONGEST_MS) return false;
    const hasFailed = async ([uid, key]: [string, string]): Promise<boolean> => {
      const failures = await this.options.readFailures(key.slice(0, key.indexOf('/')));
      // An Event's time is rounded down to a second.
      return (failures.get(uid) ?? -Infinity) + 1000 > since;
    };
    return !(await Promise.all(Array.from(hold.claims, hasFailed))).includes(true);
  }

  /** One PVC of a pod has got the node, so the updates of its other PVCs are on their way. */
  private expectOtherClaims(key: string, { selectedNode = '' }: KnownClaim): void {
    const node = this.cluster.nodes.get(selectedNode);
    const pods = this.cluster.podsUsing(key);
    for (const claim of this.cluster.claimsOf(pods)) {
      if (!node || !this.cluster.awaitsDecision(claim) || !this.isOpen(claim)) continue;
      // With a PVC that pods share, only the gate's own promise tells which of them is being placed.
      if (pods.length === 1 || this.isAdmitted(claim, node))
        this.expectUpdate(claim, node, { ms: MS.nextClaim, askedKey: keyOf(claim), isTrusted: true });
    }
  }

  /** For a PVC that has its node when it is first seen. If it is bound, only the age of its PV says whether to hold room. */
  private adopt(key: string, claim: KnownClaim): void {
    const ageMs = claim.unbound ? 0 : this.cluster.volumeAgeMs(claim, this.options.wallTime());
    this.adoptVolume(key, claim, ageMs);
    if (ageMs < MS.nextClaim) this.expectOtherClaims(key, claim);
  }

  private adoptVolume(key: string, claim: KnownClaim, ageMs: number): void {
    const earlier = this.table.get(claim.volumeId);
    const createdAt = Date.parse(claim.unbound?.metadata.creationTimestamp ?? '') || this.options.wallTime();
    const hold = ageMs < this.expiry.firstWaitMs ? this.select(key, claim, createdAt) : earlier;
    if (!hold) return;
    hold.isAdopted ||= hold !== earlier;
    if (!claim.unbound) this.expiry.finish(hold, ageMs);
  }

  /** The PVC is gone, or has lost its node. A volume that exists takes its room whatever becomes of the PVC. */
  private release({ uid, volumeId }: KnownClaim): void {
    const hold = this.table.get(volumeId);
    if (!hold?.claims.has(uid) || hold.state.phase === 'done') return;
    if (hold.claims.size === 1) this.table.end(volumeId);
    else hold.claims.delete(uid);
  }

  // A pod also leaves the watch when it gets its node. It then has no promise left, unless the watch of PVCs is behind.
  private onPodGone({ claimKeys }: WaitingPod): void {
    for (const key of claimKeys.filter((each) => this.cluster.podsUsing(each).length === 0)) {
      const hold = this.table.get(this.cluster.claims.get(key)?.volumeId ?? '');
      if (hold && isPromise(hold))
        void this.endPromise(hold, hold.state.phase === 'admitted' ? key : undefined);
    }
  }
}

function volumeOf(claim: KnownClaim, node: NodeInfo, key = keyOf(claim)): HeldVolume {
  const { uid, volumeId, className, bytes } = claim;
  return { id: volumeId, className, node, bytes, claims: new Map([[uid, key]]) };
}

function keyOf({ unbound }: KnownClaim): string {
  return claimKey(unbound?.metadata ?? {});
}
