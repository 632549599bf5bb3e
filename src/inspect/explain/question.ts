// What `explain` is asked about: one claim, a class and a size, or a pod with all of its claims.
import { classNameOf, SELECTED_NODE } from '../../capacity/view/volumes.ts';
import { type ClaimObject, controllerOf, type PodObject, type VolumeObject } from '../../kube/resources.ts';
import { type ClaimUse, requestedBytes } from '../../scheduling/claims.ts';

export interface Question {
  needs: ClaimRequest[];
  pod?: PodObject;
}

export interface ClaimRequest {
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

export function needOf(claim: ClaimObject): ClaimRequest {
  return {
    name: claim.metadata.name,
    className: classNameOf(claim),
    bytes: requestedBytes(claim),
    claim,
    selectedNode: claim.metadata.annotations?.[SELECTED_NODE],
  };
}

export function needOfPod(
  pod: PodObject,
  use: ClaimUse,
  claim: ClaimObject | 'claim-missing' | 'unknown',
): ClaimRequest {
  if (typeof claim === 'string') return { name: use.name, className: '', bytes: 0n, obstacle: claim };
  const isForeign = use.isEphemeral && controllerOf(claim.metadata.ownerReferences)?.uid !== pod.metadata.uid;
  return { ...needOf(claim), obstacle: isForeign ? 'claim-not-owned' : undefined };
}
