// Writes one Event, for the sidecar or the gate. The caller chooses its name, so that a repeat never makes a second one.
import { printable, timestamp } from '../../basics/text.ts';
import type { Api } from '../../kube/client/api.ts';
import { unlessNotFound } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { EVENTS, STORAGE_CLASSES } from '../../kube/resources.ts';
import type { Labels } from '../../kube/selectors.ts';
import { EVENT_NAMESPACE } from '../../storage/events.ts';

/** A pod or, if it has no namespace, a StorageClass. */
export interface EventSubject {
  namespace?: string | undefined;
  name: string;
  uid: string;
}

export interface NewEvent {
  name: string;
  labels?: Labels | undefined;
  subject: EventSubject;
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
  source: { component: string; host?: string | undefined };
  at: Date | number;
  /** When it first happened, and how often it has since. By default this is the first time. */
  since?: Date;
  count?: number;
}

const POD = { apiVersion: 'v1', kind: 'Pod' };
const STORAGE_CLASS = { apiVersion: STORAGE_CLASSES.apiVersion, kind: 'StorageClass' };
const LONGEST_MESSAGE = 1000;

/** Unless it `replaces` an Event of the same name, it fails with a conflict if there is one. */
export async function writeEvent(
  api: Pick<Api, 'write'>,
  { name, labels, subject, type, reason, message, source, at, since, count = 1 }: NewEvent,
  { replaces = false, leadership }: { replaces?: boolean; leadership?: Leadership } = {},
): Promise<void> {
  const { namespace, uid } = subject;
  const body = {
    apiVersion: EVENTS.apiVersion,
    kind: 'Event',
    metadata: { name, labels },
    involvedObject: { ...(namespace ? POD : STORAGE_CLASS), namespace, name: subject.name, uid },
    type,
    reason,
    message: printable(message).slice(0, LONGEST_MESSAGE),
    source,
    firstTimestamp: timestamp(since ?? at),
    lastTimestamp: timestamp(at),
    count,
  };
  const events = { resource: EVENTS, namespace: namespace ?? EVENT_NAMESPACE };
  if (replaces && (await unlessNotFound(api.write('patch', { ...events, name }, body, leadership)))) return;
  await api.write('create', events, body, leadership);
}
