// Finds the CSIStorageCapacity objects that are left over, and those that contradict each other.
import { groupBy } from '../../basics/multimap.ts';
import { managerName } from '../../storage/labels.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import type { ObjectInfo } from '../sources.ts';
import { describePair, type AuditResults } from './findings.ts';

export function auditObjects(
  objects: readonly ObjectInfo[],
  { nodes, classes }: ClusterSnapshot,
): AuditResults {
  const namesWhere = (isFound: (object: ObjectInfo) => boolean): string[] =>
    objects.filter(isFound).map(({ namespace, name }) => `${namespace}/${name}`);
  const byPair = [
    ...groupBy(
      objects.filter(({ selector }) => selector),
      ({ className, segment }) => describePair(className, segment),
    ),
  ];
  const pairsWhere = (isFound: (sameSegment: ObjectInfo[]) => boolean): string[] =>
    byPair.filter(([, sameSegment]) => sameSegment.length > 1 && isFound(sameSegment)).map(([pair]) => pair);

  const coverings = byPair.flatMap(([pair, [{ className, selector }]]) =>
    nodes.matching(selector).map((node) => ({ pair, place: `${className}/${node.name}` })),
  );
  const overlaps = [...groupBy(coverings, ({ place }) => place).values()].filter((group) => group.length > 1);

  // In local mode, each node has its own manager label. For a long node name, the label's prefix is shortened.
  const localManagers = new Set(nodes.all.map(({ name }) => managerName(name)));
  const isLocal = (manager: string): boolean =>
    localManagers.has(manager) || manager.startsWith(managerName(''));
  const reportingNodes = (sameSegment: ObjectInfo[]): number =>
    new Set(sameSegment.map(({ manager = '' }) => manager).filter(isLocal)).size;

  return {
    'shared-segment': pairsWhere((sameSegment) => reportingNodes(sameSegment) > 1),
    duplicates: pairsWhere((sameSegment) => sameSegment.length > reportingNodes(sameSegment)),
    'overlapping-segments': overlaps.flat().map(({ pair }) => pair),
    'class-gone': namesWhere(({ className }) => !classes.has(className)),
    'nodes-gone': namesWhere(
      ({ selector }) => selector !== undefined && nodes.matching(selector).length === 0,
    ),
    'no-owner': namesWhere(({ owner }) => !owner),
    'no-topology': namesWhere(({ selector }) => !selector),
  };
}
