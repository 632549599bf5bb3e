// Picks the one cause that matters, out of everything that may hold a pod or a PVC back.
import type { PodObject } from '../../../kube/resources.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { isShort } from '../../expansions.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { isBesideSource, volumesPromisedTo } from '../read/question.ts';
import { BLOCKING, type JudgedClaim } from './claim-rules.ts';
import { nearestMiss } from './gap.ts';
import { type ExcludedNodes, filterForClaim, type Placement, type Verdict } from './placement.ts';
import { lastRefusalOf } from './refusal.ts';

/** Every code that `explain` can give, by what it is about. They are part of the JSON output. */
export const CAUSE_CODES = {
  workload: ['pods-not-created'],
  pod: [
    'pod-deleted',
    'scheduling-gated',
    'node-gone',
    'no-nodes',
    'claims-apart',
    'refused-by-gate',
    'refused-by-scheduler',
    'cannot-tell',
  ],
  claim: [
    ...BLOCKING,
    'node-name',
    'claim-in-use',
    'selected-node-gone',
    'provisioning-fails',
    'waits-for-volume',
    'expansion-short',
    'expansion-fails',
  ],
  room: [
    'too-small',
    'limited-by-maximum-volume-size',
    'no-object',
    'no-free-volume',
    'outside-allowed-topologies',
    'volume-out-of-reach',
    'outside-volume-zone',
    'selected-node-refuses',
  ],
  nodes: ['node-selector', 'node-affinity', 'cordoned', 'tainted', 'volume-limit', 'no-room-together'],
} as const;

export type CauseCode<About extends keyof typeof CAUSE_CODES = keyof typeof CAUSE_CODES> =
  (typeof CAUSE_CODES)[About][number];

export type BlockingCause =
  | { about: 'pod'; code: CauseCode<'pod'> }
  | { about: 'claim'; code: CauseCode<'claim'>; claim: JudgedClaim }
  /** `miss` is absent if the user may not read the nodes. */
  | { about: 'room'; code: CauseCode<'room'>; claim: JudgedClaim; miss?: Verdict }
  | { about: 'nodes'; code: CauseCode<'nodes'> | 'refused-by-scheduler'; nodes: ExcludedNodes };

type Found = BlockingCause | undefined;

const ofPod = (code: CauseCode<'pod'>): BlockingCause => ({ about: 'pod', code });
const ofClaim = (code: CauseCode<'claim'>, claim: JudgedClaim | undefined): Found =>
  claim && { about: 'claim', code, claim };

/** Returns undefined if the answer is yes. A cause that would remain when all the others are fixed comes first. */
export function causeOf(placement: Placement): Found {
  const { pod, claims, holder } = placement;
  for (const claim of claims) {
    const code = BLOCKING.find((basis) => basis === claim.basis);
    if (code && claim.binding.state === 'blocked') return ofClaim(code, claim);
  }
  const inUse = ofClaim('claim-in-use', holder?.claim);
  if (pod?.spec?.nodeName)
    return cannotStartOn(pod.spec.nodeName, placement) ?? inUse ?? getsNoVolume(placement);
  if (pod?.metadata.deletionTimestamp) return ofPod('pod-deleted');
  if (pod?.spec?.schedulingGates?.length) return ofPod('scheduling-gated');
  return (
    (chosenNode(placement) ? undefined : (noRoom(placement) ?? allExcluded(placement))) ??
    inUse ??
    (pod ? refused(pod, placement) : cannotGrow(placement)) ??
    getsNoVolume(placement) ??
    (isGuess(placement) ? ofPod('cannot-tell') : undefined)
  );
}

/** Checks a pod that already has a node. Capacity and zone labels no longer count, as only the scheduler reads them. */
function cannotStartOn(nodeName: string, placement: Placement): Found {
  const { claims, cluster } = placement;
  const node = cluster.nodes.named(nodeName);
  if (!node && cluster.lists.nodes) return ofPod('node-gone');
  for (const claim of claims.filter((each) => each.claim)) {
    if (claim.basis === 'bound') {
      const code = node && filterForClaim(claim, placement).verdictsOn(node)[0]?.reason;
      if (code === 'volume-out-of-reach') return { about: 'room', code, claim };
    } else if (claim.selectedNode !== nodeName && volumesPromisedTo(claim, cluster).length === 0) {
      return cluster.classes.has(claim.className) ? ofClaim('node-name', claim) : ofPod('cannot-tell');
    }
  }
  return undefined;
}

function noRoom(placement: Placement): Found {
  const { pod, claims, withRoom, cluster } = placement;
  if (!cluster.lists.nodes) {
    const claim = claims.find(
      (each) =>
        each.basis === 'capacity' &&
        !hasRoomOnSomeNode(each, cluster) &&
        cluster.freeVolumesOf(each.className).isEmpty,
    );
    return claim && { about: 'room', code: 'too-small', claim };
  }
  if (withRoom.length > 0) return undefined;
  const orphan = claims.find(({ headedFor }) => headedFor !== undefined && !cluster.nodes.named(headedFor));
  if (orphan) return ofClaim('selected-node-gone', orphan);
  if (cluster.nodes.all.length === 0) {
    const needsNode = pod ?? claims.some(({ basis }) => basis !== 'bound' && basis !== 'immediate-binding');
    return needsNode ? ofPod('no-nodes') : undefined;
  }

  const miss = nearestMiss(placement);
  if (!miss) return ofPod('claims-apart');
  const { claim } = miss;
  const because = (code: CauseCode<'room'>): BlockingCause => ({ about: 'room', code, claim, miss });
  if (claim.headedFor) {
    // In a restore, the volume that the PVC is about to get has taken the room.
    if (claim.arrival === 'selector') return ofClaim('waits-for-volume', claim);
    const lacksSource = claim.source?.problem ?? !isBesideSource(claim, miss.node, cluster);
    return claim.isProvisioningFailing && lacksSource
      ? ofClaim('provisioning-fails', claim)
      : because('selected-node-refuses');
  }
  // The allowed nodes have no room, so any node that does have room is outside them.
  if (hasRoomOnSomeNode(claim, cluster)) return because('outside-allowed-topologies');
  return because(CAUSE_CODES.room.find((code) => code === miss.reason) ?? 'outside-allowed-topologies');
}

