// Finds the PVCs that a pod uses.
import type { PodObject } from '../kube/resources.ts';
import { claimKey } from './claim.ts';

export interface ClaimUse {
  name: string;
  isEphemeral: boolean;
}

/** Each PVC appears once, however often the pod mounts it. */
export function claimsUsedBy({ metadata, spec }: PodObject): ClaimUse[] {
  const uses = (spec?.volumes ?? []).flatMap(({ name, persistentVolumeClaim, ephemeral }) => {
    if (ephemeral) return { name: `${metadata.name}-${name}`, isEphemeral: true };
    return persistentVolumeClaim ? { name: persistentVolumeClaim.claimName, isEphemeral: false } : [];
  });
  return [...new Map(uses.map((use) => [use.name, use])).values()];
}

export function claimKeysOf(pod: PodObject): string[] {
  return claimsUsedBy(pod).map(({ name }) => claimKey({ namespace: pod.metadata.namespace, name }));
}

/** The PVCs that are deleted with the pod. */
export function ephemeralClaimKeysOf(pod: PodObject): string[] {
  return claimsUsedBy(pod).flatMap(({ name, isEphemeral }) =>
    isEphemeral ? claimKey({ namespace: pod.metadata.namespace, name }) : [],
  );
}
