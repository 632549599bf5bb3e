// The model of a PV.
import { bytesOf } from '../kube/quantity.ts';
import type { VolumeObject } from '../kube/resources.ts';
import { classNameOf } from './claim.ts';

export interface Volume {
  readonly className: string;
  readonly bytes: bigint;
  /**
   * - `available`: it waits for a PVC.
   * - `bound`: a PVC has it, or is about to.
   * - `deleting`: its PVC is gone, and the driver is to delete the volume.
   * - `retained`: its PVC is gone, and it keeps its room until someone deletes it.
   */
  readonly use: 'available' | 'bound' | 'deleting' | 'retained';
}

export function volumeOf(object: VolumeObject): Volume {
  return { className: classNameOf(object), bytes: sizeOf(object), use: useOf(object) };
}

export function sizeOf({ spec }: VolumeObject): bigint {
  return bytesOf(spec?.capacity?.storage) ?? 0n;
}

function useOf({ spec, status }: VolumeObject): Volume['use'] {
  if (status?.phase === 'Available') return 'available';
  if (status?.phase !== 'Released' && status?.phase !== 'Failed') return 'bound';
  return spec?.persistentVolumeReclaimPolicy === 'Delete' ? 'deleting' : 'retained';
}

/** Whether its PVC is gone while its volume still takes room. */
export function isReleased(object: VolumeObject): boolean {
  return ['deleting', 'retained'].includes(useOf(object));
}
