// The existing PVs that the scheduler would bind to a PVC before it looks at capacity.
import { groupBy, MultiMap } from '../../../basics/multimap.ts';
import { compareBytes } from '../../../basics/units.ts';
import type { VolumeObject } from '../../../kube/resources.ts';
import { claimKey } from '../../../storage/claim.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { isOnOffer, isPromisedTo } from '../../../scheduling/volumes.ts';
import { sizeOf } from '../../../storage/volume.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ClaimRequest } from '../read/question.ts';

/** The suitable PVs that name the PVC. If there is one, it is the only choice. */
export function volumesPromisedTo(request: ClaimRequest, cluster: ClusterSnapshot): VolumeObject[] {
  if (!request.claim) return [];
  const { metadata } = request.claim;
  return cluster.volumesNaming(claimKey(metadata)).filter((volume) => isPromisedTo(volume, request));
}

/** Returns a function that picks the smallest PV that a node can reach and that is not taken. */
export function freeVolumesFor(
  request: ClaimRequest,
  cluster: ClusterSnapshot,
): (node: NodeInfo, taken: readonly string[]) => string | undefined {
  const promised = volumesPromisedTo(request, cluster);
  const choices =
    promised.length > 0
      ? promised
      : cluster.unclaimedVolumesOf(request.className).filter((volume) => isOnOffer(volume, request));
  if (choices.length === 0) return () => undefined;

  // PVs with the same node affinity form one group, so thousands of them cost as much as one.
  const groupsByNode = new MultiMap<VolumeObject[]>();
  for (const group of groupBy(choices.sort(bySize), ({ spec }) =>
    JSON.stringify(spec?.nodeAffinity ?? null),
  ).values()) {
    for (const node of cluster.nodes.reaching(group[0])) groupsByNode.add(node.name, group);
  }
  return (node, taken) =>
    [...groupsByNode.get(node.name)]
      .flatMap((group) => group.find(({ metadata }) => !taken.includes(metadata.name)) ?? [])
      .sort(bySize)[0]?.metadata.name;
}

function bySize(a: VolumeObject, b: VolumeObject): number {
  return compareBytes(sizeOf(a), sizeOf(b));
}
