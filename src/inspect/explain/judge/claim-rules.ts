// Works out what decides where a PVC can go, and puts that into the form that the scheduler's filter takes.
import type { VolumeObject } from '../../../kube/resources.ts';
import { type Binding, NO_PROVISIONER, type PodClaim } from '../../../scheduling/claims.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { isOnOffer, isPromisedTo, placeOf, zoneLabelsOf } from '../../../scheduling/volumes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { claimKey, isBound } from '../../../storage/claim.ts';
import type { Allocation } from '../../../storage/gate-marks.ts';
import { poolOf } from '../../../storage/storage-class.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { boundVolumeOf, type ClaimRequest, filledVolumeOf, volumesPromisedTo } from '../read/question.ts';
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

const STATIC = { provisioner: NO_PROVISIONER, allowedTopologies: [] };

/** What decides where the PVC can go. */
export type Basis =
  (typeof BLOCKING)[number] | 'capacity' | 'bound' | 'tracking-off' | 'no-provisioner' | 'unknown';

interface Rule {
  basis: Basis;
  binding: Binding;
  /** If this is set, no node outside it can pass. */
  within?: Iterable<NodeInfo> | undefined;
  /** The PVC is bound to a PV that has a node affinity or zone labels. */
  isLocal?: boolean;
  /** Something could not be read, so a node may pass that should not. */
  isGuess?: boolean;
}

export interface JudgedClaim extends ClaimRequest, Omit<PodClaim, keyof ClaimRequest>, Rule, Progress {
  /** The node that the scheduler has chosen, and on which the volume is still to be created. */
  headedFor: string | undefined;
  /** The PV that a volume populator is filling for it. */
  filled: VolumeObject | undefined;
  /** A gate judges a PVC only at the moment when it gets its node, and only if its StorageClass has not opted out. */
  isForGate: boolean;
  /** Tracking is off, so only a gate looks at the room for it. */
  reliesOnGate: boolean;
}

export function judgeClaim(
  request: ClaimRequest,
  cluster: ClusterSnapshot,
  isGated: boolean,
  allocations: ReadonlyMap<string, Allocation>,
): JudgedClaim {
  const { claim, className, arrival, selectedNode } = request;
  const storageClass = cluster.classes.get(className);
  const isForGate = arrival !== 'named' && selectedNode === undefined && storageClass?.gate !== 'off';
  const reliesOnGate = isForGate && storageClass !== undefined && cluster.reliesOnGate(storageClass);
  const [volume, filled] = [boundVolumeOf(claim, cluster), filledVolumeOf(claim, cluster)];
  const rule = ruleWithoutRoom(request, cluster) ?? waitingRule(request, cluster, reliesOnGate && isGated);
  return {
    ...request,
    ...rule,
    // That volume has already taken its room.
    ...(filled && rule.binding.state === 'unbound' && placeRule(filled, cluster)),
    ...progressOf(request, cluster),
    key: claimKey(claim?.metadata ?? {}),
    pool: storageClass ? poolOf(storageClass) : className,
    allocation: allocations.get(storageClass?.uid ?? ''),
    driver: volume ? volume.spec?.csi?.driver : storageClass?.provisioner,
    isExclusive: claim?.spec?.accessModes?.includes('ReadWriteOncePod'),
    isSummed: true,
    headedFor: rule.basis === 'bound' || filled ? undefined : selectedNode,
    filled,
    isForGate,
    reliesOnGate,
  };
}

/** Returns undefined for a PVC that waits for its first consumer. */
function ruleWithoutRoom(request: ClaimRequest, cluster: ClusterSnapshot): Rule | undefined {
  const { claim, className, obstacle, isPlanned } = request;
  if (obstacle) return obstacle === 'unknown' ? unknown('unknown') : blocked(obstacle);
  if (claim?.metadata.deletionTimestamp) return blocked('claim-deleted');
  if (claim?.status?.phase === 'Lost') return blocked('volume-lost');
  if (claim && isBound(claim)) {
    const volume = boundVolumeOf(claim, cluster);
    if (!volume) return cluster.lists.volumes ? blocked('volume-lost') : unknown('bound');
    return { basis: 'bound', isLocal: isRestricted(volume), ...placeRule(volume, cluster) };
  }
  const early = isPlanned && earlyBindingOf(request, cluster);
  if (early) return early;
  if (claim?.spec?.volumeName) return blocked('pre-bound');
  if (className === '') return blocked('no-class');
  const storageClass = cluster.classes.get(className);
  if (!storageClass && cluster.lists.classes) return blocked('class-missing');
  if (storageClass?.waitsForConsumer !== false) return undefined;
  return claim ? blocked('immediate-binding') : { basis: 'immediate-binding', binding: { state: 'unknown' } };
}

