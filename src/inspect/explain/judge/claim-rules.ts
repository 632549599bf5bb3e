// The scheduler's rules for one PVC on one node, in the scheduler's order.
import { toJson } from '../../../basics/text.ts';
import { compareBytes } from '../../../basics/units.ts';
import type { VolumeObject } from '../../../kube/resources.ts';
import { type WantedVolume } from '../../../scheduling/fit.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { isInZone, isOnOffer, zoneLabelsOf } from '../../../scheduling/volumes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { isBound } from '../../../storage/claim.ts';
import type { Allocation } from '../../../storage/gate-marks.ts';
import { poolOf } from '../../../storage/storage-class.ts';
import { sizeOf } from '../../../storage/volume.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import { boundVolumeOf, type ClaimRequest, volumesPromisedTo } from '../read/question.ts';
import { type Progress, progressOf } from './progress.ts';

/** In these states, a PVC holds its pod back on every node. */
export const BLOCKING = [
  'claim-missing',
  'claim-not-owned',
  'claim-deleted',
  'volume-lost',
  'pre-bound',
  'no-class',
  'class-missing',
  'immediate-binding',
] as const;

/** What decides where the PVC can go. */
export type Basis =
  (typeof BLOCKING)[number] | 'capacity' | 'bound' | 'tracking-off' | 'no-provisioner' | 'unknown';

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

export type Reason = (typeof MISSES)[number] | 'has-room' | 'free-volume' | 'not-checked';

export const NO_PROVISIONER = 'kubernetes.io/no-provisioner';

export interface Verdict extends Outcome {
  claim: JudgedClaim;
  node: NodeInfo;
}

interface Outcome {
  reason: Reason;
  /** The capacity object that admits the largest PVC on the node. */
  best?: ObjectInfo;
  volume?: string;
}

interface Rule {
  basis: Basis;
  /** Two rules with the same key give the same verdict on every node. */
  key: string;
  /** If this is set, no node outside it can pass. */
  within?: Iterable<NodeInfo>;
  /** The PVC is bound to a PV that has a node affinity or zone labels. */
  isLocal?: boolean;
  blocks?: boolean;
  /** Something could not be read, so a node may pass that should not. */
  isGuess?: boolean;
  /** `taken` are the free PVs that the pod's other PVCs get on this node. */
  judge: (node: NodeInfo, taken: readonly string[]) => Outcome;
}

export interface JudgedClaim extends ClaimRequest, Pick<WantedVolume, 'pool' | 'allocation'>, Rule, Progress {
  /** The node that the scheduler has chosen, and on which the volume is still to be created. */
  headedFor: string | undefined;
  /** A gate judges a PVC only at the moment when it gets its node, and only if its StorageClass has not opted out. */
  isForGate: boolean;
  /** Tracking is off, so only a gate looks at the room for it. */
  reliesOnGate: boolean;
}

export function passes({ reason }: Outcome): boolean {
  return reason === 'has-room' || reason === 'free-volume' || reason === 'not-checked';
}

export function verdictOn(node: NodeInfo, claim: JudgedClaim, taken: readonly string[] = []): Verdict {
  const { reason, best, volume } = claim.judge(node, taken);
  return { claim, node, reason, best, volume };
}

export function judgeClaim(
  request: ClaimRequest,
  cluster: ClusterSnapshot,
  isGated: boolean,
  allocations: ReadonlyMap<string, Allocation>,
): JudgedClaim {
  const { className, bytes, arrival, selectedNode } = request;
  const storageClass = cluster.classes.get(className);
  const pool = storageClass ? poolOf(storageClass) : className;
  const wanted = { className, bytes, arrival, pool, allocation: allocations.get(storageClass?.uid ?? '') };
  const isForGate = arrival !== 'named' && selectedNode === undefined && storageClass?.gate !== 'off';
  const reliesOnGate = isForGate && storageClass !== undefined && cluster.reliesOnGate(storageClass);
  const rule =
    ruleWithoutRoom(request, cluster) ??
    waitingRule(request, provisioningRule(wanted, cluster, reliesOnGate && isGated), cluster);
  const headedFor = rule.basis === 'bound' ? undefined : selectedNode;
  return {
    ...request,
    ...wanted,
    ...rule,
    ...progressOf(request, cluster),
    headedFor,
    isForGate,
    reliesOnGate,
  };
}

/** Returns undefined for a PVC that waits for its first consumer. */
function ruleWithoutRoom(
  { claim, className, obstacle }: ClaimRequest,
  cluster: ClusterSnapshot,
): Rule | undefined {
  if (obstacle) return obstacle === 'unknown' ? UNKNOWN : blocked(obstacle);
  if (claim?.metadata.deletionTimestamp) return blocked('claim-deleted');
  if (claim?.status?.phase === 'Lost') return blocked('volume-lost');
  if (claim && isBound(claim)) {
    const volume = boundVolumeOf(claim, cluster);
    if (volume) return boundRule(volume, cluster);
    return cluster.lists.volumes ? blocked('volume-lost') : { ...unchecked('bound'), isGuess: true };
  }
  if (claim?.spec?.volumeName) return blocked('pre-bound');
  if (className === '') return blocked('no-class');
  const storageClass = cluster.classes.get(className);
  if (!storageClass && cluster.lists.classes) return blocked('class-missing');
  if (storageClass?.waitsForConsumer !== false) return undefined;
  return claim ? blocked('immediate-binding') : unchecked('immediate-binding');
}

