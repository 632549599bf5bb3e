// Decides the next write for one pair, by comparing what is wanted with what exists. It is a pure function.
import type { Amounts } from '../../csi/types.ts';
import { controllerOf, type OwnerReference } from '../../kube/resources.ts';
import type { Ownership } from '../../owner/ownership.ts';
import type { Purpose } from '../priorities.ts';
import { isEmpty, type Value } from '../value/value.ts';
import { type CapacityObject, sameAmounts } from '../view/object.ts';
import type { Pair } from '../view/pairs.ts';

export interface DiffInputs {
  /** It is undefined if the pair is not wanted. */
  pair: Pair | undefined;
  /** It is undefined if no number is known. In that case an object's number stays, and so does the primary object. */
  value: Value | undefined;
  /** The pair's objects, with the primary first. */
  objects: readonly CapacityObject[];
  ownership: Ownership;
  skipEmpty: boolean;
}

export type Write = { purpose: Purpose } & (
  | { verb: 'create'; pair: Pair; value: Value; owners: readonly OwnerReference[] }
  /** An update leaves the number or the owners as they are if that field is undefined. */
  | {
      verb: 'update';
      object: CapacityObject;
      value: Value | undefined;
      owners: readonly OwnerReference[] | undefined;
    }
  | { verb: 'delete'; object: CapacityObject }
);

export function diff({ pair, value, objects, ownership, skipEmpty }: DiffInputs): Write | undefined {
  if (!pair) return removeOneOf(objects, 'cleanup');
  if (skipEmpty && isEmpty(value)) return removeOneOf(objects, 'value');

  const [primary] = objects;
  if (!primary) {
    if (!value || value.isProvisional || ownership.state === 'ending') return undefined;
    return { verb: 'create', purpose: 'missing', pair, value, owners: changedOwners([], ownership) ?? [] };
  }

  const owners = changedOwners(primary.owners, ownership);
  if (value && !sameAmounts(primary, value.amounts))
    return { verb: 'update', purpose: 'value', object: primary, value, owners };
  if (owners) return { verb: 'update', purpose: 'owner', object: primary, value: undefined, owners };
  return objects.length > 1 ? removeOneOf(objects.slice(1), 'cleanup') : undefined;
}

// kube-scheduler still uses a deleted object that a finalizer holds, so such an object is set to zero first.
function removeOneOf(objects: readonly CapacityObject[], purpose: Purpose): Write | undefined {
  for (const object of objects) {
    if (object.hasFinalizers && (object.capacity || object.maximumVolumeSize)) {
      const amounts: Amounts = { capacity: 0n, maximumVolumeSize: object.maximumVolumeSize && 0n };
      const value = { amounts, isProvisional: false, headroom: undefined, claims: [] };
      return { verb: 'update', purpose, object, value, owners: undefined };
    }
    if (!object.isTerminating) return { verb: 'delete', purpose, object };
  }
  return undefined;
}

function changedOwners(
  owners: readonly OwnerReference[],
  ownership: Ownership,
): OwnerReference[] | undefined {
  const controller = controllerOf(owners);
  if (ownership.state === 'owned' && controller?.uid !== ownership.owner.uid) {
    // The API server refuses a second controller reference, so the old one is replaced.
    const others = owners.filter((other) => !other.controller && other.uid !== ownership.owner.uid);
    return [...others, ownership.owner];
  }
  if (ownership.state === 'orphaned' && controller && controller.uid === ownership.formerUid) {
    return owners.filter((other) => other !== controller);
  }
  return undefined;
}
