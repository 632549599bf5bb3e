// The kinds of workload that the subcommands know, and the few fields of them that they read.
import type {
  V1DaemonSetSpec,
  V1DeploymentSpec,
  V1JobSpec,
  V1StatefulSetSpec,
} from '@kubernetes/client-node';
import type { Resource, Stored } from '../kube/resources.ts';

export type WorkloadSpec = Partial<V1StatefulSetSpec> &
  Pick<V1DaemonSetSpec, 'updateStrategy'> &
  Pick<V1DeploymentSpec, 'strategy' | 'paused'> &
  Pick<V1JobSpec, 'parallelism' | 'completions' | 'suspend'> & { jobTemplate?: { spec?: V1JobSpec } };

export type WorkloadObject = Stored<{
  spec?: WorkloadSpec;
  status?: {
    observedGeneration?: number;
    replicas?: number;
    readyReplicas?: number;
    updatedReplicas?: number;
    updateRevision?: string;
    conditions?: { type: string; status: string; lastTransitionTime?: string }[];
    // A DaemonSet has these.
    desiredNumberScheduled?: number;
    currentNumberScheduled?: number;
    numberReady?: number;
  };
}>;

export const WORKLOADS = {
  StatefulSet: { apiVersion: 'apps/v1', plural: 'statefulsets' },
  Deployment: { apiVersion: 'apps/v1', plural: 'deployments' },
  ReplicaSet: { apiVersion: 'apps/v1', plural: 'replicasets' },
  DaemonSet: { apiVersion: 'apps/v1', plural: 'daemonsets' },
  Job: { apiVersion: 'batch/v1', plural: 'jobs' },
  CronJob: { apiVersion: 'batch/v1', plural: 'cronjobs' },
};

export type WorkloadKind = keyof typeof WORKLOADS;

export function isWorkloadKind(kind: string): kind is WorkloadKind {
  return Object.hasOwn(WORKLOADS, kind);
}

export function resourceOf(kind: WorkloadKind): Resource<WorkloadObject> {
  return WORKLOADS[kind];
}

/** Whether a StatefulSet has made the PVC from one of its claim templates, for any ordinal. */
export function isFromClaimTemplate(claimName: string, { metadata, spec }: WorkloadObject): boolean {
  const stem = /^(.*)-\d+$/.exec(claimName)?.[1];
  return (spec?.volumeClaimTemplates ?? []).some(
    (each) => stem === `${each.metadata?.name ?? ''}-${metadata.name}`,
  );
}
