// Records Events on pods. The permission for it is optional, so without it the gate says so once and goes on.
import { hash, randomUUID } from 'node:crypto';
import PQueue from 'p-queue';
import type { Clock } from '../basics/clock.ts';
import { messageOf } from '../basics/errors.ts';
import type { Log } from '../basics/log.ts';
import type { Api } from '../kube/client/api.ts';
import { hasStatus } from '../kube/client/errors.ts';
import { GATE_NAME } from '../storage/gate-marks.ts';
import { type EventSubject, type NewEvent, writeEvent } from '../telemetry/events/writer.ts';

export interface GateEvent extends Pick<NewEvent, 'type' | 'reason' | 'message'> {
  /** The subject gets one Event for each topic, however often it is recorded, and by whichever replica. */
  topic?: string;
}

/** An Event expires after an hour. While it exists, the API server refuses it a second time. */
const REPEAT_MS = 10 * 60_000;
const RETRY_MS = 60_000;

export class PodEvents {
  private readonly queue = new PQueue({ concurrency: 2 });
  /** The names of the Events that are queued, or too recent to be written again. This is what bounds the queue. */
  private readonly recent = new Set<string>();
  private isFailing = false;

  constructor(
    private readonly context: { api: Pick<Api, 'write'>; clock: Clock; log: Log; wallTime(): number },
  ) {}

  record({ namespace, name, uid }: EventSubject, { topic = randomUUID(), ...words }: GateEvent): void {
    const eventName = `${GATE_NAME}.${hash('sha256', `${uid} ${topic}`).slice(0, 32)}`;
    if (this.recent.has(eventName)) return;
    this.recent.add(eventName);
    const event = {
      ...words,
      name: eventName,
      subject: { namespace, name, uid },
      source: { component: GATE_NAME },
      at: this.context.wallTime(),
    };
    void this.queue.add(async () => this.forget(eventName, await this.write(event)));
  }

  /** Returns how long to wait before writing it again. */
  private async write(event: NewEvent): Promise<number> {
    try {
      await writeEvent(this.context.api, event);
    } catch (error) {
      if (!hasStatus(error, 409)) {
        const { namespace, name: pod } = event.subject;
        if (!this.isFailing)
          this.context.log.warn('could not record an Event', { namespace, pod, cause: messageOf(error) });
        this.isFailing = true;
        return hasStatus(error, 403) ? REPEAT_MS : RETRY_MS;
      }
    }
    this.isFailing = false;
    return REPEAT_MS;
  }

  private forget(name: string, afterMs: number): void {
    this.context.clock.after(afterMs, () => this.recent.delete(name));
  }
}
