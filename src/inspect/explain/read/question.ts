// What `explain` is asked about: one PVC, a StorageClass and a size, or a pod with all of its PVCs.
import {
  type ClaimObject,
  controllerOf,
  type EventObject,
  type PodObject,
  type VolumeObject,
} from '../../../kube/resources.ts';
import { NO_PROVISIONER } from '../../../scheduling/claims.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { isPromisedTo } from '../../../scheduling/volumes.ts';
import { arrivalOf, needsRoom } from '../../../storage/arrival.ts';
import { type Claim, claimKey, claimOf, isBound } from '../../../storage/claim.ts';
import type { ClaimUse } from '../../../storage/pod-claims.ts';
import { isReleased } from '../../../storage/volume.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';

export interface Question {
  /** The user named it, or it is one of a list of pending pods, or it only says why a named PVC waits. */
  role: 'named' | 'listed' | 'consumer';
  requests: ClaimRequest[];
  pod?: PodObject;
  /** For a question about a PVC, the first pending pod that uses it. It is undefined if the pods were not read. */
  consumer?: PodObject | null;
  /** The placement gate has let the pod pass although its PVCs did not fit. */
  hasGateSteppedAside?: boolean;
  /** What the placement gate last said about ordering a node for the pod. */
  nodeOrder?: string;
  /** The pod is part of a what-if question, and the API server may change or refuse it. */
  hasAdmissionRules?: boolean;
}

export interface ClaimRequest extends Pick<Claim, 'className' | 'bytes' | 'arrival'> {
  /** It is undefined for a question about a StorageClass and a size. */
  name?: string;
  claim?: ClaimObject;
  selectedNode?: string;
  /** The PVC belongs to a generic ephemeral volume of the pod. */
  isEphemeral?: boolean;
  /** The PVC is part of a what-if question, and has not been created. */
  isPlanned?: boolean;
  /** It would be made from a claim template that cannot be changed any more. */
  hasFixedTemplate?: boolean;
  /** Why a pod cannot have the PVC that it names. It is `unknown` if the user may not read the PVC. */
  obstacle?: 'claim-missing' | 'claim-not-owned' | 'unknown';
  /** The PVC's Events, oldest first. For an ephemeral PVC that could not be created, the pod's Event that says why. */
  events?: readonly EventObject[];
  source?: DataSource;
}

export interface DataSource {
  kind: string;
  name: string;
  /** The PV that the PVC is cloned from, or whose snapshot it restores. */
  volume?: VolumeObject;
  problem?: 'does not exist' | 'has no volume yet' | 'is not ready';
}

export function requestOf(claim: ClaimObject): ClaimRequest {
  return { ...claimOf(claim), name: claim.metadata.name, claim };
}

export function requestOfPod(
  pod: PodObject,
  use: ClaimUse,
  claim: ClaimObject | 'claim-missing' | 'unknown',
): ClaimRequest {
  if (typeof claim === 'string')
    return { ...use, className: '', bytes: 0n, arrival: 'empty', obstacle: claim };
  const isForeign = use.isEphemeral && controllerOf(claim.metadata.ownerReferences)?.uid !== pod.metadata.uid;
  return { ...requestOf(claim), ...use, obstacle: isForeign ? 'claim-not-owned' : undefined };
}

export function boundVolumeOf(
  claim: ClaimObject | undefined,
  { volumes }: ClusterSnapshot,
): VolumeObject | undefined {
  return claim && isBound(claim) ? volumes.get(claim.spec?.volumeName ?? '') : undefined;
}

/** The PV that a volume populator, such as KubeVirt's importer, is filling for an unbound PVC. */
export function filledVolumeOf(
  claim: ClaimObject | undefined,
  cluster: ClusterSnapshot,
): VolumeObject | undefined {
  if (!claim || isBound(claim)) return undefined;
  return cluster.volumesPopulatedFor(claim.metadata.uid).find((volume) => !isReleased(volume));
}

/** Many drivers can make a copy only on a node that reaches its source. This is true of any node if that is unknown. */
export function isBesideSource(
  { source }: ClaimRequest,
  node: NodeInfo,
  { nodes }: ClusterSnapshot,
): boolean {
  return !source?.volume || nodes.reaching(source.volume).has(node);
}

/** The suitable PVs that name the PVC. If there is one, it is the only choice. */
export function volumesPromisedTo(request: ClaimRequest, cluster: ClusterSnapshot): VolumeObject[] {
  if (!request.claim) return [];
  const { metadata } = request.claim;
  return cluster.volumesNaming(claimKey(metadata)).filter((volume) => isPromisedTo(volume, request));
}

/** The PVC as it would be if it were made again: with the same request, but with no volume, node or history. */
export function recreated(
  { name, className, bytes, arrival, claim, isEphemeral, source }: ClaimRequest,
  { classes }: ClusterSnapshot,
): ClaimRequest {
  // A provisioner makes no volume for a PVC with a selector, so a restore must have added it.
  const isStatic = (classes.get(className)?.provisioner ?? NO_PROVISIONER) === NO_PROVISIONER;
  const fresh: ClaimObject | undefined = claim && {
    metadata: { ...claim.metadata, uid: `new ${claim.metadata.uid}`, annotations: undefined },
    spec: { ...claim.spec, volumeName: undefined, selector: isStatic ? claim.spec?.selector : undefined },
  };
  const anew = fresh && !needsRoom({ arrival }) ? arrivalOf(fresh) : arrival;
  return { name, className, bytes, arrival: anew, claim: fresh, isEphemeral, source };
}
