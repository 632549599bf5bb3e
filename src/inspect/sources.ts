// The lists that the subcommands read from the cluster, and the fields that they keep of each item.
import type { WatchSpec } from '../kube/informer/watcher.ts';
import * as kube from '../kube/resources.ts';
import { formatTerm, type Labels } from '../kube/selectors.ts';
import { type NodeInfo, nodeOf } from '../scheduling/nodes.ts';
import { backendOf } from '../storage/backend.ts';
import { type Capacity, capacityOf, largestVolumeOf, type PublishedAmounts } from '../storage/capacity.ts';
import { DRIVER_LABEL, MANAGER_LABEL } from '../storage/labels.ts';
import { type StorageClass, storageClassOf } from '../storage/storage-class.ts';
import { registrationsOf } from '../topology/cluster.ts';
import type { ClusterReader } from './reader.ts';

export interface ClassInfo extends StorageClass {
  annotations: Labels;
  labels: Labels;
  parameterNames: string[];
  backend: string;
  allowsExpansion: boolean;
  createdAtSeconds: number;
}

export interface ObjectInfo extends Omit<Capacity, 'uid'> {
  namespace: string;
  name: string;
  /** The selector as text, which is the same for equal selectors. */
  segment: string | undefined;
  driverLabel: string | undefined;
  manager: string | undefined;
  owner: kube.OwnerReference | undefined;
}

export interface CsiDriverInfo {
  name: string;
  tracksCapacity: boolean;
}

export interface DriverRegistration {
  node: string;
  driver: string;
  keys: string[];
  /** How many of the driver's volumes the node can attach. */
  limit?: number | undefined;
}

export const NODES: WatchSpec<kube.Stored, NodeInfo> = {
  resource: kube.NODES,
  project: ({ metadata }) => ({ name: metadata.name, labels: metadata.labels ?? {} }),
};

export const WHOLE_NODES: WatchSpec<kube.NodeObject, NodeInfo> = {
  resource: kube.WHOLE_NODES,
  project: nodeOf,
};

export const CLASSES: WatchSpec<kube.StorageClassObject, ClassInfo> = {
  resource: kube.STORAGE_CLASSES,
  project(object) {
    const { annotations = {}, labels = {} } = object.metadata;
    return {
      ...storageClassOf(object),
      annotations,
      labels,
      parameterNames: Object.keys(object.parameters ?? {}),
      backend: backendOf(object),
      allowsExpansion: object.allowVolumeExpansion ?? false,
      createdAtSeconds: kube.creationSeconds(object.metadata),
    };
  },
};

export const OBJECTS: WatchSpec<kube.StorageCapacityObject, ObjectInfo> = {
  resource: kube.STORAGE_CAPACITIES,
  keyOf: ({ uid }) => uid,
  project(object) {
    const { namespace = '', name, labels, ownerReferences } = object.metadata;
    const { className, selector, capacity, maximumVolumeSize, size, used, deductions } = capacityOf(object);
    return {
      namespace,
      name,
      className,
      selector,
      segment: selector && formatTerm(selector),
      capacity,
      maximumVolumeSize,
      size,
      used,
      deductions,
      driverLabel: labels?.[DRIVER_LABEL],
      manager: labels?.[MANAGER_LABEL],
      owner: kube.controllerOf(ownerReferences) ?? ownerReferences?.[0],
    };
  },
};

export const DRIVERS: WatchSpec<kube.CsiDriverObject, CsiDriverInfo> = {
  resource: kube.CSI_DRIVERS,
  project: ({ metadata, spec }) => ({ name: metadata.name, tracksCapacity: spec.storageCapacity ?? false }),
};

export const REGISTRATIONS: WatchSpec<kube.CsiNodeObject, DriverRegistration[]> = {
  resource: kube.CSI_NODES,
  project: (csiNode) =>
    registrationsOf(csiNode).map((entry) => ({
      node: csiNode.metadata.name,
      ...entry,
      limit: csiNode.spec.drivers.find(({ name }) => name === entry.driver)?.allocatable?.count,
    })),
};

export async function readRegistrations(reader: ClusterReader): Promise<DriverRegistration[] | undefined> {
  return (await reader.ifPossible.list(REGISTRATIONS, 'on which nodes the driver runs'))?.flat();
}

export function byName<Named extends { name: string }>(items: readonly Named[]): Map<string, Named> {
  return new Map(items.map((item) => [item.name, item]));
}

/** An object without any capacity is full, whatever its `maximumVolumeSize` says. */
export function isFull(object: PublishedAmounts): boolean {
  return largestVolumeOf(object) <= 0n || object.capacity === 0n;
}
