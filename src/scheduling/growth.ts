// How far a volume can be expanded. The scheduler plays no part in that: a volume grows where it is, or not at all.
import { type Capacity, headroomIn } from '../storage/capacity.ts';
import type { StorageClass } from '../storage/storage-class.ts';
import type { NodeInfo } from './nodes.ts';

export interface GrowthRoom<Offer> {
  node: NodeInfo;
  object: Offer;
  bytes: bigint;
  /** A published zero does not say how much of the headroom is left. */
  isUpperBound: boolean;
}

/** The most room on any of the nodes that reach the volume. It is undefined if no object has a number for them. */
export function roomToGrow<Offer extends Omit<Capacity, 'uid'>>(
  nodes: Iterable<NodeInfo>,
  offersOn: (node: NodeInfo) => readonly Offer[],
  storageClass: StorageClass | undefined,
): GrowthRoom<Offer> | undefined {
  let best: GrowthRoom<Offer> | undefined;
  for (const node of nodes) {
    for (const object of offersOn(node)) {
      // The headroom and `maximumVolumeSize` keep out only new volumes. The latter counts if there is no capacity.
      const [free, headroom] = [
        object.capacity ?? object.maximumVolumeSize,
        headroomIn(object, storageClass),
      ];
      if (free !== undefined && free + headroom > (best?.bytes ?? -1n))
        best = { node, object, bytes: free + headroom, isUpperBound: free === 0n && headroom > 0n };
    }
  }
  return best;
}
