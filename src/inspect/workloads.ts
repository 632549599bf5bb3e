// The kinds of workload that the subcommands know, and the few fields of them that they read.
import type { V1LabelSelector, V1PodTemplateSpec } from '@kubernetes/client-node';
import type { Resource, Stored } from '../kube/resources.ts';

export type WorkloadObject = Stored<{
  spec?: { replicas?: number; selector?: V1LabelSelector; template?: V1PodTemplateSpec };
  status?: {
    observedGeneration?: number;
    replicas?: number;
    readyReplicas?: number;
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
