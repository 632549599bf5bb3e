// The existing volumes that the scheduler would bind to a claim before it thinks of capacity.
import { groupBy, MultiMap } from '../../basics/multimap.ts';
import { classNameOf } from '../../capacity/view/volumes.ts';
import { bytesOf } from '../../kube/quantity.ts';
import type { ClaimObject, VolumeObject } from '../../kube/resources.ts';
import { matches, termOfSelector } from '../../kube/selectors.ts';
import type { NodeInfo } from '../sources.ts';
import { compareBytes } from '../units.ts';
import type { Cluster } from './cluster.ts';
import { claimKey, type Need } from './question.ts';
import { nodesReaching } from './reach.ts';

/** The suitable volumes that name the claim. If there is one, it is the only choice. */
export function volumesPromisedTo(need: Need, cluster: Cluster): VolumeObject[] {
  if (!need.claim) return [];
  const { metadata } = need.claim;
  return cluster
    .volumesNaming(claimKey(metadata))
    .filter((volume) => (volume.spec?.claimRef?.uid ?? metadata.uid) === metadata.uid && suits(volume, need));
}

/** Returns what picks the smallest volume that a node can reach, and that is not taken. */
export function freeVolumesFor(
  need: Need,
  cluster: Cluster,
): (node: NodeInfo, taken: readonly string[]) => string | undefined {
  const promised = volumesPromisedTo(need, cluster);
  const choices =
    promised.length > 0
      ? promised
      : cluster
          .unclaimedVolumes(need.className)
          .filter((volume) => suits(volume, need) && isOnOffer(volume, need.claim));
  if (choices.length === 0) return () => undefined;

  // Thousands of volumes that every node can reach are one group.
  const groupsByNode = new MultiMap<VolumeObject[]>();
  for (const group of groupBy(choices.sort(bySize), ({ spec }) =>
    JSON.stringify(spec?.nodeAffinity ?? null),
  ).values()) {
    for (const node of nodesReaching(group[0], cluster.nodes)) groupsByNode.add(node.name, group);
  }
  return (node, taken) =>
    [...groupsByNode.get(node.name)]
      .flatMap((group) => group.find(({ metadata }) => !taken.includes(metadata.name)) ?? [])
      .sort(bySize)[0]?.metadata.name;
}

export function sizeOf(volume: VolumeObject): bigint {
  return bytesOf(volume.spec?.capacity?.storage) ?? 0n;
}

function bySize(a: VolumeObject, b: VolumeObject): number {
  return compareBytes(sizeOf(a), sizeOf(b));
}

function suits(volume: VolumeObject, { className, bytes, claim }: Need): boolean {
  return (
    classNameOf(volume) === className &&
    !volume.metadata.deletionTimestamp &&
    sizeOf(volume) >= bytes &&
    (volume.spec?.volumeMode ?? 'Filesystem') === (claim?.spec?.volumeMode ?? 'Filesystem') &&
    (volume.spec?.volumeAttributesClassName ?? '') === (claim?.spec?.volumeAttributesClassName ?? '')
  );
}

function isOnOffer({ metadata, spec, status }: VolumeObject, claim: ClaimObject | undefined): boolean {
  return (
    status?.phase === 'Available' &&
    matches(metadata.labels ?? {}, termOfSelector(claim?.spec?.selector ?? {})) &&
    (claim?.spec?.accessModes ?? []).every((mode) => spec?.accessModes?.includes(mode))
  );
}
