// This folder has the one model of each kind of storage object, and the labels and annotations that we write. The
// publisher, the gate and the plugin all read objects through it, and each keeps only the fields that it needs.
//
// This file models a PVC.
import { bytesOf } from '../kube/quantity.ts';
import type { ClaimObject, VolumeObject } from '../kube/resources.ts';
import { type Arrival, arrivalOf } from './arrival.ts';

export interface Claim {
  readonly uid: string;
  /** A volume populator's temporary PVC stands for the same volume as the original, so both have the original's UID here. */
  readonly volumeId: string;
  readonly className: string;
  readonly bytes: bigint;
  /** The node that kube-scheduler has chosen for its volume. */
  readonly selectedNode: string | undefined;
  readonly volumeName: string | undefined;
  readonly arrival: Arrival;
}

export const SELECTED_NODE = 'volume.kubernetes.io/selected-node';
const BIND_COMPLETED = 'pv.kubernetes.io/bind-completed';
const LEGACY_CLASS = 'volume.beta.kubernetes.io/storage-class';
// Populators name their PVC after the original: `prime-<uid>`, perhaps with a prefix, or `tmp-pvc-<uid>` for a CDI clone.
// An owner reference would not do, since that PVC is often in another namespace.
const POPULATOR_CLAIM = /(?:^|-)(?:prime|tmp-pvc)-([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/;

export function claimOf(object: ClaimObject): Claim {
  const { uid, annotations } = object.metadata;
  return {
    uid,
    volumeId: populatedClaimUid(object.metadata) ?? uid,
    className: classNameOf(object),
    bytes: requestedBytes(object),
    selectedNode: annotations?.[SELECTED_NODE],
    volumeName: object.spec?.volumeName,
    arrival: arrivalOf(object),
  };
}

export function claimKey({ namespace = '', name = '' }: { namespace?: string; name?: string }): string {
  // A template would keep both parts in memory beside the result, for each PVC of the cluster.
  return [namespace, name].join('/');
}

/** In Kubernetes, the old beta annotation still takes precedence over the field. */
export function classNameOf({ metadata, spec }: ClaimObject | VolumeObject): string {
  return metadata.annotations?.[LEGACY_CLASS] ?? spec?.storageClassName ?? '';
}

export function requestedBytes({ spec }: ClaimObject): bigint {
  return bytesOf(spec?.resources?.requests?.storage) ?? 0n;
}

/** For a volume populator's temporary PVC, returns the UID of the PVC that will get its volume. */
export function populatedClaimUid({ name = '' }: { name?: string }): string | undefined {
  return POPULATOR_CLAIM.exec(name)?.[1];
}

/** A PVC is bound if it names a PV and the PV controller has completed the binding. */
export function isBound({ metadata, spec, status }: ClaimObject): boolean {
  const isAgreed = metadata.annotations?.[BIND_COMPLETED] !== undefined || status?.phase !== 'Pending';
  return Boolean(spec?.volumeName) && isAgreed;
}
