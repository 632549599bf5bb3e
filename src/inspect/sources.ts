// The lists that the subcommands read from the cluster, and the fields that they keep of each item.
import { type ClassSettings, settingsOf } from '../storage/annotations.ts';
import { waitsForConsumer } from '../storage/storage-class.ts';
import { DEDUCTED, type Deductions, parseDeductions } from '../storage/deductions.ts';
import { DRIVER_LABEL, MANAGER_LABEL } from '../storage/labels.ts';
import { bytesOf } from '../kube/quantity.ts';
import * as kube from '../kube/resources.ts';
import { formatTerm, type Labels, type Term, termOfSelector, termsOfTopologies } from '../kube/selectors.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { largestVolumeOf, type PublishedAmounts } from '../storage/capacity.ts';
import { registrationsOf } from '../topology/cluster.ts';

export interface ClassInfo {
  name: string;
  uid: string;
  provisioner: string;
  waitsForConsumer: boolean;
  allowedTopologies: Term[];
  settings: ClassSettings;
  annotations: Labels;
  labels: Labels;
  /** Only the names are kept, because a value may be a secret. */
  parameterNames: string[];
}

/** A CSIStorageCapacity object. */
export interface ObjectInfo {
  namespace: string;
  name: string;
  className: string;
  /** An object without a selector matches no node, and an empty selector matches all nodes. */
  selector: Term | undefined;
  /** The selector as text, which is the same for equal selectors. */
  segment: string | undefined;
  capacity: bigint | undefined;
  maximumVolumeSize: bigint | undefined;
  driverLabel: string | undefined;
  manager: string | undefined;
  owner: kube.OwnerReference | undefined;
  /** What the sidecar subtracted. It writes this only if it makes reservations or the headroom is above zero. */
  deductions: Deductions | undefined;
}

export interface CsiDriverInfo {
  name: string;
  tracksCapacity: boolean;
}

export interface DriverRegistration {
  node: string;
  driver: string;
  keys: string[];
}

export const NODES: WatchSpec<kube.Stored, NodeInfo> = {
  resource: kube.NODES,
  project: ({ metadata }) => ({ name: metadata.name, labels: metadata.labels ?? {} }),
};

export const NODES_WITH_TAINTS: WatchSpec<kube.NodeObject, NodeInfo> = {
  resource: kube.WHOLE_NODES,
  project: ({ metadata, spec }) => ({ name: metadata.name, labels: metadata.labels ?? {}, spec }),
};

export const CLASSES: WatchSpec<kube.StorageClassObject, ClassInfo> = {
  resource: kube.STORAGE_CLASSES,
  project: (object) => ({
    name: object.metadata.name,
    uid: object.metadata.uid,
    provisioner: object.provisioner,
    waitsForConsumer: waitsForConsumer(object),
    allowedTopologies: termsOfTopologies(object.allowedTopologies),
    settings: settingsOf(object.metadata.annotations),
    annotations: object.metadata.annotations ?? {},
    labels: object.metadata.labels ?? {},
    parameterNames: Object.keys(object.parameters ?? {}),
  }),
};

export const OBJECTS: WatchSpec<kube.StorageCapacityObject, ObjectInfo> = {
  resource: kube.STORAGE_CAPACITIES,
  keyOf: ({ uid }) => uid,
  project({ metadata, storageClassName, nodeTopology, capacity, maximumVolumeSize }) {
    const selector = nodeTopology && termOfSelector(nodeTopology);
    const deducted = metadata.annotations?.[DEDUCTED];
    return {
      namespace: metadata.namespace ?? '',
      name: metadata.name,
      className: storageClassName,
      selector,
      segment: selector && formatTerm(selector),
      capacity: bytesOf(capacity),
      maximumVolumeSize: bytesOf(maximumVolumeSize),
      driverLabel: metadata.labels?.[DRIVER_LABEL],
      manager: metadata.labels?.[MANAGER_LABEL],
      owner: kube.controllerOf(metadata.ownerReferences) ?? metadata.ownerReferences?.[0],
      deductions: deducted === undefined ? undefined : parseDeductions(deducted, bytesOf(capacity)),
    };
  },
};

export const DRIVERS: WatchSpec<kube.CsiDriverObject, CsiDriverInfo> = {
  resource: kube.CSI_DRIVERS,
  project: ({ metadata, spec }) => ({ name: metadata.name, tracksCapacity: spec.storageCapacity ?? false }),
};

export const REGISTRATIONS: WatchSpec<kube.CsiNodeObject, DriverRegistration[]> = {
  resource: kube.CSI_NODES,
  project: (csiNode) => registrationsOf(csiNode).map((entry) => ({ node: csiNode.metadata.name, ...entry })),
};

export function byName<Named extends { name: string }>(items: readonly Named[]): Map<string, Named> {
  return new Map(items.map((item) => [item.name, item]));
}

/** An object without any capacity is full, whatever its `maximumVolumeSize` says. */
export function isFull(object: PublishedAmounts): boolean {
  return largestVolumeOf(object) <= 0n || object.capacity === 0n;
}

/** The scheduler goes by the StorageClass. The label is used only for an object whose StorageClass is gone. */
export function driverOf(object: ObjectInfo, classes: ReadonlyMap<string, ClassInfo>): string | undefined {
  return classes.get(object.className)?.provisioner ?? object.driverLabel;
}
