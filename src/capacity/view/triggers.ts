// Turns changes of volumes, claims and snapshots into the segments whose room may have changed.
import { Emitter } from '../../basics/emitter.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { Segment } from '../../topology/segment.ts';
import type { Topology } from '../../topology/topology.ts';
import type { Usage, UsageKind } from './usage.ts';
import { ANYWHERE, type Claim, type Snapshot, termsOf, type Volume } from './volumes.ts';

/** A volume with replicas names a few segments. One that names more does not say where its room came from. */
const FEW = 8;

export class Triggers {
  readonly touched = new Emitter<Segment>();
  /** Gives the affinity of a volume that could be in many segments. */
  readonly touchedMany = new Emitter<string>();
  private readonly volumeByHandle = new Map<string, Volume>();
  /** By claim. A claim goes before its volume does. */
  private readonly formerNodes = new Map<string, string>();

  constructor(
    private readonly usage: Usage,
    kinds: ReadonlySet<UsageKind>,
    private readonly topology: Topology,
  ) {
    if (kinds.size > 0) usage.changesMissed.on(() => this.touchedMany.emit(ANYWHERE));
    if (kinds.has('volumes')) {
      usage.volumes.changed.on((change) => this.onVolume(change));
      usage.claims.changed.on((change) => this.followSelectedNode(change));
    }
    if (kinds.has('claims')) usage.claims.changed.on((change) => this.onClaim(change));
    if (kinds.has('snapshots')) {
      usage.volumes.changed.on((change) => this.indexVolume(change));
      usage.snapshots.changed.on((change) => this.onSnapshot(change));
    }
  }

  reachOf(affinity: string): Set<Segment> | 'all' {
    return this.topology.segments.matching(termsOf(affinity));
  }

  private onVolume({ before, after, isInitial }: Change<Volume>): void {
    if (!isInitial && (!before || !after || before.bytes !== after.bytes)) this.touchPlaceOf(after ?? before);
    if (before?.claimUid && before.claimUid !== after?.claimUid) this.formerNodes.delete(before.claimUid);
  }

  private followSelectedNode({ key: claimUid, before, after, isInitial }: Change<Claim>): void {
    if (isInitial || !this.usage.volumeOf(claimUid)) return;
    if (before?.selectedNode && !after) this.formerNodes.set(claimUid, before.selectedNode);
    // The two watches keep no order between them, so the volume may have been seen first.
    if (!before?.selectedNode) this.touchNode(after?.selectedNode);
  }

  // A provisioner takes the selected node away to say that there was no room.
  private onClaim({ before, after }: Change<Claim>): void {
    if (before && !before.isBound && after && after.selectedNode !== before.selectedNode)
      this.touchNode(before.selectedNode);
  }

  private onSnapshot({ before, after, isInitial }: Change<Snapshot>): void {
    const becameReady = after?.isReady && !before?.isReady;
    if (isInitial || (after && !becameReady)) return;
    this.touchPlaceOf(this.volumeByHandle.get((after ?? before)?.sourceHandle ?? ''));
  }

  private indexVolume({ before, after }: Change<Volume>): void {
    if (before && this.volumeByHandle.get(before.handle) === before)
      this.volumeByHandle.delete(before.handle);
    if (after) this.volumeByHandle.set(after.handle, after);
  }

  private touchPlaceOf(volume: Volume | undefined): void {
    const { affinity = ANYWHERE, claimUid = '' } = volume ?? {};
    const found = this.reachOf(affinity);
    if (found !== 'all' && found.size <= FEW) {
      for (const segment of found) this.touched.emit(segment);
      return;
    }
    this.touchNode(this.usage.claims.get(claimUid)?.selectedNode ?? this.formerNodes.get(claimUid));
    this.touchedMany.emit(found === 'all' ? ANYWHERE : affinity);
  }

  private touchNode(node: string | undefined): void {
    const segment = node !== undefined && this.topology.segmentOf(node);
    if (segment) this.touched.emit(segment);
  }
}
