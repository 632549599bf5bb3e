// What the scheduler said when it last refused a pod.
import type { PodObject } from '../../kube/resources.ts';

export interface SchedulerRefusal {
  message: string;
  /** Its reasons that `explain` does not weigh, or not for every node. */
  unmodelled: string[];
}

// If the scheduler gave only these and they no longer hold, the cluster has changed and it will try again.
const MODELLED = [
  /did not have enough free storage/,
  /didn't find available persistent volumes to bind/,
  /didn't match PersistentVolume's node affinity|had volume node affinity conflict/,
  /had no available volume zone/,
  /didn't match Pod's node affinity|didn't satisfy plugin\(s\) \[NodeAffinity\]/,
  /had (untolerated )?taint/,
  /were unschedulable/,
  /pod has unbound immediate PersistentVolumeClaims/,
  /^persistentvolumeclaim "[^"]*" not found|^waiting for ephemeral volume controller/,
  /^no nodes available to schedule pods/,
];

export function lastRefusalOf({ spec, status }: PodObject): SchedulerRefusal | undefined {
  const condition = status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (spec?.nodeName || condition?.status !== 'False') return undefined;
  // It stays for a moment after the last gate has gone.
  if (condition.reason === 'SchedulingGated') return undefined;
  const message = condition.message ?? condition.reason ?? 'no reason given';
  const unmodelled = reasonsOf(message).filter((reason) => !MODELLED.some((known) => known.test(reason)));
  return { message, unmodelled };
}

/** Of `0/3 nodes are available: 1 Insufficient cpu, 2 node(s) were unschedulable. preemption: …` */
function reasonsOf(message: string): string[] {
  const [, tally] = /^0\/\d+ nodes are available: (.*?)(?:\. |\.?$)/.exec(message) ?? [];
  return tally?.split(/, (?=\d+ )/).map((reason) => reason.replace(/^\d+ /, '')) ?? [message];
}
