// What `explain` is asked about: one PVC, a StorageClass and a size, or a pod with all of its PVCs.
import { classNameOf, requestedBytes, SELECTED_NODE } from '../../storage/claim.ts';
import type { ClaimUse } from '../../storage/pod-claims.ts';
import { type ClaimObject, controllerOf, type PodObject, type VolumeObject } from '../../kube/resources.ts';

export interface Question {
  requests: ClaimRequest[];
  pod?: PodObject;
  /** For a question about a PVC, the pending pods that use it. It is undefined if they were not read. */
  consumers?: PodObject[];
}

export interface ClaimRequest {
  /** It is undefined for a question about a StorageClass and a size. */
  name: string | undefined;
  className: string;
  bytes: bigint;
  claim?: ClaimObject;
  selectedNode?: string;
  /** The PVC belongs to a generic ephemeral volume of the pod. */
  isEphemeral?: boolean;
  /** Why a pod cannot have the PVC that it names. It is `unknown` if the user may not read the PVC. */
  obstacle?: 'claim-missing' | 'claim-not-owned' | 'unknown';
  /** The PVC's last Warning Event, or the pod's if its ephemeral PVC could not be created. */
  lastWarning?: string;
  /** That warning is a failure to create the volume, and nothing has succeeded since. */
  isProvisioningFailing?: boolean;
  /** The PV that the PVC is cloned from, or whose snapshot it restores. */
  source?: VolumeObject;
  /** If its data is not available yet, the words that follow "It waits for". */
  awaitedSource?: string;
}

export function requestOf(claim: ClaimObject): ClaimRequest {
  return {
    name: claim.metadata.name,
    className: classNameOf(claim),
    bytes: requestedBytes(claim),
    claim,
    selectedNode: claim.metadata.annotations?.[SELECTED_NODE],
  };
}

export function requestOfPod(
  pod: PodObject,
  use: ClaimUse,
  claim: ClaimObject | 'claim-missing' | 'unknown',
): ClaimRequest {
  if (typeof claim === 'string') return { ...use, className: '', bytes: 0n, obstacle: claim };
  const isForeign = use.isEphemeral && controllerOf(claim.metadata.ownerReferences)?.uid !== pod.metadata.uid;
  return { ...requestOf(claim), ...use, obstacle: isForeign ? 'claim-not-owned' : undefined };
}