function unchecked(basis: Basis): Rule {
  return { basis, key: basis, judge: () => ({ reason: 'not-checked' }) };
}

function blocked(basis: (typeof BLOCKING)[number]): Rule {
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

/** A selected node is the only choice. Otherwise a free PV comes before a new volume. */
function waitingRule(request: ClaimRequest, provisioning: Rule, cluster: ClusterSnapshot): Rule {
  if (request.selectedNode !== undefined) {
    const selected = cluster.nodes.named(request.selectedNode);
    return {
      ...provisioning,
      key: toJson([provisioning.key, request.selectedNode]),
      within: selected ? [selected] : [],
      judge: (node) => (node === selected ? provisioning.judge(node, []) : { reason: 'other-node-selected' }),
    };
  }
  const promised = volumesPromisedTo(request, cluster);
  const names = promised.map(({ metadata }) => metadata.name);
  const { accessModes, volumeMode, volumeAttributesClassName, selector } = request.claim?.spec ?? {};
  const choices = (): VolumeObject[] =>
    promised.length > 0
      ? promised
      : cluster.unclaimedVolumesOf(request.className).filter((each) => isOnOffer(each, request));
  let free: ReadonlyMap<NodeInfo, VolumeObject[][]> | undefined;
  return {
    ...provisioning,
    key: toJson([provisioning.key, accessModes, volumeMode, volumeAttributesClassName, selector, names]),
    judge(node, taken) {
      // This is done on demand, because only the first of many rules with one key is ever applied.
      free ??= cluster.nodes.groupByReach(choices().toSorted(bySize));
      const [smallest] =
        free
          .get(node)
          ?.flatMap((group) => group.find(({ metadata }) => !taken.includes(metadata.name)) ?? [])
          .sort(bySize) ?? [];
      return smallest
        ? { reason: 'free-volume', volume: smallest.metadata.name }
        : provisioning.judge(node, taken);
    },
  };
}

function bySize(a: VolumeObject, b: VolumeObject): number {
  return compareBytes(sizeOf(a), sizeOf(b));
}

/** The rule for where a new volume could be created. With `isLeftToGate`, the gate applies it although tracking is off. */
function provisioningRule(wanted: WantedVolume, cluster: ClusterSnapshot, isLeftToGate: boolean): Rule {
  const { className, bytes, arrival } = wanted;
  const storageClass = cluster.classes.get(className);
  const key = toJson([className, bytes, arrival, isLeftToGate]);
  if (storageClass?.provisioner === NO_PROVISIONER) {
    if (!cluster.lists.volumes) return { ...UNKNOWN, key };
    return { basis: 'no-provisioner', key, judge: () => ({ reason: 'no-free-volume' }) };
  }

  const basis = trackingOf(className, cluster, isLeftToGate);
  let allowed: ReadonlySet<NodeInfo> | undefined;
  return {
    basis,
    key,
    isGuess: basis === 'unknown' || !storageClass,
    judge(node) {
      allowed ??= cluster.nodes.allowedBy(storageClass?.allowedTopologies ?? []);
      if (!allowed.has(node)) return { reason: 'outside-allowed-topologies' };
      return basis === 'capacity'
        ? compareWithRoom(wanted, cluster.objectsOn(node, className))
        : { reason: 'not-checked' };
    },
  };
}

function trackingOf(className: string, cluster: ClusterSnapshot, isLeftToGate: boolean): Basis {
  const storageClass = cluster.classes.get(className);
  // If the user may not read the StorageClass or its CSIDriver, capacity objects are the sign that tracking is on.
  if (!storageClass || !cluster.lists.drivers)
    return cluster.objectsOf(className).length > 0 ? 'capacity' : 'unknown';
  if (!cluster.isTracked(storageClass) && !isLeftToGate) return 'tracking-off';
  return cluster.lists.objects ? 'capacity' : 'unknown';
}

function compareWithRoom(wanted: WantedVolume, objects: readonly ObjectInfo[]): Outcome {
  const [best] = objects;
  if (!best) return { reason: 'no-object' };
  if (largestVolumeOf(best) >= wanted.bytes) return { reason: 'has-room', best };
  const wouldFit = best.maximumVolumeSize !== undefined && (best.capacity ?? wanted.bytes) >= wanted.bytes;
  return { reason: wouldFit ? 'limited-by-maximum-volume-size' : 'too-small', best };
}
