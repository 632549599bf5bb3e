// Finds out whether a scheduler really calls the gate's extender. A scheduler that is configured for it calls it for
// every pod, so a pod that was scheduled long after the last call shows that its scheduler does not.
import { type EventObject, EVENTS, LEASES } from '../../kube/resources.ts';
import { DEFAULT_SCHEDULER } from '../../scheduling/pod.ts';
import {
  GATE_EXTENDER_CALLED_AT,
  GATE_NAMESPACE,
  SECOND_SCHEDULER,
  SECOND_SCHEDULER_LEASE,
} from '../../storage/gate-marks.ts';
import { timeOf } from '../events.ts';
import type { InstalledGate } from '../gate-status.ts';
import type { ClusterReader } from '../reader.ts';

/** This is part of the JSON output. */
export interface ExtenderUse {
  /** It is null if no scheduler has ever called it. */
  lastCalledAt: string | null;
  /** The schedulers that should call it, and have placed pods since then without doing so. */
  bypassedBy: string[];
}

// The gate records a call only once a minute, and the scheduler may wait ten minutes for volumes before it binds a pod.
const SLACK_MS = 12 * 60_000;

/** Resolves with null if no gate is known to be installed. */
export async function readExtenderUse(
  reader: ClusterReader,
  { annotations }: InstalledGate,
): Promise<ExtenderUse | null> {
  if (!annotations) return null;
  const lastCalledAt = annotations[GATE_EXTENDER_CALLED_AT] ?? '';
  const overdueAt = Date.parse(lastCalledAt) + SLACK_MS;
  if (Number.isNaN(overdueAt)) return { lastCalledAt: null, bypassedBy: [] };
  if (Date.now() < overdueAt) return { lastCalledAt, bypassedBy: [] };
  const unknown = 'whether pods are scheduled without the extender';
  const project = (event: EventObject): string | undefined =>
    timeOf(event) > overdueAt ? (event.source?.component ?? event.reportingComponent) : undefined;
  const namespace = annotations[GATE_NAMESPACE];
  const [schedulers, secondScheduler] = await Promise.all([
    reader.ifPossible.list({ resource: EVENTS, fields: { reason: 'Scheduled' }, project }, unknown),
    namespace &&
      reader.ifPossible.get({ resource: LEASES, namespace, name: SECOND_SCHEDULER_LEASE }, unknown),
  ]);
  // Beside a second scheduler, the cluster's own is not meant to call the extender.
  const expected = secondScheduler ? [SECOND_SCHEDULER] : [DEFAULT_SCHEDULER, SECOND_SCHEDULER];
  return { lastCalledAt, bypassedBy: expected.filter((name) => schedulers?.includes(name)) };
}
