// What the gate keeps of each kind of object. A cluster can have 50,000 bound PVCs, so it keeps little of those.
import { settingsOf } from '../../storage/annotations.ts';
import { poolOf, waitsForConsumer } from '../../storage/storage-class.ts';
import { DEDUCTED, parseDeductions } from '../../storage/deductions.ts';
import {
  claimKey,
  classNameOf,
  populatedClaimUid,
  requestedBytes,
  SELECTED_NODE,
} from '../../storage/claim.ts';
import { claimKeysOf } from '../../storage/pod-claims.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import { bytesOf, parseMilliQuantity } from '../../kube/quantity.ts';
import * as kube from '../../kube/resources.ts';
import { type Term, termOfSelector, termsOfTopologies } from '../../kube/selectors.ts';
import { gateRefusalOf, isGateOff } from '../../storage/gate-marks.ts';
import type { NodeInfo, PodConstraints } from '../../scheduling/nodes.ts';
import type { PublishedAmounts } from '../../storage/capacity.ts';
import { reachOf, zoneLabelsOf } from '../../scheduling/volumes.ts';

export interface Compute {
  milliCpu: bigint;
  memory: bigint;
}

export interface KnownNode extends NodeInfo {
  allocatable: Compute;
}

export interface KnownClass {
  provisioner: string;
  pool: string;
  waitsForConsumer: boolean;
  hasOptedOut: boolean;
  allowedTopologies: Term[];
}

/** A CSIStorageCapacity object. */
export interface KnownCapacity extends PublishedAmounts {
  uid: string;
  className: string;
  selector: Term;
  /** The UIDs of the PVCs that the publisher has already subtracted. */
  deducted: readonly string[];
}

export interface KnownClaim {
  uid: string;
  /** A volume populator's second PVC stands for the same volume as the first, so both have the first one's UID here. */
  volumeId: string;
  className: string;
  bytes: bigint;
  selectedNode: string | undefined;
  volumeName: string | undefined;
  /** The whole PVC, while it has no PV. */
  unbound: kube.ClaimObject | undefined;
}

export interface KnownVolume {
  createdAtSeconds: number;
  /** From `reachOf` and `zoneLabelsOf`. As JSON they take a fraction of the memory. */
  placement: string;
  /** The whole PV, while the scheduler could still give it to a PVC. */
  available: kube.VolumeObject | undefined;
}

export interface WaitingPod {
  namespace: string;
  name: string;
  uid: string;
  version: string;
  claimKeys: string[];
  constraints: PodConstraints;
  /** Of its ordinary containers, so the scheduler counts at least this much. */
  requests: Compute;
  nominatedNode: string | undefined;
  /** The scheduler has recorded that its last attempt failed after it had chosen a node. */
  wasRefused: boolean;
}

export const NODES: WatchSpec<kube.NodeObject, KnownNode> = {
  resource: kube.WHOLE_NODES,
  project: ({ metadata, spec, status }) => ({
    name: metadata.name,
    allocatable: computeOf([status?.allocatable]),
    labels: metadata.labels ?? {},
    spec: { taints: spec?.taints, unschedulable: spec?.unschedulable },
  }),
};

export const CLASSES: WatchSpec<kube.StorageClassObject, KnownClass> = {
  resource: kube.STORAGE_CLASSES,
  project(object) {
    const { provisioner, metadata } = object;
    return {
      provisioner,
      pool: poolOf({ name: metadata.name, provisioner, settings: settingsOf(metadata.annotations) }),
      waitsForConsumer: waitsForConsumer(object),
      hasOptedOut: isGateOff(metadata.annotations),
      allowedTopologies: termsOfTopologies(object.allowedTopologies),
    };
  },
};

export const TRACKING_DRIVERS: WatchSpec<kube.CsiDriverObject, true> = {
  resource: kube.CSI_DRIVERS,
  project: ({ spec }) => (spec.storageCapacity ? true : undefined),
};

export const CAPACITIES: WatchSpec<kube.StorageCapacityObject, KnownCapacity> = {
  resource: kube.STORAGE_CAPACITIES,
  keyOf: ({ uid }) => uid,
  project({ metadata, storageClassName, nodeTopology, ...amounts }) {
    // An object without a selector matches no node.
    if (!nodeTopology) return undefined;
    const selector = termOfSelector(nodeTopology);
    const capacity = bytesOf(amounts.capacity);
    const note = metadata.annotations?.[DEDUCTED];
    return {
      uid: metadata.uid,
      className: storageClassName,
      selector,
      capacity,
      maximumVolumeSize: bytesOf(amounts.maximumVolumeSize),
      deducted: (note === undefined ? undefined : parseDeductions(note, capacity)?.claims) ?? [],
    };
  },
};

export const CLAIMS: WatchSpec<kube.ClaimObject, KnownClaim> = {
  resource: kube.CLAIMS,
  keyOf: claimKey,
  project(claim) {
    const { uid, annotations } = claim.metadata;
    const volumeName = claim.spec?.volumeName;
    return {
      uid,
      volumeId: populatedClaimUid(claim) ?? uid,
      className: classNameOf(claim),
      bytes: requestedBytes(claim),
      selectedNode: annotations?.[SELECTED_NODE],
      volumeName,
      unbound: volumeName ? undefined : claim,
    };
  },
};

export const VOLUMES: WatchSpec<kube.VolumeObject, KnownVolume> = {
  resource: kube.VOLUMES,
  project: (volume) => ({
    createdAtSeconds: kube.creationSeconds(volume.metadata),
    placement: JSON.stringify([reachOf(volume), zoneLabelsOf(volume)]),
    available: volume.status?.phase === 'Available' ? volume : undefined,
  }),
};

export const WAITING_PODS: WatchSpec<kube.PodObject, WaitingPod> = {
  resource: kube.PODS,
  fields: { 'spec.nodeName': '' },
  keyOf: ({ uid }) => uid,
  project(pod) {
    const { metadata, spec, status } = pod;
    const claimKeys = claimKeysOf(pod);
    if (claimKeys.length === 0 || metadata.deletionTimestamp || spec?.schedulingGates?.length)
      return undefined;
    const { nodeSelector, affinity, tolerations } = spec ?? {};
    return {
      namespace: metadata.namespace ?? '',
      name: metadata.name,
      uid: metadata.uid,
      version: metadata.resourceVersion,
      claimKeys,
      constraints: { nodeSelector, affinity, tolerations },
      requests: computeOf(spec?.containers.map(({ resources }) => resources?.requests) ?? []),
      nominatedNode: status?.nominatedNodeName,
      wasRefused:
        gateRefusalOf(pod) !== undefined ||
        (status?.conditions ?? []).some(({ reason }) => reason === 'SchedulerError'),
    };
  },
};

function computeOf(amounts: readonly (Record<string, string> | undefined)[]): Compute {
  const total = { milliCpu: 0n, memory: 0n };
  for (const { cpu = '0', memory = '0' } of amounts.filter((each) => each !== undefined)) {
    total.milliCpu += parseMilliQuantity(cpu) ?? 0n;
    total.memory += bytesOf(memory) ?? 0n;
  }
  return total;
}
