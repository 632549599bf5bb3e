// Finds the volumes that take room although no pod uses them: Released PVs, and those of PVCs that were left behind.
import { compareBytes, sum } from '../../../basics/units.ts';
import type { VolumeObject } from '../../../kube/resources.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { claimKey, populatedClaimUid } from '../../../storage/claim.ts';
import { isReleased, sizeOf, volumeOf } from '../../../storage/volume.ts';
import { MemoByObject } from '../../memo.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { Placement } from './placement.ts';

export interface IdleVolume {
  volume: VolumeObject;
  bytes: bigint;
  /** The `claimKey` of its PVC. It is undefined for a Released PV. */
  claim: string | undefined;
}

interface IdleRoom {
  byObject: ReadonlyMap<ObjectInfo, IdleVolume[]>;
  bytesByNode: ReadonlyMap<NodeInfo, bigint>;
}

const byClass = new MemoByObject<IdleRoom>();

/** The nodes that have any, and how much room they take there. */
export function idleBytesIn(className: string, placement: Placement): IdleRoom['bytesByNode'] {
  return idleRoomOf(className, placement).bytesByNode;
}

/** Released PVs come first, and then the largest. With `shortBy`, no more PVCs are named than it takes to close that gap. */
export function idleVolumesFor(
  { object, shortBy }: { object: ObjectInfo | undefined; shortBy?: bigint },
  placement: Placement,
): IdleVolume[] {
  const all = (object && idleRoomOf(object.className, placement).byObject.get(object)) ?? [];
  // The user may have asked about an unused PVC itself, or about a copy of one.
  const isNeeded = ({ volume, claim }: IdleVolume): boolean =>
    placement.claims.some(({ key, source }) => key === claim || source?.volume === volume);
  const chosen: IdleVolume[] = [];
  for (const idle of all)
    if (!isNeeded(idle) && (!idle.claim || shortBy === undefined || sum(chosen) < shortBy)) chosen.push(idle);
  return chosen;
}

function idleRoomOf(className: string, { cluster, placer }: Placement): IdleRoom {
  return byClass.get(placer, className, () => {
    const isIdle = (volume: VolumeObject): boolean => {
      const claim = volume.spec?.claimRef;
      if (!claim || volumeOf(volume).use !== 'bound') return isReleased(volume);
      return placer.residents.isUnused(claimKey(claim)) && !populatedClaimUid(claim);
    };
    const idleOf = (volume: VolumeObject): IdleVolume => ({
      volume,
      bytes: sizeOf(volume),
      claim: isReleased(volume) ? undefined : claimKey(volume.spec?.claimRef ?? {}),
    });
    const inOrder = (a: IdleVolume, b: IdleVolume): number =>
      Number(a.claim !== undefined) - Number(b.claim !== undefined) || compareBytes(b.bytes, a.bytes);
    const found = cluster.volumesByObject(className, isIdle);
    const byObject = new Map(
      Array.from(found, ([object, volumes]) => [object, volumes.map(idleOf).sort(inOrder)]),
    );
    const totals = new Map(Array.from(byObject, ([object, volumes]) => [object, sum(volumes)]));
    const bytesByNode = new Map(
      cluster.nodes.all.flatMap((node) => {
        const [object] = cluster.objectsOn(node, className);
        const bytes = object && totals.get(object);
        return bytes ? [[node, bytes] as const] : [];
      }),
    );
    return { byObject, bytesByNode };
  });
}
