// The scheduler's rules for one PVC on one node.
import type { ClaimObject, VolumeObject } from '../kube/resources.ts';
import { matches } from '../kube/selectors.ts';
import { limitOf, type PublishedAmounts } from '../storage/capacity.ts';
import type { StorageClass } from '../storage/storage-class.ts';
import type { WantedVolume } from './fit.ts';
import type { NodeInfo } from './nodes.ts';
import type { SchedulerView } from './view.ts';
import { FreeVolumes, isInZone, isOnOffer, isPromisedTo, type VolumePlace } from './volumes.ts';

export interface PodClaim extends WantedVolume {
  /** Its `claimKey`. */
  key: string;
  binding: Binding;
  /** The CSI driver against whose limit of volumes it counts. */
  driver?: string | undefined;
  /** It is ReadWriteOncePod. */
  isExclusive?: boolean | undefined;
  /** Whether its volume is added up with the pod's other new volumes. */
  isSummed: boolean;
}

export type Binding =
  /** A `blocked` PVC holds its pod back on every node. An `unknown` one could not be read. */
  { state: 'blocked' | 'unknown' } | { state: 'bound'; place: VolumePlace } | Unbound;

export interface Unbound {
  state: 'unbound';
  /** Without it, the PVC is an ordinary one that does not exist yet. */
  claim?: ClaimObject | undefined;
  selectedNode?: string | undefined;
  storageClass: Pick<StorageClass, 'provisioner' | 'allowedTopologies'> | undefined;
  /** Whether the scheduler, or the gate in its place, compares the PVC with the published numbers. */
  isChecked: boolean;
}

/** The reasons why a node refuses a PVC, from the nearest miss to the farthest. */
export const MISSES = [
  'limited-by-maximum-volume-size',
  'too-small',
  'no-object',
  'no-free-volume',
  'outside-allowed-topologies',
  'outside-volume-zone',
  'volume-out-of-reach',
  'other-node-selected',
  'blocked',
] as const;

export type ClaimReason = (typeof MISSES)[number] | 'has-room' | 'free-volume' | 'not-checked';

export const NO_PROVISIONER = 'kubernetes.io/no-provisioner';

export function passes(reason: ClaimReason): boolean {
  return reason === 'has-room' || reason === 'free-volume' || reason === 'not-checked';
}

/** The rules for a PVC, made ready to be tried on many nodes. */
export interface ClaimRule {
  /** Two rules with equal keys give the same verdict on every node. */
  key: unknown;
  /** The verdict if the PVC gets no free PV. */
  reasonOn: (node: NodeInfo) => ClaimReason;
  /** The smallest free PV that suits the PVC. It is undefined if no node has one. */
  freeVolumeOn?: (node: NodeInfo, isTaken: (volume: VolumeObject) => boolean) => VolumeObject | undefined;
}

export function claimRuleOf(podClaim: PodClaim, view: SchedulerView<PublishedAmounts>): ClaimRule {
  const { binding } = podClaim;
  switch (binding.state) {
    case 'blocked':
      return { key: binding, reasonOn: () => 'blocked' };
    case 'unknown':
      return { key: binding, reasonOn: () => 'not-checked' };
    case 'bound':
      return { key: binding, reasonOn: (node) => reasonForBound(binding.place, node) };
    case 'unbound':
      return unboundRule(podClaim, binding, view);
  }
}

function reasonForBound([terms, zones]: VolumePlace, node: NodeInfo): ClaimReason {
  if (!terms.some((term) => matches(node.labels, term))) return 'volume-out-of-reach';
  return isInZone(node, zones) ? 'not-checked' : 'outside-volume-zone';
}

/** A selected node is the only choice. Otherwise a PV that names the PVC comes first, then a free one, then a new one. */
function unboundRule(podClaim: PodClaim, binding: Unbound, view: SchedulerView<PublishedAmounts>): ClaimRule {
  const { key: claimKey, className, bytes, arrival, isSummed } = podClaim;
  const { claim, selectedNode, isChecked } = binding;
  const key = [className, bytes, arrival, isSummed, isChecked, selectedNode];
  const provisioning = provisioningRule(podClaim, binding, view);
  if (selectedNode !== undefined)
    return {
      key,
      reasonOn: (node) => (node.name === selectedNode ? provisioning(node) : 'other-node-selected'),
    };

  const request = { className, bytes, claim };
  const promised = view.volumesNaming(claimKey).filter((volume) => isPromisedTo(volume, request));
  const free = promised.length > 0 ? new FreeVolumes(promised) : view.freeVolumesOf(className);
  if (free.isEmpty) return { key, reasonOn: provisioning };
  const { accessModes, volumeMode, volumeAttributesClassName, selector } = claim?.spec ?? {};
  return {
    key: [key, accessModes, volumeMode, volumeAttributesClassName, selector, promised.length > 0 && claimKey],
    reasonOn: provisioning,
    freeVolumeOn: free.finderFor(bytes, (volume) => promised.length > 0 || isOnOffer(volume, request)),
  };
}

function provisioningRule(
  { className, bytes }: PodClaim,
  { storageClass, isChecked }: Unbound,
  view: SchedulerView<PublishedAmounts>,
): ClaimRule['reasonOn'] {
  if (storageClass?.provisioner === NO_PROVISIONER) return () => 'no-free-volume';
  const [allowed, offersOn] = [storageClass?.allowedTopologies ?? [], view.offersOf(className)];
  return (node) => {
    // In `allowedTopologies`, an empty term matches no node.
    if (allowed.length > 0 && !allowed.some((term) => term.length > 0 && matches(node.labels, term)))
      return 'outside-allowed-topologies';
    return isChecked ? compareWithRoom(bytes, offersOn(node)) : 'not-checked';
  };
}

function compareWithRoom(bytes: bigint, objects: readonly PublishedAmounts[]): ClaimReason {
  let reason: ClaimReason = objects.length === 0 ? 'no-object' : 'too-small';
  for (const object of objects) {
    if ((limitOf(object) ?? -1n) >= bytes) return 'has-room';
    if (object.maximumVolumeSize !== undefined && (object.capacity ?? bytes) >= bytes)
      reason = 'limited-by-maximum-volume-size';
  }
  return reason;
}
