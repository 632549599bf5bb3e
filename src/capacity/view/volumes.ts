// The fields of the driver's PVs, PVCs and snapshots that are kept in memory. Nothing is kept for other drivers.
import { bytesOf } from '../../kube/quantity.ts';
import type { ClaimObject, SnapshotContentObject, VolumeObject } from '../../kube/resources.ts';
import { type Term, termsOfAffinity } from '../../kube/selectors.ts';
import { classNameOf, populatedClaimUid, SELECTED_NODE } from '../../storage/claim.ts';

export interface DriverVolume {
  handle: string;
  bytes: bigint | undefined;
  claimUid: string | undefined;
  /** The terms of the PV's node affinity as JSON, which takes far less memory than the objects would. */
  affinity: string;
}

export interface DriverClaim {
  className: string;
  bytes: bigint;
  selectedNode: string | undefined;
  /**
   * The PVC names its PV. Unlike `isBound` in the scheduler's rules, this does not wait for the binding to be
   * completed.
   */
  hasVolumeName: boolean;
  /** For a volume populator's temporary PVC, the UID of the PVC that gets the volume once it is filled. */
  populates: string | undefined;
}

export interface Snapshot {
  isReady: boolean;
  sourceHandle: string | undefined;
}

/** The value of `affinity` for a PV without a node affinity. */
export const ANYWHERE = '[]';

const PROVISIONER = 'volume.kubernetes.io/storage-provisioner';

export function projectVolume(
  { spec }: VolumeObject,
  driverName: string,
  isInReach: (terms: Term[]) => boolean,
): DriverVolume | undefined {
  if (spec?.csi?.driver !== driverName) return undefined;
  const terms = termsOfAffinity(spec.nodeAffinity);
  if (!isInReach(terms)) return undefined;
  return {
    handle: spec.csi.volumeHandle,
    bytes: bytesOf(spec.capacity?.storage),
    claimUid: spec.claimRef?.uid,
    affinity: JSON.stringify(terms),
  };
}

export function termsOf(affinity: DriverVolume['affinity']): Term[] {
  // The cast is safe, because `projectVolume` wrote this JSON.
  return JSON.parse(affinity) as Term[];
}

export interface ClaimFilter {
  driverName: string;
  isOurClass(name: string): boolean;
  /** Is set in local mode, where the PVCs of other nodes are ignored. */
  onlyNode: string | undefined;
}

export function projectClaim(claim: ClaimObject, filter: ClaimFilter): DriverClaim | undefined {
  const { annotations = {} } = claim.metadata;
  const className = classNameOf(claim);
  // The annotation identifies a PVC that is seen before its StorageClass is.
  if (!filter.isOurClass(className) && annotations[PROVISIONER] !== filter.driverName) return undefined;
  const selectedNode = annotations[SELECTED_NODE];
  const hasVolumeName = Boolean(claim.spec?.volumeName);
  const isElsewhere =
    selectedNode === undefined ? hasVolumeName : selectedNode !== (filter.onlyNode ?? selectedNode);
  if (isElsewhere) return undefined;
  const bytes = bytesOf(claim.spec?.resources?.requests?.storage) ?? 0n;
  return { className, bytes, selectedNode, hasVolumeName, populates: populatedClaimUid(claim) };
}

export function projectSnapshot(
  { spec, status }: SnapshotContentObject,
  driverName: string,
): Snapshot | undefined {
  if (spec?.driver !== driverName) return undefined;
  return { isReady: status?.readyToUse ?? false, sourceHandle: spec.source?.volumeHandle };
}
