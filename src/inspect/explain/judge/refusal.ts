// What the scheduler said when it last refused a pod.
import type { PodObject } from '../../../kube/resources.ts';
import { gateRefusalOf, REFUSAL_MARK } from '../../../storage/gate-marks.ts';

export interface SchedulerRefusal {
  message: string;
  /** The scheduler found no node. Otherwise it failed for another reason, such as a binding that timed out. */
  isAboutNodes: boolean;
  /** The reasons that depend on other pods, or that `explain` does not know. They stand until the scheduler tries again. */
  unmodelled: string[];
  /** It gave a reason that the filter has no rule for, such as that of an extender. */
  hasUnknownReason: boolean;
  /** The part of the message that the placement gate wrote, as a webhook or as an extender. */
  ofGate: string | undefined;
}

// If the scheduler gave only these reasons and they no longer hold, the cluster has changed and it will try again.
const MODELLED = [
  /did not have enough free storage/,
  /didn't find available persistent volumes to bind/,
  /didn't match PersistentVolume's node affinity|had volume node affinity conflict|had no available volume zone/,
  /didn't match Pod's node affinity|didn't satisfy plugin\(s\) \[NodeAffinity\]/,
  /had (untolerated )?taint/,
  /were unschedulable/,
  /pod has unbound immediate PersistentVolumeClaims/,
  /^persistentvolumeclaim "[^"]*" not found|^waiting for ephemeral volume controller/,
  /^no nodes available to schedule pods/,
  new RegExp(REFUSAL_MARK),
];

const ABOUT_OTHER_PODS =
  /^Insufficient |^Too many pods|didn't have free ports|(anti-| )affinity rules|topology spread constraints|exceed max volume count|ReadWriteOncePod/;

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
  const hasUnknownReason =
    reasons !== undefined && unmodelled.some((reason) => !ABOUT_OTHER_PODS.test(reason));
  return { message, isAboutNodes: reasons !== undefined, unmodelled, hasUnknownReason, ofGate };
}

/** Splits a message such as `0/3 nodes are available: 1 Insufficient cpu, 2 node(s) were unschedulable. preemption: …` */
function reasonsOf(message: string): string[] | undefined {
  const [, tally] = /^0\/\d+ nodes are available: (.*?)(?:\. |\.?$)/.exec(message) ?? [];
  return tally?.split(/, (?=\d+ )/).map((reason) => reason.replace(/^\d+ /, ''));
}
