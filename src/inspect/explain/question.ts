// What `explain` is asked about: one claim, a class and a size, or a pod with all of its claims.
import { classNameOf, SELECTED_NODE } from '../../capacity/view/volumes.ts';
import { bytesOf } from '../../kube/quantity.ts';
import { type ClaimObject, controllerOf, type PodObject, type VolumeObject } from '../../kube/resources.ts';

export interface Question {
  needs: Need[];
  pod?: PodObject;
}

export interface Need {
  /** Undefined for a question about a class and a size. */
  name: string | undefined;
  className: string;
  bytes: bigint;
  claim?: ClaimObject;
  selectedNode?: string;
  /** Why a pod cannot have the claim that it names, or that the user may not read it. */
  obstacle?: 'claim-missing' | 'claim-not-owned' | 'unknown';
  /** The claim's last Warning Event. */
  lastWarning?: string;
  /** The volume that it is cloned from, or whose snapshot it restores. */
  source?: VolumeObject;
}

export interface ClaimUse {
  name: string;
  isEphemeral: boolean;
}

const BIND_COMPLETED = 'pv.kubernetes.io/bind-completed';

export function needOf(claim: ClaimObject): Need {
  return {
    name: claim.metadata.name,
    className: classNameOf(claim),
    bytes: bytesOf(claim.spec?.resources?.requests?.storage) ?? 0n,
    claim,
    selectedNode: claim.metadata.annotations?.[SELECTED_NODE],
  };
}

export function needOfPod(
  pod: PodObject,
  use: ClaimUse,
  claim: ClaimObject | 'claim-missing' | 'unknown',
): Need {
  if (typeof claim === 'string') return { name: use.name, className: '', bytes: 0n, obstacle: claim };
  const isForeign = use.isEphemeral && controllerOf(claim.metadata.ownerReferences)?.uid !== pod.metadata.uid;
  return { ...needOf(claim), obstacle: isForeign ? 'claim-not-owned' : undefined };
}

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

/** Naming a volume is not enough: the volume controller must have agreed. */
export function isBound({ metadata, spec, status }: ClaimObject): boolean {
  const isAgreed = metadata.annotations?.[BIND_COMPLETED] !== undefined || status?.phase !== 'Pending';
  return Boolean(spec?.volumeName) && isAgreed;
}
