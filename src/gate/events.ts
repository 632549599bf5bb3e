// Records Events on pods. The permission for it is optional, so without it the gate says so once and goes on.
import { hash, randomUUID } from 'node:crypto';
import PQueue from 'p-queue';
import { messageOf } from '../basics/errors.ts';
import type { Log } from '../basics/log.ts';
import { printable, timestamp } from '../basics/text.ts';
import type { Api } from '../kube/client/api.ts';
import { hasStatus } from '../kube/client/errors.ts';
import { EVENTS, STORAGE_CLASSES } from '../kube/resources.ts';
import { EVENT_NAMESPACE } from '../storage/events.ts';
import { GATE_NAME } from '../storage/gate-marks.ts';

/** A pod or, if it has no namespace, a StorageClass. */
export interface EventSubject {
  namespace?: string;
  name: string;
  uid: string;
}

export interface GateEvent {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
  /** The subject gets one Event for each topic, however often it is recorded, and by whichever replica. */
  topic?: string;
}

const POD = { apiVersion: 'v1', kind: 'Pod' };
const STORAGE_CLASS = { apiVersion: STORAGE_CLASSES.apiVersion, kind: 'StorageClass' };
const LONGEST_MESSAGE = 1000;
const MOST_QUEUED = 1000;

export class PodEvents {
  private readonly queue = new PQueue({ concurrency: 2 });
  private wasForbidden = false;

  constructor(private readonly context: { api: Pick<Api, 'write'>; log: Log; wallTime(): number }) {}

  record({ namespace, name, uid }: EventSubject, { topic = randomUUID(), ...event }: GateEvent): void {
    const { api, log } = this.context;
    const now = timestamp(this.context.wallTime());
    const body = {
      apiVersion: EVENTS.apiVersion,
      kind: 'Event',
      metadata: { name: `${GATE_NAME}.${hash('sha256', `${uid} ${topic}`).slice(0, 32)}` },
      involvedObject: { ...(namespace ? POD : STORAGE_CLASS), namespace, name, uid },
      ...event,
      message: printable(event.message).slice(0, LONGEST_MESSAGE),
      source: { component: GATE_NAME },
      firstTimestamp: now,
      lastTimestamp: now,
      count: 1,
    };
    if (this.queue.size >= MOST_QUEUED) return;
    this.queue
      .add(() => api.write('create', { resource: EVENTS, namespace: namespace ?? EVENT_NAMESPACE }, body))
      .catch((error: unknown) => {
        if (hasStatus(error, 409)) return;
        const isRepeat = this.wasForbidden && hasStatus(error, 403);
        this.wasForbidden = hasStatus(error, 403);
        if (!isRepeat)
          log.warn('could not record an Event', { namespace, pod: name, cause: messageOf(error) });
      });
  }
}
