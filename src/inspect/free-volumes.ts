// The existing volumes that the scheduler would bind to a claim before it thinks of capacity.
import { groupBy } from '../basics/multimap.ts';
import { classNameOf } from '../capacity/volumes.ts';
import { bytesOf } from '../kube/quantity.ts';
import type { ClaimObject, VolumeObject } from '../kube/resources.ts';
import { matches, termOfSelector, termsOfAffinity } from '../kube/selectors.ts';
import type { NodeIndex } from './node-index.ts';
import type { NodeInfo } from './sources.ts';
import { compareBytes } from './units.ts';

export function requestedBytes(claim: ClaimObject): bigint {
  return bytesOf(claim.spec?.resources?.requests?.storage) ?? 0n;
}

export function nodesReaching(volume: VolumeObject, index: NodeIndex): ReadonlySet<NodeInfo> {
  return index.matchingAny(termsOfAffinity(volume.spec?.nodeAffinity));
}

/** By the name of the node, the volumes that it can reach, the smallest first. */
export function freeVolumesFor(
  claim: ClaimObject,
  volumes: readonly VolumeObject[],
  index: NodeIndex,
): Map<string, string[]> {
  const suitable = volumes.filter((volume) => suits(volume, claim));
  // A volume that names the claim is the only choice.
  const promised = suitable.filter((volume) => namesClaim(volume, claim));
  const choices = promised.length > 0 ? promised : suitable.filter((volume) => isOnOffer(volume, claim));
  const reaches = choices
    .sort((a, b) => compareBytes(sizeOf(a), sizeOf(b)))
    .flatMap((volume) =>
      Array.from(nodesReaching(volume, index), (node) => ({ node: node.name, volume: volume.metadata.name })),
    );
  return new Map(
    Array.from(
      groupBy(reaches, ({ node }) => node),
      ([node, group]) => [node, group.map(({ volume }) => volume)],
    ),
  );
}

function sizeOf(volume: VolumeObject): bigint {
  return bytesOf(volume.spec?.capacity?.storage) ?? 0n;
}

function suits(volume: VolumeObject, claim: ClaimObject): boolean {
  return (
    classNameOf(volume) === classNameOf(claim) &&
    !volume.metadata.deletionTimestamp &&
    sizeOf(volume) >= requestedBytes(claim) &&
    (volume.spec?.volumeMode ?? 'Filesystem') === (claim.spec?.volumeMode ?? 'Filesystem') &&
    (volume.spec?.volumeAttributesClassName ?? '') === (claim.spec?.volumeAttributesClassName ?? '')
  );
}

function namesClaim({ spec }: VolumeObject, { metadata }: ClaimObject): boolean {
  const reference = spec?.claimRef;
  return (
    reference?.name === metadata.name &&
    reference.namespace === metadata.namespace &&
    (reference.uid ?? metadata.uid) === metadata.uid
  );
}

function isOnOffer({ metadata, spec, status }: VolumeObject, claim: ClaimObject): boolean {
  return (
    !spec?.claimRef &&
    status?.phase === 'Available' &&
    matches(metadata.labels ?? {}, termOfSelector(claim.spec?.selector ?? {})) &&
    (claim.spec?.accessModes ?? []).every((mode) => spec?.accessModes?.includes(mode))
  );
}
