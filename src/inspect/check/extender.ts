// Finds out whether the second scheduler runs, and whether a scheduler really calls the gate's extender. One that is
// configured for it calls it for every pod, so a pod that was scheduled long after the last call shows that it does not.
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
import { endOf } from '../leases.ts';
import type { ClusterReader } from '../reader.ts';
import { resourceOf } from '../workloads.ts';

/** This is part of the JSON output. */
export interface ExtenderUse {
  /** It is null if no scheduler has ever called it. */
  lastCalledAt: string | null;
  /** The schedulers that should call it, and have placed pods without doing so. */
  bypassedBy: string[];
}

// The gate records a call only once a minute, and the scheduler may wait ten minutes for volumes before it binds a pod.
const SLACK_MS = 12 * 60_000;
const UNKNOWN = 'whether pods are scheduled with the extender';

export async function readSchedulers(
  reader: ClusterReader,
  { annotations, createdAt }: InstalledGate,
): Promise<{ extender: ExtenderUse | null; schedulerProblems: string[] }> {
  if (!annotations) return { extender: null, schedulerProblems: [] };
  const second = await readSecondScheduler(reader, annotations[GATE_NAMESPACE]);
  const lastCalledAt = annotations[GATE_EXTENDER_CALLED_AT] ?? '';
  const wasCalled = !Number.isNaN(Date.parse(lastCalledAt));
  // Beside a second scheduler, the cluster's own is not meant to call the extender. Nor is it before a first call.
  const expected = [
    ...(wasCalled && !second.hasRun ? [DEFAULT_SCHEDULER] : []),
    ...(wasCalled || second.hasRun ? [SECOND_SCHEDULER] : []),
  ];
  // The gate records the first call without delay.
  const overdueAt = wasCalled ? Date.parse(lastCalledAt) + SLACK_MS : Date.parse(createdAt ?? '');
  const active =
    expected.length > 0 && Date.now() >= overdueAt ? await readActiveSince(reader, overdueAt) : [];
  const bypassedBy = expected.filter((name) => active.includes(name));
  return {
    extender: { lastCalledAt: wasCalled ? lastCalledAt : null, bypassedBy },
    schedulerProblems: second.problems,
  };
}

/** The names of the schedulers that have placed a pod after this time. */
async function readActiveSince(reader: ClusterReader, time: number): Promise<string[]> {
  const project = (event: EventObject): string | undefined =>
    timeOf(event) > time ? (event.source?.component ?? event.reportingComponent) : undefined;
  return (
    (await reader.ifPossible.list({ resource: EVENTS, fields: { reason: 'Scheduled' }, project }, UNKNOWN)) ??
    []
  );
}

async function readSecondScheduler(
  reader: ClusterReader,
  namespace: string | undefined,
): Promise<{ hasRun: boolean; problems: string[] }> {
  if (!namespace) return { hasRun: false, problems: [] };
  // Its Deployment and its Lease have the same name.
  const place = { namespace, name: SECOND_SCHEDULER_LEASE };
  const lease = await reader.ifPossible.get({ resource: LEASES, ...place }, UNKNOWN);
  const end =
    typeof lease === 'object' ? endOf(lease, Date.now())?.how : lease ? undefined : 'does not exist';
  // The Lease stays when the scheduler is removed.
  const deployment =
    end && (await reader.ifPossible.get({ resource: resourceOf('Deployment'), ...place }, UNKNOWN));
  const problems =
    typeof deployment === 'object' ? [`Its Lease ${namespace}/${place.name} ${end ?? ''}.`] : [];
  return { hasRun: lease !== undefined, problems };
}
