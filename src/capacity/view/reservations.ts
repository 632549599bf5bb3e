// Tracks the space that kube-scheduler has promised to PVCs by selecting a node for them, and that the driver's
// readings may not show yet.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import { MultiMap } from '../../basics/multimap.ts';
import type { Change } from '../../kube/informer/store.ts';
import { needsRoom } from '../../storage/arrival.ts';
import type { Segment } from '../../topology/segment.ts';
import type { Usage } from './usage.ts';
import { VolumeRequests } from './volume-requests.ts';
import type { DriverClaim, DriverVolume } from './volumes.ts';

export interface Reservation {
  readonly claimUid: string;
  readonly className: string;
  readonly node: string;
  readonly bytes: bigint;
  readonly beganAt: number;
  /** Cancels the reservation's timeout or, once it has a volume, its next review. */
  cancelTimer: Cancel;
  /** It is undefined while the node is in no segment. */
  segmentKey: string | undefined;
  /** When its volume was first seen. */
  provisionedAt: number | undefined;
  /** The volume has been deleted, so it takes no space. A lagging driver's number may still drop by its size. */
  isFreed: boolean;
}

export interface ReservationRules {
  /** How long a reservation waits for its volume. */
  timeoutMs: number;
  driverLagMs: number;
  /** The readings come from the watch of PVs, so a bound PVC does not prove that the next one includes its volume. */
  countsVolumes: boolean;
}

export class Reservations {
  readonly changed = new Emitter<{ className: string; segmentKey: string }>();
  /** Names a segment in which a reserved volume has appeared, so that a new reading may end the reservation. */
  readonly provisioned = new Emitter<string>();
  private readonly byClaim = new Map<string, Reservation>();
  private readonly bySegment = new MultiMap<Reservation>();
  private readonly byNode = new MultiMap<Reservation>();
  /** The PVCs whose reservation has timed out. If one gets its volume after all, the space is reserved again. */
  private readonly overdue = new Set<string>();
  private readonly requests: VolumeRequests;
  /** It is undefined on a standby, which has no readings. */
  private awaitsReading: ((reservation: Reservation) => boolean) | undefined;

  constructor(
    usage: Usage,
    private readonly segmentOf: (node: string, className: string) => Segment | undefined,
    private readonly rules: ReservationRules,
    private readonly clock: Clock,
  ) {
    this.requests = new VolumeRequests(usage);
  }

  inSegment(segmentKey: string): ReadonlySet<Reservation> {
    return this.bySegment.get(segmentKey);
  }

  end(reservation: Reservation): void {
    reservation.cancelTimer();
    this.byClaim.delete(reservation.claimUid);
    this.byNode.delete(reservation.node, reservation);
    this.move(reservation, undefined);
  }

  /**
   * Is called by a new leader. Until the signal aborts, that leader's readings end the reservations that have a volume.
   */
  beginLeading(awaitsReading: (reservation: Reservation) => boolean, signal: AbortSignal): void {
    // The previous leader's readings have dealt with the reservations whose PVC is bound or gone.
    for (const reservation of this.byClaim.values()) {
      const claim = this.requests.claims.get(reservation.claimUid);
      if (!claim || !needsRoom(claim)) this.end(reservation);
    }
    this.awaitsReading = awaitsReading;
    signal.addEventListener('abort', () => (this.awaitsReading = undefined));
  }

  onNodeMoved(node: string): void {
    for (const reservation of this.byNode.get(node)) this.place(reservation);
  }

  onClassChanged(className: string): void {
    for (const reservation of this.byClaim.values())
      if (reservation.className === className) this.place(reservation);
  }

  onClaim(change: Change<DriverClaim>): void {
    const request = this.requests.update(change);
    if (!request) return;
    const { key: claimUid, before, after } = request;
    const hasVolume = this.requests.hasVolume(claimUid);
    if (before?.selectedNode !== after?.selectedNode) {
      const earlier = this.byClaim.get(claimUid);
      // Once a volume exists, it affects the driver's number whatever happens to its PVC.
      const outlasts = hasVolume || (earlier?.isFreed && after?.selectedNode === undefined);
      if (earlier && !outlasts) this.end(earlier);
      this.overdue.delete(claimUid);
      if (after && needsRoom(after)) this.begin(claimUid);
    }
    if (hasVolume || (after?.arrival === 'named' && !this.rules.countsVolumes))
      this.markProvisioned(claimUid);
  }

  onVolume({ before, after }: Change<DriverVolume>): void {
    const freed =
      !after && before?.claimUid !== undefined && this.byClaim.get(this.requests.originalOf(before.claimUid));
    if (freed) {
      freed.isFreed = true;
      this.place(freed);
      this.reviewLater(freed);
    }
    if (after?.claimUid !== undefined) this.markProvisioned(this.requests.originalOf(after.claimUid));
  }

  private begin(claimUid: string): void {
    const claim = this.requests.claims.get(claimUid);
    if (claim?.selectedNode === undefined || this.byClaim.has(claimUid)) return;
    const reservation: Reservation = {
      claimUid,
      className: claim.className,
      node: claim.selectedNode,
      bytes: claim.bytes,
      beganAt: this.clock.now(),
      cancelTimer: this.clock.after(this.rules.timeoutMs, () => {
        this.overdue.add(claimUid);
        this.end(reservation);
      }),
      segmentKey: undefined,
      provisionedAt: undefined,
      isFreed: false,
    };
    this.byClaim.set(claimUid, reservation);
    this.byNode.add(reservation.node, reservation);
    this.place(reservation);
  }

  private markProvisioned(claimUid: string): void {
    if (this.overdue.delete(claimUid)) this.begin(claimUid);
    const reservation = this.byClaim.get(claimUid);
    if (!reservation || reservation.provisionedAt !== undefined) return;
    this.reviewLater(reservation);
    reservation.provisionedAt = this.clock.now();
    if (reservation.segmentKey !== undefined) this.provisioned.emit(reservation.segmentKey);
  }

  /**
   * Sets a timer to end a reservation that no reading will end. Normally a reading ends a reservation once it has its
   * volume. But no reading comes on a standby, or if the node or the StorageClass is gone, and a failing driver may
   * give none before the volume is deleted again.
   */
  private reviewLater(reservation: Reservation): void {
    const { timeoutMs, driverLagMs } = this.rules;
    const { claimUid } = reservation;
    reservation.cancelTimer();
    reservation.cancelTimer = this.clock.after(driverLagMs + timeoutMs, () => {
      const takesRoom =
        !reservation.isFreed && (this.requests.hasVolume(claimUid) || this.requests.claims.get(claimUid));
      if (takesRoom && this.awaitsReading?.(reservation)) this.reviewLater(reservation);
      else this.end(reservation);
    });
  }

  private place(reservation: Reservation): void {
    this.move(reservation, this.segmentOf(reservation.node, reservation.className)?.key);
  }

  private move(reservation: Reservation, to: string | undefined): void {
    const { segmentKey: from, className } = reservation;
    reservation.segmentKey = to;
    if (from !== undefined) this.bySegment.delete(from, reservation);
    if (to !== undefined) this.bySegment.add(to, reservation);
    for (const segmentKey of [from, to]) {
      if (segmentKey !== undefined) this.changed.emit({ className, segmentKey });
    }
  }
}
