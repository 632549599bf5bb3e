// The fields of the driver's PVs, PVCs and snapshots that are kept in memory. Nothing is kept for other drivers.
import { interned } from '../../basics/intern.ts';
import type { ClaimObject, SnapshotContentObject, VolumeObject } from '../../kube/resources.ts';
import { type Term, termsOfAffinity } from '../../kube/selectors.ts';
import { type Claim, claimOf, classNameOf } from '../../storage/claim.ts';
import { sizeOf, type Volume } from '../../storage/volume.ts';

export interface DriverVolume extends Pick<Volume, 'className' | 'bytes'> {
  handle: string;
  claimUid: string | undefined;
  /** The terms of the PV's node affinity as JSON, which takes far less memory than the objects would. */
  affinity: string;
}

export type DriverClaim = Omit<Claim, 'uid' | 'volumeName'>;

export interface Snapshot {
  isReady: boolean;
  sourceHandle: string | undefined;
}

/** The value of `affinity` for a PV without a node affinity. */
export const ANYWHERE = '[]';

/** With declared sizes, each node is given this label with its name. No real label can have the key. */
export const NAME_LABEL = '(name)';

const PROVISIONER = 'volume.kubernetes.io/storage-provisioner';

export function projectVolume(
  volume: VolumeObject,
  driverName: string,
  isInReach: (terms: Term[]) => boolean,
): DriverVolume | undefined {
  const { spec } = volume;
  if (spec?.csi?.driver !== driverName) return undefined;
  const terms = termsOfAffinity(spec.nodeAffinity);
  return isInReach(terms) ? volumeWith(terms, spec.csi.volumeHandle, volume) : undefined;
}

/** A PV takes room in its StorageClass whoever made it, and in whichever phase it is. */
export function projectSizedVolume(volume: VolumeObject): DriverVolume {
  // Unlike kube-scheduler, this follows a node's name in `matchFields`, because it says where the room is taken.
  const terms = volume.spec?.nodeAffinity?.required?.nodeSelectorTerms.map(
    ({ matchExpressions = [], matchFields = [] }) => [
      ...matchExpressions,
      ...matchFields.map((field) => ({ ...field, key: NAME_LABEL })),
    ],
  );
  return volumeWith(terms ?? [], '', volume);
}

function volumeWith(terms: Term[], handle: string, volume: VolumeObject): DriverVolume {
  return {
    handle,
    className: interned(classNameOf(volume)),
    bytes: interned(sizeOf(volume)),
    claimUid: volume.spec?.claimRef?.uid,
    affinity: interned(JSON.stringify(terms)),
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
  // The annotation identifies a PVC that is seen before its StorageClass is.
  const isOurs =
    filter.isOurClass(classNameOf(claim)) || claim.metadata.annotations?.[PROVISIONER] === filter.driverName;
  if (!isOurs) return undefined;
  const { volumeId, className, bytes, selectedNode, arrival } = claimOf(claim);
  const isElsewhere =
    selectedNode === undefined ? arrival === 'named' : selectedNode !== (filter.onlyNode ?? selectedNode);
  return isElsewhere ? undefined : { volumeId, className, bytes, selectedNode, arrival };
}

export function projectSnapshot(
  { spec, status }: SnapshotContentObject,
  driverName: string,
): Snapshot | undefined {
  if (spec?.driver !== driverName) return undefined;
  return { isReady: status?.readyToUse ?? false, sourceHandle: spec.source?.volumeHandle };
}
