// Reads what Kubernetes' controllers have reported about PVCs, pods and workloads.
import { groupBy } from '../basics/multimap.ts';
import { type EventObject, EVENTS, type Metadata } from '../kube/resources.ts';
import { timeOf } from '../storage/events.ts';
import type { OptionalReader } from './reader.ts';

export { PROVISIONING_FAILED, timeOf } from '../storage/events.ts';

// For more objects than this, one list of all Events of their kind is cheaper than a list for each object.
const MOST_OBJECTS_BY_UID = 10;

/** Resolves with the Events of each object by its UID, oldest first. */
export async function readEventsOf(
  reader: OptionalReader,
  kind: string,
  objects: readonly Metadata[],
  unknown: string,
): Promise<ReadonlyMap<string, readonly EventObject[]>> {
  const byUid = new Map(objects.map((metadata) => [metadata.uid, metadata]));
  const [namespace, another] = new Set(objects.map((metadata) => metadata.namespace));
  const scopes: { namespace?: string; fields: Record<string, string> }[] =
    byUid.size <= MOST_OBJECTS_BY_UID
      ? Array.from(byUid, ([uid, { namespace }]) => ({ namespace, fields: { 'involvedObject.uid': uid } }))
      : [
          {
            namespace: another === undefined ? namespace : undefined,
            fields: { 'involvedObject.kind': kind },
          },
        ];
  const project = (event: EventObject): EventObject | undefined =>
    byUid.has(event.involvedObject.uid ?? '') ? event : undefined;
  const lists = await Promise.all(
    scopes.map((scope) => reader.list({ resource: EVENTS, ...scope, project }, unknown)),
  );
  return byObject(lists.flatMap((events) => events ?? []));
}

export function byObject(events: readonly EventObject[]): ReadonlyMap<string, readonly EventObject[]> {
  return groupBy(
    events.toSorted((a, b) => timeOf(a) - timeOf(b)),
    ({ involvedObject }) => involvedObject.uid ?? '',
  );
}

export function describeEvent({ reason, message }: EventObject): string {
  return [reason, message].filter(Boolean).join(': ');
}
