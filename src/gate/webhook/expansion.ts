// Warns of an expansion that has no room. Kubernetes accepts any size, and the volume then just does not grow. The update
// is never refused, because the user may be about to add the room.
import { readableBytes } from '../../basics/units.ts';
import { roomToGrow } from '../../scheduling/growth.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { placementOf } from '../cluster/objects.ts';
import type { NewRequest } from './review.ts';

/** The API server may cut a warning of more than 256 characters. */
export function warningAbout({ volumeName, bytes }: NewRequest, cluster: KnownCluster): string | undefined {
  const volume = cluster.volumes.get(volumeName);
  if (!volume || bytes <= volume.bytes) return undefined;
  const nodes = placementOf(volume)[0].flatMap((term) => cluster.nodesMatching(term));
  const room = roomToGrow(nodes, cluster.offersOf(volume.className), cluster.classes.get(volume.className));
  if (!room || volume.bytes + room.bytes >= bytes) return undefined;
  const [wanted, largest] = [readableBytes(bytes, 'up'), readableBytes(volume.bytes + room.bytes)];
  return `csi-capacity: there is no room for ${wanted}. The volume can grow to at most ${largest}, on node ${room.node.name}.`;
}
