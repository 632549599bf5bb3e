// What the gate keeps of each kind of object. A cluster can have 50,000 bound PVCs, so it keeps little of those, and
// shares what they have in common.
import { interned } from '../../basics/intern.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import * as kube from '../../kube/resources.ts';
import type { Term } from '../../kube/selectors.ts';
import { type NodeInfo, nodeOf } from '../../scheduling/nodes.ts';
import { type PodModel, podOf } from '../../scheduling/pod.ts';
import { type Preferences, preferencesOf } from '../../scheduling/preferences.ts';
import type { Resources } from '../../scheduling/resources.ts';
import { placeOf, type VolumePlace } from '../../scheduling/volumes.ts';
import { backendOf } from '../../storage/backend.ts';
import { type Capacity, capacityOf } from '../../storage/capacity.ts';
import { type Claim, claimKey, claimOf } from '../../storage/claim.ts';
import { gateRefusalOf } from '../../storage/gate-marks.ts';
import { scaleUpDelayMsOf } from '../../storage/node-orders.ts';
import { claimsUsedBy } from '../../storage/pod-claims.ts';
import { poolOf, type StorageClass, storageClassOf } from '../../storage/storage-class.ts';
import { type Volume, volumeOf } from '../../storage/volume.ts';

export interface KnownNode extends NodeInfo {
  createdAtSeconds: number;
  allocatable: Resources;
}

export interface KnownClass extends StorageClass {
  pool: string;
  backend: string;
}

export interface KnownCapacity extends Capacity {
  selector: Term;
}

export interface KnownClaim extends Claim {
  /** The PVC's name and spec, while it has no PV. */
  unbound: kube.ClaimObject | undefined;
}

export interface KnownVolume extends Volume {
  createdAtSeconds: number;
  /** It has never been bound. */
  isPending: boolean;
  /** What `placementOf` returns. As JSON it takes a fraction of the memory. */
  placement: string;
  /** The whole PV, while the scheduler could still give it to a PVC. */
  available: kube.VolumeObject | undefined;
}

/** A pod that has PVCs and no node. */
export interface WaitingPod extends PodModel {
  name: string;
  uid: string;
  version: string;
  createdAtSeconds: number;
  priority: number;
  mayPreempt: boolean;
  preferences: Preferences;
  scaleUpDelayMs: number;
  nominatedNode: string | undefined;
  /** The node that the gate last nominated, to tell its nomination from the scheduler's own. */
  markedNode: string | undefined;
  /** How the scheduler's last attempt ended. */
  failure: SchedulingFailure | undefined;
}

export interface SchedulingFailure {
  /** The scheduler found no node, and waits for a change. Otherwise it failed on the node that it chose, and retries. */
  isUnschedulable: boolean;
  isByGate: boolean;
  /** The scheduler's own check of the published numbers has ruled out some node. */
  lacksStorage: boolean;
  /** The scheduler had found victims, but an extender left it none of their nodes. */
  hasNoCandidate: boolean;
  message: string;
}

/** The annotation that holds a pod's `markedNode`. */
export const NOMINATED_NODE = 'csi-capacity/nominated-node';

export const NODES: WatchSpec<kube.NodeObject, KnownNode> = {
  resource: kube.WHOLE_NODES,
  project(object) {
    const { name, labels, spec, allocatable } = nodeOf(object);
    return { name, labels, spec, allocatable, createdAtSeconds: kube.creationSeconds(object.metadata) };
  },
};

export const CLASSES: WatchSpec<kube.StorageClassObject, KnownClass> = {
  resource: kube.STORAGE_CLASSES,
  project(object) {
    const storageClass = storageClassOf(object);
    return { ...storageClass, pool: poolOf(storageClass), backend: backendOf(object) };
  },
};

export const TRACKING_DRIVERS: WatchSpec<kube.CsiDriverObject, true> = {
  resource: kube.CSI_DRIVERS,
  project: ({ spec }) => (spec.storageCapacity ? true : undefined),
};

export const CAPACITIES: WatchSpec<kube.StorageCapacityObject, KnownCapacity> = {
  resource: kube.STORAGE_CAPACITIES,
  keyOf: ({ uid }) => uid,
  project(object) {
    const { uid, className, selector, capacity, maximumVolumeSize, deductions } = capacityOf(object);
    if (!selector) return undefined;
    const shared = selector.map(({ key, operator, values }) => ({
      key: interned(key),
      operator,
      values: values?.map(interned),
    }));
    return { uid, className: interned(className), selector: shared, capacity, maximumVolumeSize, deductions };
  },
};

export const CLAIMS: WatchSpec<kube.ClaimObject, KnownClaim> = {
  resource: kube.CLAIMS,
  keyOf: claimKey,
  project(object) {
    const { uid, volumeId, className, bytes, selectedNode, volumeName, arrival } = claimOf(object);
    return {
      uid,
      volumeId,
      className: interned(className),
      bytes: interned(bytes),
      selectedNode: interned(selectedNode),
      volumeName,
      arrival,
      unbound: volumeName ? undefined : withoutExtras(object),
    };
  },
};

function withoutExtras({ metadata, spec }: kube.ClaimObject): kube.ClaimObject {
  const { namespace, name, uid, resourceVersion, creationTimestamp, deletionTimestamp } = metadata;
  return {
    metadata: {
      namespace: interned(namespace),
      name,
      uid,
      resourceVersion,
      creationTimestamp,
      deletionTimestamp,
    },
    spec,
  };
}

export const VOLUMES: WatchSpec<kube.VolumeObject, KnownVolume> = {
  resource: kube.VOLUMES,
  project(object) {
    const { className, bytes, use } = volumeOf(object);
    return {
      className: interned(className),
      bytes: interned(bytes),
      use,
      createdAtSeconds: kube.creationSeconds(object.metadata),
      isPending: object.status?.phase === 'Pending',
      placement: interned(JSON.stringify(placeOf(object))),
      available: use === 'available' ? object : undefined,
    };
  },
};

export function placementOf({ placement }: KnownVolume): VolumePlace {
  // The projection above wrote it.
  return JSON.parse(placement) as VolumePlace;
}

export const WAITING_PODS: WatchSpec<kube.PodObject, WaitingPod> = {
  resource: kube.PODS,
  fields: { 'spec.nodeName': '' },
  keyOf: ({ uid }) => uid,
  project(pod) {
    const { metadata, spec, status } = pod;
    if (claimsUsedBy(pod).length === 0 || metadata.deletionTimestamp || spec?.schedulingGates?.length)
      return undefined;
    return {
      ...podOf(pod),
      name: metadata.name,
      uid: metadata.uid,
      version: metadata.resourceVersion,
      createdAtSeconds: kube.creationSeconds(metadata),
      priority: spec?.priority ?? 0,
      mayPreempt: spec?.preemptionPolicy !== 'Never',
      preferences: preferencesOf(pod),
      scaleUpDelayMs: scaleUpDelayMsOf(metadata.annotations),
      nominatedNode: status?.nominatedNodeName,
      markedNode: metadata.annotations?.[NOMINATED_NODE],
      failure: failureOf(pod),
    };
  },
};

function failureOf(pod: kube.PodObject): SchedulingFailure | undefined {
  const condition = pod.status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (condition?.status !== 'False') return undefined;
  const { reason, message = '' } = condition;
  return {
    isUnschedulable: reason === 'Unschedulable',
    isByGate: gateRefusalOf(pod) !== undefined,
    lacksStorage: message.includes('did not have enough free storage'),
    hasNoCandidate: message.includes('no candidate'),
    message,
  };
}
