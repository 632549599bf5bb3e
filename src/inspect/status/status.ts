// `status`: the capacity objects as rows, with a summary for each class.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames } from '../../basics/units.ts';
import { matches } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../scheduling/room.ts';
import type { Caveats } from '../caveats.ts';
import { NodeIndex } from '../node-index.ts';
import { byName, type ClassInfo, driverOf, NotFound, type ObjectInfo } from '../sources.ts';

export interface StatusFacts extends Caveats {
  nodes: NodeInfo[];
  classes: ClassInfo[];
  objects: ObjectInfo[];
}

export interface StatusFilter {
  driver?: string;
  className?: string;
  node?: string;
}

/** This is the JSON output, in which a bigint becomes a string. */
export interface Status extends Caveats {
  classes: ClassSummary[];
  items: StatusRow[];
}

export interface StatusRow {
  namespace: string;
  name: string;
  driver: string | null;
  managedBy: string | null;
  storageClass: string;
  /** A label selector. Empty matches every node, and null none. */
  segment: string | null;
  nodes: number;
  capacityBytes: bigint | null;
  maximumVolumeSizeBytes: bigint | null;
  /** The largest claim that the scheduler would place here. */
  largestVolumeBytes: bigint;
}

export interface ClassSummary {
  storageClass: string;
  segments: number;
  fullSegments: number;
  smallestBytes: bigint;
  medianBytes: bigint;
  largestBytes: bigint;
}

/** Some producers set only `maximumVolumeSize`. */
export function roomOf(row: StatusRow): bigint {
  return row.capacityBytes ?? row.largestVolumeBytes;
}

export function isFull(row: StatusRow): boolean {
  return row.largestVolumeBytes <= 0n || row.capacityBytes === 0n;
}

export function status(facts: StatusFacts, filter: StatusFilter): Status {
  const classes = byName(facts.classes);
  const index = new NodeIndex(facts.nodes);
  const node = facts.nodes.find(({ name }) => name === filter.node);
  if (filter.node !== undefined && !node)
    throw new NotFound(`there is no node named "${filter.node}"; see "kubectl get nodes"`);

  const items = facts.objects
    .filter((object) => filter.driver === undefined || driverOf(object, classes) === filter.driver)
    .filter((object) => filter.className === undefined || object.className === filter.className)
    .filter(({ selector }) => !node || (selector && matches(node.labels, selector)))
    .map((object) => ({
      namespace: object.namespace,
      name: object.name,
      driver: driverOf(object, classes) ?? null,
      managedBy: object.manager ?? null,
      storageClass: object.className,
      segment: object.segment ?? null,
      nodes: index.matching(object.selector).length,
      capacityBytes: object.capacity ?? null,
      maximumVolumeSizeBytes: object.maximumVolumeSize ?? null,
      largestVolumeBytes: limitOf(object) ?? 0n,
    }))
    .sort(
      (a, b) =>
        compareNames(a.storageClass, b.storageClass) || compareNames(a.segment ?? '', b.segment ?? ''),
    );
  const failures = facts.failures
    .filter(({ driver }) => driver === (filter.driver ?? driver))
    .filter(({ storageClass }) => storageClass === (filter.className ?? storageClass))
    .filter((failure) => !node || failure.node === null || failure.node === node.name);
  return {
    classes: Array.from(
      groupBy(items, (row) => row.storageClass),
      summarise,
    ),
    items,
    failures,
    missing: facts.missing,
  };
}

function summarise([storageClass, rows]: [string, StatusRow[]]): ClassSummary {
  // An object that matches no node, such as the autoscaler's, offers no room today.
  const reachable = rows.filter(({ nodes }) => nodes > 0);
  const rooms = (reachable.length > 0 ? reachable : rows).map(roomOf).sort(compareBytes);
  return {
    storageClass,
    segments: rows.length,
    fullSegments: rows.filter(isFull).length,
    smallestBytes: rooms[0] ?? 0n,
    medianBytes: rooms[(rooms.length - 1) >> 1] ?? 0n,
    largestBytes: rooms.at(-1) ?? 0n,
  };
}
