// `status` shows the CSIStorageCapacity objects as rows, with a summary for each StorageClass.
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames } from '../../basics/units.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { sizeOf } from '../../storage/volume.ts';
import type { Breakdown } from '../breakdown.ts';
import type { Caveats } from '../caveats.ts';
import type { FailedRead } from '../reader.ts';
import { isRetained } from '../released.ts';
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
    summarise,
  );
  return { classes: summaries, items, notFound, findings, failures, stoppedPublishers, missing, unchecked };
}

function summarise([storageClass, rows]: [string, StatusRow[]]): ClassSummary {
  // An object that matches no node, such as the autoscaler's, offers no room today.
  const reachable = rows.filter(({ nodes }) => nodes > 0);
  const rooms = (reachable.length > 0 ? reachable : rows).map(roomOf).sort(compareBytes);
  return {
    storageClass,
    segments: rows.length,
    fullSegments: rows.filter(isRowFull).length,
    smallestBytes: rooms[0] ?? 0n,
    medianBytes: rooms[(rooms.length - 1) >> 1] ?? 0n,
    largestBytes: rooms.at(-1) ?? 0n,
  };
}
