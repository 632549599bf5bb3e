// This folder restates kube-scheduler's rules for nodes and volumes as pure functions. `explain` uses them to say why a
// pod is pending, and the placement gate uses them to decide where a pod's volumes fit.
//
// This file finds the PVCs that a pod uses, and what each of them asks for.
import { bytesOf } from '../kube/quantity.ts';
import type { ClaimObject, PodObject } from '../kube/resources.ts';

export interface ClaimUse {
  name: string;
  isEphemeral: boolean;
}

const BIND_COMPLETED = 'pv.kubernetes.io/bind-completed';

/** Each PVC appears once, however often the pod mounts it. */
export function claimsUsedBy({ metadata, spec }: PodObject): ClaimUse[] {
  const uses = (spec?.volumes ?? []).flatMap(({ name, persistentVolumeClaim, ephemeral }) => {
    if (ephemeral) return { name: `${metadata.name}-${name}`, isEphemeral: true };
    return persistentVolumeClaim ? { name: persistentVolumeClaim.claimName, isEphemeral: false } : [];
  });
  return [...new Map(uses.map((use) => [use.name, use])).values()];
}

export function claimKey({ namespace = '', name = '' }: { namespace?: string; name?: string }): string {
  return `${namespace}/${name}`;
}

export function claimKeysOf(pod: PodObject): string[] {
  return claimsUsedBy(pod).map(({ name }) => claimKey({ namespace: pod.metadata.namespace, name }));
}

export function requestedBytes({ spec }: ClaimObject): bigint {
  return bytesOf(spec?.resources?.requests?.storage) ?? 0n;
}

/** A PVC is bound if it names a PV and the PV controller has completed the binding. */
export function isBound({ metadata, spec, status }: ClaimObject): boolean {
  const isAgreed = metadata.annotations?.[BIND_COMPLETED] !== undefined || status?.phase !== 'Pending';
  return Boolean(spec?.volumeName) && isAgreed;
}
