// Keeps one entry for each volume that PVCs ask for. Usually that is one for each PVC. But a volume populator creates a
// second, temporary PVC, fills its volume and then hands that volume to the original PVC, so those two count as one.
import { type Change, Store } from '../../kube/informer/store.ts';
import type { Usage } from './usage.ts';
import type { DriverClaim } from './volumes.ts';

export class VolumeRequests {
  /** The entries are keyed by the UID of the original PVC. */
  readonly claims = new Store<DriverClaim>();
  /** Maps the UID of an original PVC to the UID of its populator's temporary PVC. */
  private readonly temporaryUids = new Map<string, string>();

  constructor(private readonly usage: Usage) {}

  originalOf(claimUid: string): string {
    return this.usage.claims.get(claimUid)?.volumeId ?? claimUid;
  }

  hasVolume(originalUid: string): boolean {
    const temporaryUid = this.temporaryUids.get(originalUid) ?? originalUid;
    return (this.usage.volumeOf(originalUid) ?? this.usage.volumeOf(temporaryUid)) !== undefined;
  }

  /** Takes the change of a PVC. Returns the resulting change of its entry, or undefined if that stays the same. */
  update({ key: uid, before, after }: Change<DriverClaim>): Change<DriverClaim> | undefined {
    const originalUid = (after ?? before)?.volumeId ?? uid;
    if (after && originalUid !== uid) this.temporaryUids.set(originalUid, uid);
    else if (this.temporaryUids.get(originalUid) === uid) this.temporaryUids.delete(originalUid);

    const original = this.usage.claims.get(originalUid);
    const temporary = this.usage.claims.get(this.temporaryUids.get(originalUid) ?? '');
    return this.claims.update(
      originalUid,
      original && temporary ? combine(original, temporary) : (original ?? temporary),
    );
  }
}

/** The driver creates the volume for the temporary PVC, so that PVC's fields take precedence. */
function combine(original: DriverClaim, temporary: DriverClaim): DriverClaim {
  return {
    ...temporary,
    selectedNode: temporary.selectedNode ?? original.selectedNode,
    arrival: original.arrival === 'named' ? 'named' : temporary.arrival,
  };
}
