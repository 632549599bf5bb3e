// The fields of a CSIStorageCapacity object that are kept in memory.
import { bytesOf } from '../../kube/quantity.ts';
import { creationSeconds, type OwnerReference, type StorageCapacityObject } from '../../kube/resources.ts';
import { keyOf } from '../../topology/segment.ts';
import { DEDUCTED, type Deductions, parseDeductions } from '../../storage/deductions.ts';
import { pairKey } from './pairs.ts';

export interface CapacityObject {
  /** The key of the object's pair. */
  readonly key: string;
  readonly name: string;
  readonly uid: string;
  readonly version: string;
  /** The creation time in seconds since the epoch. */
  readonly createdAt: number;
  /** The object was deleted, but a finalizer holds it. kube-scheduler still sees it. */
  readonly isTerminating: boolean;
  readonly hasFinalizers: boolean;
  readonly capacity: bigint | undefined;
  readonly maximumVolumeSize: bigint | undefined;
  readonly deductions: Deductions | undefined;
  readonly owners: readonly OwnerReference[];
}

// An object gets this key if it has no `nodeTopology`, or one with expressions. No segment has the key, so such an
// object is never wanted.
const NO_SEGMENT = '(no segment)';

export function createProjection(): (object: StorageCapacityObject) => CapacityObject {
  // Nearly all objects have the same owners, so they share one copy.
  let shared: { json: string; owners: readonly OwnerReference[] } | undefined;
  return ({ metadata, storageClassName, nodeTopology, capacity, maximumVolumeSize }) => {
    const owners = metadata.ownerReferences ?? [];
    const json = JSON.stringify(owners);
    if (shared?.json !== json) shared = { json, owners };
    const isSegment = nodeTopology && !nodeTopology.matchExpressions?.length;
    const note = metadata.annotations?.[DEDUCTED];
    return {
      key: pairKey(storageClassName, isSegment ? keyOf(nodeTopology.matchLabels ?? {}) : NO_SEGMENT),
      name: metadata.name,
      uid: metadata.uid,
      version: metadata.resourceVersion,
      createdAt: creationSeconds(metadata),
      isTerminating: metadata.deletionTimestamp !== undefined,
      hasFinalizers: Boolean(metadata.finalizers?.length),
      capacity: bytesOf(capacity),
      maximumVolumeSize: bytesOf(maximumVolumeSize),
      deductions: note === undefined ? undefined : parseDeductions(note, bytesOf(capacity)),
      owners: shared.owners,
    };
  };
}

/**
 * Sorts a pair's duplicate objects so that the one to keep, the primary, comes first. The order depends only on the
 * objects, so every replica keeps the same one.
 */
export function primaryFirst(a: CapacityObject, b: CapacityObject): number {
  return (
    Number(a.isTerminating) - Number(b.isTerminating) ||
    a.createdAt - b.createdAt ||
    (a.name < b.name ? -1 : 1)
  );
}

type Sized = Pick<CapacityObject, 'capacity' | 'maximumVolumeSize'>;

export function sameAmounts(a: Sized, b: Sized): boolean {
  return a.capacity === b.capacity && a.maximumVolumeSize === b.maximumVolumeSize;
}
