// What is kept of the driver's volumes, claims and snapshots. Nothing is kept of any other driver's.
import { bytesOf } from '../../kube/quantity.ts';
import type { ClaimObject, SnapshotContentObject, VolumeObject } from '../../kube/resources.ts';
import { type Term, termsOfAffinity } from '../../kube/selectors.ts';

export interface Volume {
  handle: string;
  bytes: bigint | undefined;
  claimUid: string | undefined;
  /** Its node affinity's terms as JSON, which takes a fraction of the memory. */
  affinity: string;
}

export interface Claim {
  className: string;
  bytes: bigint;
  selectedNode: string | undefined;
  hasVolumeName: boolean;
  /** Set on a volume populator's temporary PVC: the UID of the PVC that gets the volume once it is filled. */
  populates: string | undefined;
}

export interface Snapshot {
  isReady: boolean;
  sourceHandle: string | undefined;
}

/** The affinity of a volume that has none. */
export const ANYWHERE = '[]';

export const SELECTED_NODE = 'volume.kubernetes.io/selected-node';
const PROVISIONER = 'volume.kubernetes.io/storage-provisioner';
const LEGACY_CLASS = 'volume.beta.kubernetes.io/storage-class';
// Populators name their PVC after the original: `prime-<uid>`, perhaps with a prefix, or `tmp-pvc-<uid>` for a CDI clone.
// An owner reference would not do, since that PVC is often in another namespace.
const POPULATOR_CLAIM = /(?:^|-)(?:prime|tmp-pvc)-([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/;

/** The old annotation still wins over the field. */
export function classNameOf({ metadata, spec }: ClaimObject | VolumeObject): string {
  return metadata.annotations?.[LEGACY_CLASS] ?? spec?.storageClassName ?? '';
}

/** For a volume populator's own PVC, the UID of the PVC that will get its volume. */
export function populatedClaimUid({ metadata }: ClaimObject): string | undefined {
  return POPULATOR_CLAIM.exec(metadata.name)?.[1];
}

export function projectVolume(
  { spec }: VolumeObject,
  driverName: string,
  isInReach: (terms: Term[]) => boolean,
): Volume | undefined {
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

export function termsOf(affinity: Volume['affinity']): Term[] {
  // `projectVolume` wrote it.
  return JSON.parse(affinity) as Term[];
}

export interface ClaimFilter {
  driverName: string;
  isOurClass(name: string): boolean;
  /** In local mode. */
  onlyNode: string | undefined;
}

export function projectClaim(claim: ClaimObject, filter: ClaimFilter): Claim | undefined {
  const { annotations = {} } = claim.metadata;
  const className = classNameOf(claim);
  // The annotation covers a claim that is seen before its class.
  if (!filter.isOurClass(className) && annotations[PROVISIONER] !== filter.driverName) return undefined;
  const selectedNode = annotations[SELECTED_NODE];
  const hasVolumeName = Boolean(claim.spec?.volumeName);
  const isElsewhere =
    selectedNode === undefined ? hasVolumeName : selectedNode !== (filter.onlyNode ?? selectedNode);
  if (isElsewhere) return undefined;
  const bytes = bytesOf(claim.spec?.resources?.requests?.storage) ?? 0n;
  return {
    className,
    bytes,
    selectedNode,
    hasVolumeName,
    populates: populatedClaimUid(claim),
  };
}

export function projectSnapshot(
  { spec, status }: SnapshotContentObject,
  driverName: string,
): Snapshot | undefined {
  if (spec?.driver !== driverName) return undefined;
  return { isReady: status?.readyToUse ?? false, sourceHandle: spec.source?.volumeHandle };
}
