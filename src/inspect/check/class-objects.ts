// Joins each StorageClass with its capacity objects and with the nodes that its `allowedTopologies` admit.
import { groupBy } from '../../basics/multimap.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { NodeIndex } from '../node-index.ts';
import { type ClassInfo, isFull, type ObjectInfo } from '../sources.ts';

export interface ClassWithObjects extends ClassInfo {
  objects: readonly ObjectInfo[];
  allowed: ReadonlySet<NodeInfo>;
}

export function classesWithObjects(
  classes: readonly ClassInfo[],
  objects: readonly ObjectInfo[],
  nodes: NodeIndex,
): ClassWithObjects[] {
  const objectsByClass = groupBy(objects, ({ className }) => className);
  return classes.map((storageClass) => ({
    ...storageClass,
    objects: objectsByClass.get(storageClass.name) ?? [],
    allowed: nodes.allowedBy(storageClass.allowedTopologies),
  }));
}

/** Whether the StorageClass has objects for the nodes that it allows, and all of those objects are full. */
export function hasNoRoom({ objects, allowed }: ClassWithObjects, nodes: NodeIndex): boolean {
  const isUsable = ({ selector }: ObjectInfo): boolean =>
    nodes.matching(selector).some((node) => allowed.has(node));
  return !objects.some((object) => !isFull(object) && isUsable(object)) && objects.some(isUsable);
}
