// Writes the Events of a StorageClass. An Event's name is derived from its reason, so a report replaces the previous
// one.
import { hash } from 'node:crypto';
import type { DriverClass } from '../../capacity/view/classes.ts';
import { EVENT_NAMESPACE, ONGOING_LABEL, REASONS } from '../../storage/events.ts';
import { type Identity, labelsOf } from '../../capacity/view/identity.ts';
import type { Api } from '../../kube/client/api.ts';
import { hasStatus, unlessNotFound } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { slug } from '../../kube/names.ts';
import { type EventObject, EVENTS, type Target } from '../../kube/resources.ts';
import { type NewEvent, writeEvent } from './writer.ts';

type Reason = (typeof REASONS)[keyof typeof REASONS];

export interface Report {
  reason: Reason;
  message: string;
  since: Date;
  /** How often it has been reported since then. */
  count: number;
}

const COMPONENT = 'csi-capacity';
const LONGEST_READABLE_PART = 120;

export class Recorder {
  constructor(
    private readonly api: Api,
    private readonly identity: Identity,
    /** The name of this node. It is set only in local mode. */
    private readonly nodeName: string | undefined,
    private readonly leadership: Leadership,
  ) {}

  async record(storageClass: DriverClass, { reason, ...report }: Report): Promise<void> {
    const isFailure = reason === REASONS.failing;
    const event: NewEvent = {
      ...report,
      name: this.nameOf(storageClass, reason),
      labels: isFailure ? { ...labelsOf(this.identity), [ONGOING_LABEL]: 'true' } : undefined,
      subject: storageClass,
      type: reason === REASONS.recovered ? 'Normal' : 'Warning',
      reason,
      source: { component: COMPONENT, host: reason === REASONS.badAnnotation ? undefined : this.nodeName },
      at: new Date(),
    };
    await writeEvent(this.api, event, { replaces: true, leadership: this.leadership });
  }

  /**
   * Whether an earlier leader has left an ongoing failure. Without permission to read Events, this marks any such
   * failure as ended, and returns false.
   */
  async findsFailure(storageClass: DriverClass): Promise<boolean> {
    try {
      const target = this.failureOf(storageClass);
      const event = await unlessNotFound(this.api.get(target, this.leadership));
      return event?.metadata.labels?.[ONGOING_LABEL] !== undefined;
    } catch (error) {
      if (!hasStatus(error, 403)) throw error;
    }
    await this.endFailure(storageClass).catch((error: unknown) => {
      // With no permission at all, nothing has been recorded.
      if (!hasStatus(error, 403)) throw error;
    });
    return false;
  }

  /** Removes the label that marks the failure as ongoing. The Event itself stays, as history. */
  async endFailure(storageClass: DriverClass): Promise<void> {
    const target = this.failureOf(storageClass);
    const patch = { metadata: { labels: { [ONGOING_LABEL]: null } } };
    await unlessNotFound(this.api.write('patch', target, patch, this.leadership));
  }

  private failureOf(storageClass: DriverClass): Target<EventObject> {
    return { resource: EVENTS, namespace: EVENT_NAMESPACE, name: this.nameOf(storageClass, REASONS.failing) };
  }

  private nameOf({ name, uid }: DriverClass, reason: Reason): string {
    // A bad annotation is the same on every node, so all copies share one Event.
    const { namespace, manager } = this.identity;
    const hashed = [uid, reason, ...(reason === REASONS.badAnnotation ? [] : [namespace, manager])];
    const suffix = hash('sha256', JSON.stringify(hashed)).slice(0, 16);
    const readable = slug(name.slice(0, LONGEST_READABLE_PART));
    return `${readable}.${suffix}`;
  }
}
