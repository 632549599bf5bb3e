// The scheduler's rules for one claim on one node, in the scheduler's order.
import { toJson } from '../../basics/text.ts';
import type { VolumeObject } from '../../kube/resources.ts';
import { isBound } from '../../scheduling/claims.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../scheduling/room.ts';
import { isInZone, zoneLabelsOf } from '../../scheduling/volumes.ts';
import type { ObjectInfo } from '../sources.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { freeVolumesFor, volumesPromisedTo } from './free-volumes.ts';
import type { ClaimRequest } from './question.ts';
import { nodesReaching } from './reach.ts';

/** What decides where the claim can go. */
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
  /** The object that offers the node the most. */
  best?: ObjectInfo;
  volume?: string;
}

export interface Rule {
  basis: Basis;
  /** Equal for rules that judge every node alike. */
  key: string;
  /** No other node can pass. */
  within?: Iterable<NodeInfo>;
  /** It holds the pod back, whatever the node. */
  blocks?: boolean;
  /** It may pass a node only because something could not be read. */
  isGuess?: boolean;
  /** `taken` are the free volumes that the pod's other claims get on this node. */
  judge(node: NodeInfo, taken: readonly string[]): Verdict;
}

export function passes({ reason }: { reason: Reason }): boolean {
  return reason === 'has-room' || reason === 'free-volume' || reason === 'not-checked';
}

export function ruleFor(need: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const { claim, className, obstacle } = need;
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
  return waitingRule(need, cluster);
}

function unchecked(basis: Basis): Rule {
  return { basis, key: basis, judge: () => ({ reason: 'not-checked' }) };
}

function blocked(basis: Basis): Rule {
  return { basis, key: 'blocked', within: [], blocks: true, judge: () => ({ reason: 'blocked' }) };
}

const UNKNOWN: Rule = { ...unchecked('unknown'), isGuess: true };

function boundRule(volume: VolumeObject, { nodes }: ClusterSnapshot): Rule {
  const reach = nodesReaching(volume, nodes);
  const zones = zoneLabelsOf(volume);
  return {
    basis: 'bound',
    key: toJson([volume.spec?.nodeAffinity, zones]),
    within: reach,
    judge(node) {
      if (!reach.has(node)) return { reason: 'volume-out-of-reach' };
      return { reason: isInZone(node, zones) ? 'not-checked' : 'outside-volume-zone' };
    },
  };
}

/** For a claim that waits for its first consumer. */
function waitingRule(need: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const provisioning = provisioningRule(need, cluster);
  if (need.selectedNode !== undefined) {
    const selected = cluster.nodes.named(need.selectedNode);
    return {
      ...provisioning,
      key: toJson([provisioning.key, need.selectedNode]),
      within: selected ? [selected] : [],
      judge: (node) => (node === selected ? provisioning.judge(node, []) : { reason: 'other-node-selected' }),
    };
  }
  const promised = volumesPromisedTo(need, cluster).map(({ metadata }) => metadata.name);
  const { accessModes, volumeMode, volumeAttributesClassName, selector } = need.claim?.spec ?? {};
  let freeVolume: ReturnType<typeof freeVolumesFor> | undefined;
  return {
    ...provisioning,
    key: toJson([provisioning.key, accessModes, volumeMode, volumeAttributesClassName, selector, promised]),
    judge(node, taken) {
      // Of many rules with one key, only the first ever judges.
      freeVolume ??= freeVolumesFor(need, cluster);
      const volume = freeVolume(node, taken);
      return volume === undefined ? provisioning.judge(node, taken) : { reason: 'free-volume', volume };
    },
  };
}

/** Where a new volume could be made. */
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
  // If the class or its driver is hidden, objects are the sign that somebody tracks it.
  if (!storageClass || !cluster.lists.drivers)
    return cluster.objectsOf(className).length > 0 ? 'capacity' : 'unknown';
  if (!cluster.drivers.get(storageClass.provisioner)?.tracksCapacity) return 'tracking-off';
  return cluster.lists.objects ? 'capacity' : 'unknown';
}

export function compareWithRoom(best: ObjectInfo | undefined, bytes: bigint): Verdict {
  if (!best) return { reason: 'no-object' };
  if ((limitOf(best) ?? -1n) >= bytes) return { reason: 'has-room', best };
  const wouldFit = best.maximumVolumeSize !== undefined && (best.capacity ?? bytes) >= bytes;
  return { reason: wouldFit ? 'limited-by-maximum-volume-size' : 'too-small', best };
}
