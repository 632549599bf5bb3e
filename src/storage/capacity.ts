// The model of a CSIStorageCapacity object.
import { bytesOf } from '../kube/quantity.ts';
import type { StorageCapacityObject } from '../kube/resources.ts';
import { type Term, termOfSelector } from '../kube/selectors.ts';
import { DEDUCTED, type Deductions, parseDeductions } from './deductions.ts';
import { SIZE, USED } from './sizes.ts';
import type { StorageClass } from './storage-class.ts';

export interface PublishedAmounts {
  readonly capacity: bigint | undefined;
  readonly maximumVolumeSize: bigint | undefined;
  /** These two are set if the number comes from a declared size. */
  readonly size?: bigint | undefined;
  readonly used?: bigint | undefined;
}

export interface Capacity extends PublishedAmounts {
  readonly uid: string;
  readonly className: string;
  /** An object without a selector matches no node, and an empty selector matches all nodes. */
  readonly selector: Term | undefined;
  /** What the sidecar subtracted. It writes this only if it makes reservations or the headroom is above zero. */
  readonly deductions: Deductions | undefined;
}

export function capacityOf(object: StorageCapacityObject): Capacity {
  const { metadata, storageClassName, nodeTopology } = object;
  const capacity = bytesOf(object.capacity);
  const note = metadata.annotations?.[DEDUCTED];
  return {
    uid: metadata.uid,
    className: storageClassName,
    selector: nodeTopology && termOfSelector(nodeTopology),
    capacity,
    maximumVolumeSize: bytesOf(object.maximumVolumeSize),
    size: bytesOf(metadata.annotations?.[SIZE]),
    used: bytesOf(metadata.annotations?.[USED]),
    deductions: note === undefined ? undefined : parseDeductions(note, capacity),
  };
}

/** The number that the scheduler compares each PVC with. */
export function limitOf({ maximumVolumeSize, capacity }: PublishedAmounts): bigint | undefined {
  return maximumVolumeSize ?? capacity;
}

/** The largest PVC that the scheduler would admit. It is zero if there is no object, or if that has no number. */
export function largestVolumeOf(object: PublishedAmounts | undefined): bigint {
  return (object && limitOf(object)) ?? 0n;
}

export function headroomIn(
  { capacity, deductions }: Pick<Capacity, 'capacity' | 'deductions'>,
  storageClass: StorageClass | undefined,
): bigint {
  // A zero stays a zero when the headroom changes, so the object is not rewritten and its annotation may be old.
  return (capacity === 0n && storageClass ? storageClass.settings.headroom : deductions?.headroom) ?? 0n;
}
