// Turns changes of PVs, PVCs and snapshots into the segments whose free space may have changed.
import { Emitter } from '../../basics/emitter.ts';
import type { Change } from '../../kube/informer/store.ts';
import { needsRoom } from '../../storage/arrival.ts';
import type { UsageKind } from '../../storage/usage-kinds.ts';
import type { Segment } from '../../topology/segment.ts';
import type { Topology } from '../../topology/topology.ts';
import type { Usage } from './usage.ts';
import { ANYWHERE, type DriverClaim, type Snapshot, termsOf, type DriverVolume } from './volumes.ts';

/**
 * A replicated volume names a few segments. If a PV names more than this, it does not say where its space came from.
 */
export const MOST_SEGMENTS_WITHOUT_SWEEP = 8;

export class Triggers {
  readonly segmentAffected = new Emitter<Segment>();
  /** Reports the node affinity of a PV that could be in many segments. */
  readonly manySegmentsAffected = new Emitter<string>();
  private readonly volumeByHandle = new Map<string, DriverVolume>();
  /** The selected node of each deleted PVC, by the PVC's UID. It is kept because a PVC is deleted before its PV. */
  private readonly formerNodes = new Map<string, string>();

  constructor(
    private readonly usage: Usage,
    private readonly refreshOn: ReadonlySet<UsageKind>,
    private readonly topology: Topology,
  ) {}

  segmentsMatching(affinity: string): Set<Segment> | 'all' {
    return this.topology.segments.matching(termsOf(affinity));
  }

  onMissedChanges(): void {
    if (this.refreshOn.size > 0) this.manySegmentsAffected.emit(ANYWHERE);
  }

  onVolume(change: Change<DriverVolume>): void {
    const { before, after, isInitial } = change;
    if (this.refreshOn.has('snapshots')) this.indexVolume(change);
    if (!this.refreshOn.has('volumes')) return;
    if (!isInitial && (!before || !after || before.bytes !== after.bytes))
      this.reportPlaceOf(after ?? before);
    if (before?.claimUid && before.claimUid !== after?.claimUid) this.formerNodes.delete(before.claimUid);
  }

  onClaim({ key: claimUid, before, after, isInitial }: Change<DriverClaim>): void {
    if (this.refreshOn.has('volumes') && !isInitial && this.usage.volumeOf(claimUid)) {
      if (before?.selectedNode && !after) this.formerNodes.set(claimUid, before.selectedNode);
      // PVs and PVCs have separate watches, so the PV may have been seen before its PVC's selected node was.
      if (!before?.selectedNode) this.reportNode(after?.selectedNode);
    }
    // A provisioner removes the selected node from a PVC to say that the node had no room.
    const hasLeftNode = before && needsRoom(before) && after && after.selectedNode !== before.selectedNode;
    if (this.refreshOn.has('claims') && hasLeftNode) this.reportNode(before.selectedNode);
  }

  onSnapshot({ before, after, isInitial }: Change<Snapshot>): void {
    const becameReady = after?.isReady && !before?.isReady;
    if (isInitial || (after && !becameReady)) return;
    this.reportPlaceOf(this.volumeByHandle.get((after ?? before)?.sourceHandle ?? ''));
  }

  private indexVolume({ before, after }: Change<DriverVolume>): void {
    if (before && this.volumeByHandle.get(before.handle) === before)
      this.volumeByHandle.delete(before.handle);
    if (after) this.volumeByHandle.set(after.handle, after);
  }

  private reportPlaceOf(volume: DriverVolume | undefined): void {
    const { affinity = ANYWHERE, claimUid = '' } = volume ?? {};
    const found = this.segmentsMatching(affinity);
    if (found !== 'all' && found.size <= MOST_SEGMENTS_WITHOUT_SWEEP) {
      for (const segment of found) this.segmentAffected.emit(segment);
      return;
    }
    this.reportNode(this.usage.claims.get(claimUid)?.selectedNode ?? this.formerNodes.get(claimUid));
    this.manySegmentsAffected.emit(found === 'all' ? ANYWHERE : affinity);
  }

  private reportNode(node: string | undefined): void {
    const segment = node !== undefined && this.topology.segmentOf(node);
    if (segment) this.segmentAffected.emit(segment);
  }
}
