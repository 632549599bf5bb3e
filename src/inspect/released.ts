// Released PVs have lost their PVC, but still take room. Deleting them is often the only way to get room.
import { compareBytes, readableBytes } from '../basics/units.ts';
import { type ClaimObject, type VolumeObject, VOLUMES } from '../kube/resources.ts';
import { classNameOf } from '../storage/claim.ts';
import { isReleased, sizeOf, volumeOf } from '../storage/volume.ts';
import { listed } from './prose.ts';
import type { OptionalReader } from './reader.ts';

/**
 * There can be a PV for every pod. So of the others it keeps only those of the given PVCs, and one for each StorageClass,
 * to show that there are any.
 */
export function readReleased(
  reader: OptionalReader,
  unknown: string,
  alsoOf: readonly ClaimObject[] = [],
): Promise<VolumeObject[] | undefined> {
  const wanted = new Set(alsoOf.map(({ spec }) => spec?.volumeName));
  const seen = new Set<string>();
  const project = (volume: VolumeObject): VolumeObject | undefined => {
    const isFirst = !seen.has(classNameOf(volume));
    seen.add(classNameOf(volume));
    return isFirst || isReleased(volume) || wanted.has(volume.metadata.name) ? volume : undefined;
  };
  return reader.list({ resource: VOLUMES, project }, unknown);
}

/** Such as "the Released PVs a (90Gi) and b (5Gi)". */
export function describeReleased(volumes: readonly VolumeObject[]): string {
  const names = volumes
    .toSorted((a, b) => compareBytes(sizeOf(b), sizeOf(a)))
    .map((volume) => `${volume.metadata.name} (${readableBytes(sizeOf(volume))})`);
  return `the Released ${names.length === 1 ? 'PV' : 'PVs'} ${listed(names)}`;
}

export function isRetained(volume: VolumeObject): boolean {
  return volumeOf(volume).use === 'retained';
}

export function howToFree(isAnyRetained: boolean): string {
  return isAnyRetained
    ? 'If the data in a Released PV is no longer needed, set its persistentVolumeReclaimPolicy to Delete, and the driver deletes the volume. Deleting only the PV frees nothing.'
    : "The driver is to delete such a volume. If the PV stays, read its Events and the provisioner's log.";
}
