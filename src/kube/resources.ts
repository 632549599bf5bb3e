// This folder talks to the Kubernetes API. `config` and `auth` find the cluster and the credentials, `client` sends the
// requests, and `informer` lists and watches. The files beside this one hold leader election and Kubernetes' own
// formats, such as names, quantities and selectors.
//
// This file lists the kinds of API object that the program uses, and ties each to its type and its URL.
import type * as k8s from '@kubernetes/client-node';

/** client-node's types describe objects after its own decoding. On the wire a time is a string. */
export type Wire<T> = T extends Date ? string : T extends object ? { [Key in keyof T]: Wire<T[Key]> } : T;

export type Metadata = Wire<k8s.V1ObjectMeta> & { name: string; uid: string; resourceVersion: string };

/** An object as the API server returns it. */
export type Stored<T = object> = Omit<Wire<T>, 'metadata'> & { metadata: Metadata };

export type OwnerReference = Wire<k8s.V1OwnerReference>;

export interface Resource<T extends Stored = Stored> {
  apiVersion: string;
  plural: string;
  /** Whether to ask the API server to leave out everything but the metadata. */
  metadataOnly?: boolean;
  /** This field is never set. It only carries the type of the objects. */
  readonly type?: T;
}

/** Addresses a collection or, if it has a name, one object in that collection. */
export interface Target<T extends Stored = Stored> {
  resource: Resource<T>;
  namespace?: string;
  name?: string;
  subresource?: 'status';
}

export type StorageCapacityObject = Stored<k8s.V1CSIStorageCapacity>;
export type StorageClassObject = Stored<k8s.V1StorageClass>;
export type NodeObject = Stored<k8s.V1Node>;
export type CsiNodeObject = Stored<k8s.V1CSINode>;
export type VolumeObject = Stored<k8s.V1PersistentVolume>;
export type ClaimObject = Stored<k8s.V1PersistentVolumeClaim>;
export type PodObject = Stored<k8s.V1Pod>;
export type CsiDriverObject = Stored<k8s.V1CSIDriver>;
export type EventObject = Stored<k8s.CoreV1Event>;
export type ConfigMapObject = Stored<k8s.V1ConfigMap>;
export type LeaseObject = Stored<k8s.V1Lease>;
export type SnapshotObject = Stored<{
  spec?: { source?: { persistentVolumeClaimName?: string } };
  status?: { boundVolumeSnapshotContentName?: string; readyToUse?: boolean };
}>;
export type SnapshotContentObject = Stored<{
  spec?: { driver?: string; source?: { volumeHandle?: string } };
  status?: { readyToUse?: boolean };
}>;

const STORAGE = 'storage.k8s.io/v1';

export const NODES: Resource = { apiVersion: 'v1', plural: 'nodes', metadataOnly: true };
export const WHOLE_NODES: Resource<NodeObject> = { apiVersion: 'v1', plural: 'nodes' };
export const PODS: Resource<PodObject> = { apiVersion: 'v1', plural: 'pods' };
export const EVENTS: Resource<EventObject> = { apiVersion: 'v1', plural: 'events' };
export const CONFIG_MAPS: Resource<ConfigMapObject> = { apiVersion: 'v1', plural: 'configmaps' };
export const VOLUMES: Resource<VolumeObject> = { apiVersion: 'v1', plural: 'persistentvolumes' };
export const CLAIMS: Resource<ClaimObject> = { apiVersion: 'v1', plural: 'persistentvolumeclaims' };
export const CSI_DRIVERS: Resource<CsiDriverObject> = { apiVersion: STORAGE, plural: 'csidrivers' };
export const CSI_NODES: Resource<CsiNodeObject> = { apiVersion: STORAGE, plural: 'csinodes' };
export const STORAGE_CLASSES: Resource<StorageClassObject> = {
  apiVersion: STORAGE,
  plural: 'storageclasses',
};
export const STORAGE_CAPACITIES: Resource<StorageCapacityObject> = {
  apiVersion: STORAGE,
  plural: 'csistoragecapacities',
};
export const LEASES: Resource<LeaseObject> = { apiVersion: 'coordination.k8s.io/v1', plural: 'leases' };
export const SNAPSHOTS: Resource<SnapshotObject> = {
  apiVersion: 'snapshot.storage.k8s.io/v1',
  plural: 'volumesnapshots',
};
export const SNAPSHOT_CONTENTS: Resource<SnapshotContentObject> = {
  apiVersion: 'snapshot.storage.k8s.io/v1',
  plural: 'volumesnapshotcontents',
};

export function groupPath(apiVersion: string): string {
  return `/${apiVersion.includes('/') ? 'apis' : 'api'}/${apiVersion.split('/').map(encodeURIComponent).join('/')}`;
}

export function pathOf({ resource, namespace, name, subresource }: Target): string {
  const scope = namespace === undefined ? '' : `/namespaces/${encodeURIComponent(namespace)}`;
  const object =
    name === undefined ? '' : `/${encodeURIComponent(name)}${subresource ? `/${subresource}` : ''}`;
  return `${groupPath(resource.apiVersion)}${scope}/${encodeURIComponent(resource.plural)}${object}`;
}

/** Returns the name as RBAC and kubectl spell it, such as `csinodes.storage.k8s.io`. */
export function qualifiedName({ apiVersion, plural }: Resource): string {
  const slash = apiVersion.indexOf('/');
  return slash < 0 ? plural : `${plural}.${apiVersion.slice(0, slash)}`;
}

/** Compares two resource versions of one resource. They are decimal numbers that only grow, and may exceed 2^53. */
export function isNewer(version: string, than: string): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}

export function creationSeconds({ creationTimestamp = '' }: Metadata): number {
  return Math.floor(Date.parse(creationTimestamp) / 1000) || 0;
}

export function controllerOf(owners: readonly OwnerReference[] | undefined): OwnerReference | undefined {
  return owners?.find((owner) => owner.controller);
}
