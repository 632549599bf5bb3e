// What the scheduler said when it last refused a pod.
import type { PodObject } from '../../../kube/resources.ts';
import { gateRefusalOf, REFUSAL_MARK } from '../../../storage/gate-marks.ts';

export interface SchedulerRefusal {
  message: string;
  /** The scheduler found no node. Otherwise it failed for another reason, such as a binding that timed out. */
  isAboutNodes: boolean;
  /** The reasons that `explain` does not check, or does not check for every node. */
  unmodelled: string[];
  /** The part of the message that the placement gate wrote, as a webhook or as an extender. */
  ofGate: string | undefined;
}

const VOLUME_TIE =
  /didn't match PersistentVolume's node affinity|had volume node affinity conflict|had no available volume zone/;

// If the scheduler gave only these reasons and they no longer hold, the cluster has changed and it will try again.
const MODELLED = [
  /did not have enough free storage/,
  /didn't find available persistent volumes to bind/,
  VOLUME_TIE,
  /didn't match Pod's node affinity|didn't satisfy plugin\(s\) \[NodeAffinity\]/,
  /had (untolerated )?taint/,
  /were unschedulable/,
  /pod has unbound immediate PersistentVolumeClaims/,
  /^persistentvolumeclaim "[^"]*" not found|^waiting for ephemeral volume controller/,
  /^no nodes available to schedule pods/,
  new RegExp(REFUSAL_MARK),
];

export function lastRefusalOf(pod: PodObject): SchedulerRefusal | undefined {
  const { spec, status } = pod;
  const condition = status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (spec?.nodeName || condition?.status !== 'False') return undefined;
  // This reason stays for a moment after the last scheduling gate has been removed.
  if (condition.reason === 'SchedulingGated') return undefined;
  const message = condition.message ?? condition.reason ?? 'no reason given';
  const reasons = reasonsOf(message);
  const unmodelled = (reasons ?? [message]).filter((reason) => !MODELLED.some((known) => known.test(reason)));
  const ofExtender = reasons
    ?.filter((reason) => reason.startsWith(REFUSAL_MARK))
    .map((reason) => reason.replace(/\.?$/, '.'));
  const ofGate = ofExtender?.length ? ofExtender.join(' ') : gateRefusalOf(pod);
  return { message, isAboutNodes: reasons !== undefined, unmodelled, ofGate };
}

/** Splits a message such as `0/3 nodes are available: 1 Insufficient cpu, 2 node(s) were unschedulable. preemption: …` */
function reasonsOf(message: string): string[] | undefined {
  const [, tally] = /^0\/\d+ nodes are available: (.*?)(?:\. |\.?$)/.exec(message) ?? [];
  return tally?.split(/, (?=\d+ )/).map((reason) => reason.replace(/^\d+ /, ''));
}
