// `status` shows the CSIStorageCapacity objects as rows, with a summary for each StorageClass.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, greatest } from '../../basics/units.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { poolOf } from '../../storage/storage-class.ts';
import { sizeOf } from '../../storage/volume.ts';
import type { Breakdown } from '../breakdown.ts';
import type { Caveats } from '../caveats.ts';
import type { FailedRead } from '../reader.ts';
import { isRetained } from '../released.ts';
import type { ClusterSnapshot } from '../snapshot.ts';
import { isFull } from '../sources.ts';
import type { StatusBackground } from './background.ts';
import { type PublishedState, select, type StatusOptions } from './selection.ts';

export interface StatusFacts extends PublishedState, StatusBackground {
  missing: FailedRead[];
}

/** This is the JSON output, in which a bigint becomes a string. */
export interface Status extends Caveats, Pick<StatusBackground, 'findings' | 'notFound'> {
  classes: ClassSummary[];
  items: StatusRow[];
}

export interface StatusRow {
  namespace: string;
  name: string;
  driver: string | null;
  managedBy: string | null;
  storageClass: string;
  /** A label selector. An empty one matches every node, and null matches none. */
  segment: string | null;
  nodes: number;
  capacityBytes: bigint | null;
  maximumVolumeSizeBytes: bigint | null;
  /** The largest PVC that the scheduler would place here. */
  largestVolumeBytes: bigint;
  /** These two are null unless the size is declared. */
  sizeBytes: bigint | null;
  usedBytes: bigint | null;
  /** It is null for an object without `capacity`. */
  breakdown: Breakdown | null;
  /** The PVs that take room here although their PVC is gone. It is null if the PVs were not read. */
  released: { name: string; bytes: bigint; isRetained: boolean }[] | null;
}

export interface ClassSummary {
  storageClass: string;
  segments: number;
  fullSegments: number;
  smallestBytes: bigint;
  medianBytes: bigint;
  largestBytes: bigint;
  /** Like `largestBytes`, but also of the nodes that `--node` leaves out. */
  largestAnywhereBytes: bigint;
  /** The sums over the segments. They are null unless the size is declared. */
  sizeBytes: bigint | null;
  usedBytes: bigint | null;
  /** The StorageClasses of its pool, including itself. They all draw on the same room. */
  pool: { name: string; storageClasses: string[] } | null;
}

/** Some publishers set only `maximumVolumeSize`. */
export function roomOf(row: StatusRow): bigint {
  return row.capacityBytes ?? row.largestVolumeBytes;
}

export function isRowFull(row: StatusRow): boolean {
  return isFull({ capacity: row.capacityBytes ?? undefined, maximumVolumeSize: row.largestVolumeBytes });
}

export function status(facts: StatusFacts, options: StatusOptions): Status {
  const { breakdowns, stoppedPublishers, findings, notFound, missing, unchecked } = facts;
  const cluster = facts.cluster.with({ volumes: facts.volumes });
  const { objects, failures } = select(facts, options);
  const items = objects
    .map((object) => ({
      namespace: object.namespace,
      name: object.name,
      driver: cluster.driverOf(object) ?? null,
      managedBy: object.manager ?? null,
      storageClass: object.className,
      segment: object.segment ?? null,
      nodes: cluster.nodes.matching(object.selector).length,
      capacityBytes: object.capacity ?? null,
      maximumVolumeSizeBytes: object.maximumVolumeSize ?? null,
      largestVolumeBytes: largestVolumeOf(object),
      sizeBytes: object.size ?? null,
      usedBytes: object.used ?? null,
      breakdown: breakdowns.of(object) ?? null,
      released: facts.volumes
        ? cluster
            .releasedIn(object)
            .map((pv) => ({ name: pv.metadata.name, bytes: sizeOf(pv), isRetained: isRetained(pv) }))
        : null,
    }))
    .sort(
      (a, b) =>
        compareNames(a.storageClass, b.storageClass) || compareNames(a.segment ?? '', b.segment ?? ''),
    );
  const summaries = Array.from(
    groupBy(items, (row) => row.storageClass),
    ([name, rows]) => ({ ...summarise(name, rows), ...surroundingsOf(name, rows, cluster, options) }),
  );
  return { classes: summaries, items, notFound, findings, failures, stoppedPublishers, missing, unchecked };
}

type Surroundings = Pick<ClassSummary, 'largestAnywhereBytes' | 'pool'>;

/** What the filters must not hide. */
function surroundingsOf(
  name: string,
  rows: StatusRow[],
  cluster: ClusterSnapshot,
  { node }: StatusOptions,
): Surroundings {
  const own = cluster.classes.get(name);
  const sharing = [...cluster.classes.values()].filter((other) => own && poolOf(other) === poolOf(own));
  const storageClasses = sharing.map((each) => each.name).sort(compareNames);
  const others =
    node === undefined
      ? []
      : cluster.objectsOf(name).filter(({ selector }) => cluster.nodes.matching(selector).length > 0);
  return {
    largestAnywhereBytes:
      greatest([...roomsOf(rows), ...others.map((object) => object.capacity ?? largestVolumeOf(object))]) ??
      0n,
    pool:
      own?.settings.pool !== undefined && sharing.length > 1
        ? { name: own.settings.pool, storageClasses }
        : null,
  };
}

function roomsOf(rows: StatusRow[]): bigint[] {
  // An object that matches no node, such as the autoscaler's, offers no room today.
  const reachable = rows.filter(({ nodes }) => nodes > 0);
  return (reachable.length > 0 ? reachable : rows).map(roomOf).sort(compareBytes);
}

function summarise(storageClass: string, rows: StatusRow[]): Omit<ClassSummary, keyof Surroundings> {
  const rooms = roomsOf(rows);
  const total = (field: 'sizeBytes' | 'usedBytes'): bigint | null =>
    rows.reduce<bigint | null>((all, row) => (row[field] === null ? all : (all ?? 0n) + row[field]), null);
  return {
    storageClass,
    segments: rows.length,
    fullSegments: rows.filter(isRowFull).length,
    smallestBytes: rooms[0] ?? 0n,
    medianBytes: rooms[(rooms.length - 1) >> 1] ?? 0n,
    largestBytes: rooms.at(-1) ?? 0n,
    sizeBytes: total('sizeBytes'),
    usedBytes: total('usedBytes'),
  };
}