/** It ignores the StorageClass's `allowedTopologies`. If the user may not read the nodes, any object counts. */
export function hasRoomOnSomeNode(
  { basis, className, bytes }: JudgedClaim,
  cluster: ClusterSnapshot,
): boolean {
  const best = cluster
    .objectsOf(className)
    .find(({ selector }) => !cluster.lists.nodes || cluster.nodes.matching(selector).length > 0);
  return basis === 'capacity' && largestVolumeOf(best) >= bytes;
}

function allExcluded({ open, excluded }: Placement): Found {
  const nodes = excluded.at(-1);
  if (open.length > 0 || !nodes || nodes.reason === 'claim-in-use') return undefined;
  const reason = nodes.reason === 'refused-by-gate' ? 'no-room-together' : nodes.reason;
  return {
    about: 'nodes',
    code: CAUSE_CODES.nodes.find((code) => code === reason) ?? 'refused-by-scheduler',
    nodes,
  };
}

function refused(pod: PodObject, placement: Placement): Found {
  const refusal = lastRefusalOf(pod);
  if (!refusal || isBeingPlaced(placement)) return undefined;
  // The scheduler waits only ten minutes for a volume, and then starts again.
  if (!refusal.isAboutNodes && placement.claims.some(({ filled }) => filled)) return undefined;
  if (refusal.ofGate !== undefined && refusal.unmodelled.length === 0) {
    // The refusal is over if the gate has stopped enforcing, or has sent the pod to a node where everything fits.
    const isSentOn = pod.status?.nominatedNodeName ?? placement.claims.some(({ headedFor }) => headedFor);
    return placement.gate === 'judges' && !isSentOn ? ofPod('refused-by-gate') : undefined;
  }
  // After a volume has failed, the scheduler only says that the binding failed. The PVC's Event says why.
  const failure = refusal.isAboutNodes ? undefined : getsNoVolume(placement, true);
  // If something is hidden from the user, the scheduler knows more than `explain` does, even about volumes.
  return (
    failure ??
    (refusal.unmodelled.length > 0 || isGuess(placement) ? ofPod('refused-by-scheduler') : undefined)
  );
}

/**
 * Finds a PVC whose volume is not being created. When a driver is out of space, the provisioner removes the selected
 * node, so a PVC that a pod waits for counts even without one.
 */
function getsNoVolume({ pod, consumer, claims }: Placement, hasBindingFailed = false): Found {
  const claim = claims.find(({ isProvisioningFailing, headedFor, arrival }) =>
    isProvisioningFailing
      ? (pod ?? consumer ?? headedFor)
      : hasBindingFailed && headedFor && arrival === 'selector',
  );
  return ofClaim(claim?.arrival === 'selector' ? 'waits-for-volume' : 'provisioning-fails', claim);
}

function cannotGrow({ claims: [claim] }: Placement): Found {
  if (isShort(claim?.expansion)) return ofClaim('expansion-short', claim);
  return claim?.expansionFailure === undefined ? undefined : ofClaim('expansion-fails', claim);
}

/** Whether the scheduler has chosen a node since its refusal. The refusal stays on the pod until the volumes exist. */
function isBeingPlaced({ pod, claims }: Pick<Placement, 'pod' | 'claims'>): boolean {
  return claims.some(
    ({ headedFor }) => headedFor !== undefined && headedFor === pod?.status?.nominatedNodeName,
  );
}

/** The node that the scheduler is binding the pod to. It does not look at room or zones again while it waits. */
export function chosenNode(placement: Pick<Placement, 'pod' | 'claims' | 'cluster'>): string | undefined {
  const { pod, claims, cluster } = placement;
  // A refusal has no timestamp that shows whether it came before or after the choice. One by the gate always came
  // before.
  const refusal = pod && lastRefusalOf(pod);
  if (!pod || (refusal && refusal.ofGate === undefined)) return undefined;
  // The PVCs are bound a moment before the pod is.
  if (!claims.every(({ basis }) => basis === 'bound') && !isBeingPlaced(placement)) return undefined;
  return cluster.nodes.named(pod.status?.nominatedNodeName ?? '')?.name;
}

/** Whether something could not be read, so that a node may pass that should not. */
export function isGuess({ claims, cluster }: Placement): boolean {
  return !cluster.lists.nodes || claims.some((claim) => claim.isGuess);
}

export function classesLackingRoom({ pod, open, claims }: Placement): string[] {
  const isStuck = open.length === 0 || Boolean(pod && lastRefusalOf(pod)?.unmodelled.length);
  return claims
    .filter(({ basis, expansion }) => (isStuck && basis === 'capacity') || isShort(expansion))
    .map(({ className }) => className);
}
