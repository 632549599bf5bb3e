// Whether a bound PVC whose request has been raised has room to grow where its volume is.
import { readableBytes } from '../../basics/units.ts';
import { isBound } from '../../storage/claim.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { sizeOf } from '../../storage/volume.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { ClaimRequest } from './question.ts';

/** This is part of the JSON output. */
export interface Expansion {
  growthBytes: bigint;
  /** The node with the most room among those that can reach the volume. */
  node: string;
  roomBytes: bigint;
  /** It is zero if the expansion fits. */
  shortByBytes: bigint;
}

/** Returns undefined if the PVC is not growing, or if no object says how much room there is. */
export function expansionOf(
  { claim, className, bytes }: ClaimRequest,
  cluster: ClusterSnapshot,
): Expansion | undefined {
  const volume = claim && isBound(claim) ? cluster.volumeOf(claim) : undefined;
  const growthBytes = volume ? bytes - sizeOf(volume) : 0n;
  if (!volume || growthBytes <= 0n) return undefined;

  const objects = cluster.bestObjects(className);
  let roomiest: { node: NodeInfo; room: bigint } | undefined;
  for (const node of cluster.nodes.reaching(volume)) {
    // `maximumVolumeSize` is about new volumes, so it counts only if the object has no capacity.
    const room = objects.get(node)?.capacity ?? objects.get(node)?.maximumVolumeSize;
    if (room !== undefined && room > (roomiest?.room ?? -1n)) roomiest = { node, room };
  }
  if (!roomiest) return undefined;
  const { node, room } = roomiest;
  return {
    growthBytes,
    node: node.name,
    roomBytes: room,
    shortByBytes: growthBytes > room ? growthBytes - room : 0n,
  };
}

export function isShort(expansion: Expansion | null | undefined): expansion is Expansion {
  return (expansion?.shortByBytes ?? 0n) > 0n;
}

export function describeShortfall({ shortByBytes, node }: Expansion): string {
  return `${readableBytes(shortByBytes, 'up')} short on ${node}`;
}
