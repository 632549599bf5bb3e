// What the subcommands read from the cluster, and what they keep of it.
import { type ClassSettings, settingsOf } from '../capacity/view/annotations.ts';
import { waitsForConsumer } from '../capacity/view/classes.ts';
import { DRIVER_LABEL, MANAGER_LABEL } from '../capacity/view/identity.ts';
import { FatalError } from '../basics/errors.ts';
import { bytesOf } from '../kube/quantity.ts';
import * as kube from '../kube/resources.ts';
import { formatTerm, type Term, termOfSelector, termsOfTopologies } from '../kube/selectors.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { limitOf } from '../scheduling/room.ts';
import { registrationsOf } from '../topology/cluster.ts';

export class NotFound extends FatalError {}

export interface ClassInfo {
  name: string;
  uid: string;
  provisioner: string;
  waitsForConsumer: boolean;
  allowedTopologies: Term[];
  settings: ClassSettings;
}

export interface ObjectInfo {
  namespace: string;
  name: string;
  className: string;
  /** Undefined matches no node, and an empty one matches all. */
  selector: Term | undefined;
  /** The selector as text: equal for equal selectors. */
  segment: string | undefined;
  capacity: bigint | undefined;
  maximumVolumeSize: bigint | undefined;
  driverLabel: string | undefined;
  manager: string | undefined;
  hasOwner: boolean;
}

export interface CsiDriverInfo {
  name: string;
  tracksCapacity: boolean;
}

export interface Registration {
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
  }),
};

export const OBJECTS: WatchSpec<kube.StorageCapacityObject, ObjectInfo> = {
  resource: kube.STORAGE_CAPACITIES,
  keyOf: ({ uid }) => uid,
  project({ metadata, storageClassName, nodeTopology, capacity, maximumVolumeSize }) {
    const selector = nodeTopology && termOfSelector(nodeTopology);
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
      hasOwner: Boolean(metadata.ownerReferences?.length),
    };
  },
};

export const DRIVERS: WatchSpec<kube.CsiDriverObject, CsiDriverInfo> = {
  resource: kube.CSI_DRIVERS,
  project: ({ metadata, spec }) => ({ name: metadata.name, tracksCapacity: spec.storageCapacity ?? false }),
};

export const REGISTRATIONS: WatchSpec<kube.CsiNodeObject, Registration[]> = {
  resource: kube.CSI_NODES,
  project: (csiNode) => registrationsOf(csiNode).map((entry) => ({ node: csiNode.metadata.name, ...entry })),
};

export function byName<Named extends { name: string }>(items: readonly Named[]): Map<string, Named> {
  return new Map(items.map((item) => [item.name, item]));
}

/** A maximum says nothing of a pool that is empty. */
export function isFull(object: ObjectInfo): boolean {
  return (limitOf(object) ?? 0n) <= 0n || object.capacity === 0n;
}

/** The scheduler goes by the class. The label speaks for an object whose class is gone. */
export function driverOf(object: ObjectInfo, classes: ReadonlyMap<string, ClassInfo>): string | undefined {
  return classes.get(object.className)?.provisioner ?? object.driverLabel;
}
