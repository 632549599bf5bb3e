// Reads the GetCapacity failures that are still going on, from the Events in which the sidecars report them.
import { EVENT_NAMESPACE, isOngoing, ONGOING_LABEL, REASONS } from '../storage/events.ts';
import { DRIVER_LABEL } from '../storage/labels.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import { type EventObject, EVENTS } from '../kube/resources.ts';
import { labelValue } from '../kube/selectors.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { labelsOfKey } from '../topology/segment.ts';
import type { ClusterReader } from './reader.ts';
import type { ClassInfo } from './sources.ts';
import { compareNames } from '../basics/units.ts';

/** This is part of the JSON output. */
export interface DriverFailure {
  driver: string;
  storageClass: string;
  /** In local mode, the node whose sidecar reports it. */
  node: string | null;
  since: string | null;
  message: string;
}

export const FAILURE_EVENTS: WatchSpec<EventObject, EventObject> = {
  resource: EVENTS,
  namespace: EVENT_NAMESPACE,
  labels: { [ONGOING_LABEL]: 'true' },
  project: (event) => (event.reason === REASONS.failing ? event : undefined),
};

export function readFailureEvents(reader: ClusterReader): Promise<EventObject[] | undefined> {
  return reader.ifPermitted.list(FAILURE_EVENTS, 'whether a driver is failing');
}

/** Either list is undefined if the user may not read it. */
export function failuresOf(
  events: readonly EventObject[] | undefined,
  classes: readonly ClassInfo[] | undefined,
): DriverFailure[] {
  // Matching by UID keeps a StorageClass from inheriting the failure of a deleted one with the same name.
  const byUid = new Map(classes?.map((storageClass) => [storageClass.uid, storageClass]));
  const now = Date.now();
  return (events ?? [])
    .flatMap((event) => {
      const { name = '', uid = '' } = event.involvedObject;
      const driver = classes ? byUid.get(uid)?.provisioner : event.metadata.labels?.[DRIVER_LABEL];
      if (driver === undefined || !isOngoing(event, now)) return [];
      return {
        driver,
        storageClass: name,
        node: event.source?.host ?? null,
        since: event.firstTimestamp ?? null,
        message: event.message ?? '',
      };
    })
    .sort((a, b) => compareNames(a.storageClass, b.storageClass) || compareNames(a.node ?? '', b.node ?? ''));
}

export function describeFailure({ storageClass, node, message }: DriverFailure): string {
  return `${storageClass}${node === null ? '' : ` on ${node}`}: ${message}`;
}

/** The Event lists the failing segments if they are few. Otherwise any node may be among them. */
export function mayConcern({ node, message }: DriverFailure, { name, labels }: NodeInfo): boolean {
  if (node !== null) return node === name;
  const [, count, list] =
    /^GetCapacity fails for (\d+) of \d+ segments? \((.*?)\) since /.exec(message) ?? [];
  const segments = list?.split('; ').filter((segment) => segment.includes('=')) ?? [];
  const hasNode = (segment: string): boolean =>
    Object.entries(labelsOfKey(segment)).every(([key, value]) => labelValue(labels, key) === value);
  return segments.length !== Number(count) || segments.some(hasNode);
}
