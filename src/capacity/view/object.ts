// The fields of a CSIStorageCapacity object that are kept in memory.
import { creationSeconds, type OwnerReference, type StorageCapacityObject } from '../../kube/resources.ts';
import { type Capacity, capacityOf, type PublishedAmounts } from '../../storage/capacity.ts';
import { keyOf } from '../../topology/segment.ts';
import { pairKey } from './pairs.ts';

export interface CapacityObject extends Omit<Capacity, 'className' | 'selector'> {
  /** The key of the object's pair. */
  readonly key: string;
  readonly name: string;
  readonly version: string;
  /** The creation time in seconds since the epoch. */
  readonly createdAt: number;
  /** The object was deleted, but a finalizer holds it. kube-scheduler still sees it. */
  readonly isTerminating: boolean;
  readonly hasFinalizers: boolean;
  readonly owners: readonly OwnerReference[];
}

// An object gets this key if it has no `nodeTopology`, or one with expressions. No segment has the key, so such an
// object is never wanted.
const NO_SEGMENT = '(no segment)';

export function createProjection(): (object: StorageCapacityObject) => CapacityObject {
  // Nearly all objects have the same owners, so they share one copy.
  let shared: { json: string; owners: readonly OwnerReference[] } | undefined;
  return (object) => {
    const { metadata, nodeTopology } = object;
    const { uid, className, capacity, maximumVolumeSize, size, used, deductions } = capacityOf(object);
    const owners = metadata.ownerReferences ?? [];
    const json = JSON.stringify(owners);
    if (shared?.json !== json) shared = { json, owners };
    const isSegment = nodeTopology && !nodeTopology.matchExpressions?.length;
    return {
      key: pairKey(className, isSegment ? keyOf(nodeTopology.matchLabels ?? {}) : NO_SEGMENT),
      name: metadata.name,
      uid,
      version: metadata.resourceVersion,
      createdAt: creationSeconds(metadata),
      isTerminating: metadata.deletionTimestamp !== undefined,
      hasFinalizers: Boolean(metadata.finalizers?.length),
      capacity,
      maximumVolumeSize,
      size,
      used,
      deductions,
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

export function sameAmounts(a: PublishedAmounts, b: PublishedAmounts): boolean {
  return (
    a.capacity === b.capacity &&
    a.maximumVolumeSize === b.maximumVolumeSize &&
    a.size === b.size &&
    a.used === b.used
  );
}
