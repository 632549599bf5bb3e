// The scheduler's rules for one PVC on one node, in the scheduler's order.
import { toJson } from '../../basics/text.ts';
import type { VolumeObject } from '../../kube/resources.ts';
import { isBound } from '../../storage/claim.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../storage/capacity.ts';
import { isInZone, zoneLabelsOf } from '../../scheduling/volumes.ts';
import type { ObjectInfo } from '../sources.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { freeVolumesFor, volumesPromisedTo } from './free-volumes.ts';
import type { ClaimRequest } from './question.ts';

/** What decides where the PVC can go. */
export type Basis =
  | 'capacity'
  | 'bound'
  | 'pre-bound'
  | 'immediate-binding'
  | 'no-class'
  | 'tracking-off'
  | 'no-provisioner'
  | 'class-missing'
  | 'claim-missing'
  | 'claim-not-owned'
  | 'claim-deleted'
  | 'volume-lost'
  | 'unknown';

export type Reason =
  | 'has-room'
  | 'free-volume'
  | 'not-checked'
  | 'other-node-selected'
  | 'outside-allowed-topologies'
  | 'no-object'
  | 'too-small'
  | 'limited-by-maximum-volume-size'
  | 'volume-out-of-reach'
  | 'outside-volume-zone'
  | 'no-free-volume'
  | 'blocked';

export interface Verdict {
  reason: Reason;
  /** The capacity object that offers the node the most room. */
  best?: ObjectInfo;
  volume?: string;
}

export interface Rule {
  basis: Basis;
  /** Two rules with the same key give the same verdict on every node. */
  key: string;
  /** If this is set, no node outside it can pass. */
  within?: Iterable<NodeInfo>;
  /** The PVC is bound to a PV that has a node affinity or zone labels. */
  isLocal?: boolean;
  /** The PVC holds the pod back on every node. */
  blocks?: boolean;
  /** Something could not be read, so a node may pass that should not. */
  isGuess?: boolean;
  /** `taken` are the free PVs that the pod's other PVCs get on this node. */
  judge(node: NodeInfo, taken: readonly string[]): Verdict;
}

export function passes({ reason }: { reason: Reason }): boolean {
  return reason === 'has-room' || reason === 'free-volume' || reason === 'not-checked';
}

export function ruleFor(request: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const { claim, className, obstacle } = request;
  if (obstacle) return obstacle === 'unknown' ? UNKNOWN : blocked(obstacle);
  if (claim?.metadata.deletionTimestamp) return blocked('claim-deleted');
  if (claim?.status?.phase === 'Lost') return blocked('volume-lost');
  if (claim && isBound(claim)) {
    const volume = cluster.volumeOf(claim);
    if (volume) return boundRule(volume, cluster);
    return cluster.lists.volumes ? blocked('volume-lost') : { ...unchecked('bound'), isGuess: true };
  }
  if (claim?.spec?.volumeName) return blocked('pre-bound');
  if (className === '') return blocked('no-class');
  const storageClass = cluster.classes.get(className);
  if (!storageClass && cluster.lists.classes) return blocked('class-missing');
  if (storageClass?.waitsForConsumer === false)
    return claim ? blocked('immediate-binding') : unchecked('immediate-binding');
  return waitingRule(request, cluster);
}

function unchecked(basis: Basis): Rule {
  return { basis, key: basis, judge: () => ({ reason: 'not-checked' }) };
}

function blocked(basis: Basis): Rule {
  return { basis, key: 'blocked', within: [], blocks: true, judge: () => ({ reason: 'blocked' }) };
}

const UNKNOWN: Rule = { ...unchecked('unknown'), isGuess: true };

function boundRule(volume: VolumeObject, { nodes }: ClusterSnapshot): Rule {
  const reach = nodes.reaching(volume);
  const zones = zoneLabelsOf(volume);
  return {
    basis: 'bound',
    key: toJson([volume.spec?.nodeAffinity, zones]),
    within: reach,
    isLocal: volume.spec?.nodeAffinity?.required !== undefined || zones.length > 0,
    judge(node) {
      if (!reach.has(node)) return { reason: 'volume-out-of-reach' };
      return { reason: isInZone(node, zones) ? 'not-checked' : 'outside-volume-zone' };
    },
  };
}

/** The rule for a PVC that waits for its first consumer. */
function waitingRule(request: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const provisioning = provisioningRule(request, cluster);
  if (request.selectedNode !== undefined) {
    const selected = cluster.nodes.named(request.selectedNode);
    return {
      ...provisioning,
      key: toJson([provisioning.key, request.selectedNode]),
      within: selected ? [selected] : [],
      judge: (node) => (node === selected ? provisioning.judge(node, []) : { reason: 'other-node-selected' }),
    };
  }
  const promised = volumesPromisedTo(request, cluster).map(({ metadata }) => metadata.name);
  const { accessModes, volumeMode, volumeAttributesClassName, selector } = request.claim?.spec ?? {};
  let freeVolume: ReturnType<typeof freeVolumesFor> | undefined;
  return {
    ...provisioning,
    key: toJson([provisioning.key, accessModes, volumeMode, volumeAttributesClassName, selector, promised]),
    judge(node, taken) {
      // This is done on demand, because only the first of many rules with one key is ever applied.
      freeVolume ??= freeVolumesFor(request, cluster);
      const volume = freeVolume(node, taken);
      return volume === undefined ? provisioning.judge(node, taken) : { reason: 'free-volume', volume };
    },
  };
}

/** The rule for where a new volume could be created. */
export function provisioningRule({ className, bytes }: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const storageClass = cluster.classes.get(className);
  const key = toJson([className, bytes]);
  if (storageClass?.provisioner === 'kubernetes.io/no-provisioner') {
    if (!cluster.lists.volumes) return { ...UNKNOWN, key };
    return { basis: 'no-provisioner', key, judge: () => ({ reason: 'no-free-volume' }) };
  }

  const basis = trackingOf(className, cluster);
  const best = basis === 'capacity' ? cluster.bestObjects(className) : undefined;
  let allowed: ReadonlySet<NodeInfo> | undefined;
  return {
    basis,
    key,
    isGuess: basis === 'unknown' || !storageClass,
    judge(node) {
      allowed ??= cluster.nodes.allowedBy(storageClass?.allowedTopologies ?? []);
      if (!allowed.has(node)) return { reason: 'outside-allowed-topologies' };
      return best ? compareWithRoom(best.get(node), bytes) : { reason: 'not-checked' };
    },
  };
}

function trackingOf(className: string, cluster: ClusterSnapshot): 'capacity' | 'tracking-off' | 'unknown' {
  const storageClass = cluster.classes.get(className);
  // If the user may not read the StorageClass or its CSIDriver, capacity objects are the sign that tracking is on.
  if (!storageClass || !cluster.lists.drivers)
    return cluster.objectsOf(className).length > 0 ? 'capacity' : 'unknown';
  if (!cluster.drivers.get(storageClass.provisioner)?.tracksCapacity) return 'tracking-off';
  return cluster.lists.objects ? 'capacity' : 'unknown';
}

function compareWithRoom(best: ObjectInfo | undefined, bytes: bigint): Verdict {
  if (!best) return { reason: 'no-object' };
  if ((limitOf(best) ?? -1n) >= bytes) return { reason: 'has-room', best };
  const wouldFit = best.maximumVolumeSize !== undefined && (best.capacity ?? bytes) >= bytes;
  return { reason: wouldFit ? 'limited-by-maximum-volume-size' : 'too-small', best };
}
