// What the filter asks of a cluster. The gate answers from its watches and holds, `explain` from its lists, and a
// simulation from one of those and its own books.
import type { VolumeObject } from '../kube/resources.ts';
import type { Labels } from '../kube/selectors.ts';
import type { PublishedAmounts } from '../storage/capacity.ts';
import type { NodeInfo } from './nodes.ts';
import type { Occupancy } from './occupancy.ts';
import type { FreeVolumes } from './volumes.ts';

export interface SchedulerView<Offer extends PublishedAmounts> {
  allNodes(): Iterable<NodeInfo>;
  nodeNamed(name: string): NodeInfo | undefined;
  /** Whether any node has the resource in its allocatable, if only as a zero. */
  isAdvertised(resource: string): boolean;
  /** Returns a function that gives the StorageClass's CSIStorageCapacity objects that match a node. */
  offersOf(className: string): (node: NodeInfo) => readonly Offer[];
  /** The StorageClasses whose free space falls when a volume of this one is made. */
  classesInPoolOf(className: string): readonly string[];
  freeVolumesOf(className: string): FreeVolumes;
  /** The PVs whose `claimRef` names this PVC. */
  volumesNaming(claimKey: string): readonly VolumeObject[];
  /** It is undefined if the namespaces were not read. */
  readonly namespaces?: ReadonlyMap<string, Labels> | undefined;
  /** By driver and then by node, how many volumes may be attached. It is undefined if the CSINodes were not read. */
  readonly volumeLimits?: ReadonlyMap<string, ReadonlyMap<string, number>> | undefined;
  /** Where the nodes do not change, it keeps what has been counted of them, by the question. */
  readonly nodeCounts?: Map<string, number>;
  /** The CSI driver of the volume of a PVC that a pod on some node uses. */
  driverOfClaim?(claimKey: string): string | undefined;
}

/** What is in use, beyond what the cluster's own objects show. */
export interface ClusterUsage<Offer> {
  /** The space that is spoken for, although the object's number does not show it yet. */
  heldIn: (object: Offer) => bigint;
  isTaken: (volume: VolumeObject) => boolean;
  readonly occupancy: Occupancy;
}