/** A PVC that is bound before its pod has a node blocks the pod only if that fails. For a new one, that is still open. */
function earlyBindingOf(request: ClaimRequest, cluster: ClusterSnapshot): Rule | undefined {
  const { claim, className } = request;
  const storageClass = cluster.classes.get(className);
  if (claim?.spec?.volumeName) {
    const volume = cluster.volumes.get(claim.spec.volumeName);
    if (!cluster.lists.volumes) return unknown('unknown');
    const isFree = volume && (isOnOffer(volume, request) || isPromisedTo(volume, request));
    return isFree ? { basis: 'pre-bound', ...placeRule(volume, cluster) } : undefined;
  }
  const ofStatic: Rule = {
    basis: 'no-provisioner',
    binding: { state: 'unbound', claim, storageClass: STATIC, isChecked: false },
  };
  // A provisioner makes no volume for a PVC with a selector.
  const isProvisioned =
    storageClass && storageClass.provisioner !== NO_PROVISIONER && request.arrival !== 'selector';
  if (isProvisioned) return storageClass.waitsForConsumer ? undefined : immediateRule(request, cluster);
  if (!cluster.lists.classes) return className === '' ? unknown('unknown') : undefined;
  if (!cluster.lists.volumes) return unknown('unknown');
  if (storageClass?.waitsForConsumer) return request.arrival === 'selector' ? ofStatic : undefined;

  // A static PV needs no StorageClass. It is chosen without regard to the pod, so it may be where that cannot run.
  const [promised, others] = [volumesPromisedTo(request, cluster), cluster.volumesOf(className)];
  const suits = (volume: VolumeObject): boolean => isOnOffer(volume, request);
  if (promised.length === 0 && !others.some(suits)) return undefined;
  return {
    ...ofStatic,
    isGuess: promised.length === 0 && others.some((volume) => isRestricted(volume) && suits(volume)),
  };
}

/** Nobody knows where the driver will take the room. That does not matter if it has one place, or none that is enough. */
function immediateRule(request: ClaimRequest, cluster: ClusterSnapshot): Rule {
  const [largest, second] = cluster.objectsOf(request.className);
  if (!largest) return { ...unknown('immediate-binding'), isGuess: false };
  const isOnlyPlace = !second && cluster.nodes.matching(largest.selector).length === cluster.nodes.all.length;
  return isOnlyPlace || largestVolumeOf(largest) < request.bytes
    ? waitingRule(request, cluster, true)
    : unknown('immediate-binding');
}

function isRestricted(volume: VolumeObject): boolean {
  return volume.spec?.nodeAffinity?.required !== undefined || zoneLabelsOf(volume).length > 0;
}

function unknown(basis: Basis): Rule {
  return { basis, binding: { state: 'unknown' }, isGuess: true };
}

function blocked(basis: (typeof BLOCKING)[number]): Rule {
  return { basis, binding: { state: 'blocked' }, within: [] };
}

function placeRule(volume: VolumeObject, { nodes }: ClusterSnapshot): Pick<Rule, 'binding' | 'within'> {
  return { binding: { state: 'bound', place: placeOf(volume) }, within: nodes.reaching(volume) };
}

/** With `isLeftToGate`, the gate compares the PVC with the numbers although tracking is off. */
function waitingRule(request: ClaimRequest, cluster: ClusterSnapshot, isLeftToGate: boolean): Rule {
  const { claim, className, selectedNode } = request;
  const basis = basisOf(className, cluster, isLeftToGate);
  const storageClass = cluster.classes.get(className);
  const isWithoutProvisioner = storageClass?.provisioner === NO_PROVISIONER;
  if (isWithoutProvisioner && !cluster.lists.volumes) return unknown('unknown');
  return {
    basis: isWithoutProvisioner ? 'no-provisioner' : basis,
    binding: { state: 'unbound', claim, selectedNode, storageClass, isChecked: basis === 'capacity' },
    within: selectedNode === undefined ? undefined : [cluster.nodes.named(selectedNode) ?? []].flat(),
    isGuess: !isWithoutProvisioner && (basis === 'unknown' || !storageClass),
  };
}

function basisOf(className: string, cluster: ClusterSnapshot, isLeftToGate: boolean): Basis {
  const storageClass = cluster.classes.get(className);
  // If the user may not read the StorageClass or its CSIDriver, capacity objects are the sign that tracking is on.
  if (!storageClass || !cluster.lists.drivers)
    return cluster.objectsOf(className).length > 0 ? 'capacity' : 'unknown';
  if (!cluster.isTracked(storageClass) && !isLeftToGate) return 'tracking-off';
  return cluster.lists.objects ? 'capacity' : 'unknown';
}
