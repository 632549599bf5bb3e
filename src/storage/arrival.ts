// How a PVC gets its volume, and whether that still takes room. Reservations, the gate and `explain` all ask here.
import type { ClaimObject } from '../kube/resources.ts';

/**
 * - `named`: the PVC names its PV.
 * - `selector`: it waits for a PV that matches its selector. csi-provisioner makes no volume for such a PVC. In a Velero
 *   restore, a second PVC gets the volume and hands it over later.
 * - `empty`, `clone` and `snapshot`: the driver makes the volume, from nothing, from another PVC or from a snapshot.
 * - `populator`: a volume populator has the driver make the volume for a temporary PVC, and hands it over.
 */
export type Arrival = 'named' | 'selector' | 'empty' | 'clone' | 'snapshot' | 'populator';

export function arrivalOf({ spec }: ClaimObject): Arrival {
  if (spec?.volumeName) return 'named';
  const source = spec?.dataSourceRef ?? spec?.dataSource;
  const isClone = source?.kind === 'PersistentVolumeClaim' && !source.apiGroup;
  const isSnapshot = source?.kind === 'VolumeSnapshot' && source.apiGroup === 'snapshot.storage.k8s.io';
  if (source && !isClone && !isSnapshot) return 'populator';
  if (spec?.selector) return 'selector';
  if (isClone) return 'clone';
  return isSnapshot ? 'snapshot' : 'empty';
}

/** Whether a volume has yet to be made for the PVC. */
export function needsRoom({ arrival }: { arrival: Arrival }): boolean {
  return arrival !== 'named' && arrival !== 'selector';
}
