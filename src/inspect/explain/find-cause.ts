// Picks the one cause that matters, out of everything that may hold a pod or a PVC back.
import type { PodObject } from '../../kube/resources.ts';
import { isBound } from '../../storage/claim.ts';
import { gateRefusalOf } from '../../storage/gate-marks.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { describeDeductions } from './causes/advice.ts';
import type { BlockingCause } from './causes/cause.ts';
import * as ofClaim from './causes/claims.ts';
import * as ofGate from './causes/gate.ts';
import * as ofNodes from './causes/nodes.ts';
import * as ofPod from './causes/pod.ts';
import * as ofRoom from './causes/room.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { ExplainContext } from './context.ts';
import { expansionOf, isShort } from './expansion.ts';
import { volumesPromisedTo } from './free-volumes.ts';
import { holderOf } from './neighbours.ts';
import { hasSelectedNode, type Placement, type RequestWithRule } from './placement.ts';
import { lastRefusalOf } from './refusal.ts';
import { isGated } from './together.ts';

type Found = BlockingCause | undefined;

/** Returns undefined if the answer is yes. A cause that would remain when all the others are fixed comes first. */
export function causeOf(placement: Placement, context: ExplainContext): Found {
  const { pod, requestsWithRules } = placement;
  const { cluster } = context;
  const blocker = requestsWithRules.find(({ rule }) => rule.blocks);
  if (blocker) return ofClaim.claimBlocks(blocker, pod, cluster);
  if (!pod) {
    return (
      noRoom(placement, context) ??
      allExcluded(placement, context) ??
      cannotGrow(placement, context) ??
      provisioningFails(placement) ??
      cannotTell(placement, cluster)
    );
  }

  const nodeName = pod.spec?.nodeName;
  if (nodeName)
    return (
      cannotStartOn(nodeName, placement, cluster) ??
      claimHeld(pod, placement, context) ??
      provisioningFails(placement)
    );
  return (
    heldBack(pod) ??
    (chosenNode(placement, cluster) ? undefined : noRoom(placement, context)) ??
    allExcluded(placement, context) ??
    claimHeld(pod, placement, context) ??
    refused(pod, placement, context) ??
    provisioningFails(placement) ??
    cannotTell(placement, cluster)
  );
}

function heldBack({ metadata, spec }: PodObject): Found {
  if (metadata.deletionTimestamp) return ofPod.POD_DELETED;
  const gates = spec?.schedulingGates?.map(({ name }) => name) ?? [];
  return gates.length > 0 ? ofPod.schedulingGated(gates) : undefined;
}

function claimHeld(pod: PodObject, { requests }: Placement, { neighbours }: ExplainContext): Found {
  return requests.flatMap((request) => {
    const holder = holderOf(request, pod, neighbours);
    return holder ? ofClaim.claimInUse(request, holder) : [];
  })[0];
}

/** Checks a pod that already has a node. Capacity and zone labels no longer count, as only the scheduler reads them. */
function cannotStartOn(nodeName: string, { requestsWithRules }: Placement, cluster: ClusterSnapshot): Found {
  const node = cluster.nodes.named(nodeName);
  if (!node && cluster.lists.nodes) return ofPod.nodeGone(nodeName);
  for (const { request, rule } of requestsWithRules) {
    if (!request.claim) continue;
    if (isBound(request.claim)) {
      if (node && rule.judge(node, []).reason === 'volume-out-of-reach')
        return ofPod.pinnedAwayFromVolume(request, nodeName);
    } else if (request.selectedNode !== nodeName && volumesPromisedTo(request, cluster).length === 0) {
      return cluster.classes.has(request.className)
        ? ofPod.bypassesScheduler(request, nodeName)
        : ofPod.CANNOT_TELL;
    }
  }
  return undefined;
}

function noRoom(placement: Placement, context: ExplainContext): Found {
  const { pod, requestsWithRules, withRoom } = placement;
  const { cluster } = context;
  if (!cluster.lists.nodes)
    return requestsWithRules.flatMap(
      (requestWithRule) => noRoomInAnyObject(requestWithRule, context) ?? [],
    )[0];
  if (withRoom.size > 0) return undefined;
  const orphan = requestsWithRules.find(
    (requestWithRule) =>
      hasSelectedNode(requestWithRule) && !cluster.nodes.named(requestWithRule.request.selectedNode ?? ''),
  );
  if (orphan) return ofRoom.selectedNodeGone(orphan.request);
  if (cluster.nodes.all.length === 0) {
    const needsNode =
      pod ??
      requestsWithRules.some(({ rule }) => rule.basis !== 'bound' && rule.basis !== 'immediate-binding');
    return needsNode ? ofRoom.NO_NODES : undefined;
  }

  const miss = placement.nearestMiss();
  if (!miss) return ofRoom.claimsApart(placement, context);
  if (hasSelectedNode(miss)) return ofRoom.selectedNodeRefuses(miss, context);
  if (miss.rule.basis === 'bound') return ofRoom.volumeOutOfReach(miss, cluster);
  // The allowed nodes have no room, so any node that does have room is outside them.
  const hasRoomOutside = miss.rule.basis === 'capacity' && mostRoom(miss, cluster) >= miss.request.bytes;
  return hasRoomOutside
    ? ofRoom.roomOnlyOutside(miss.request, placement, context)
    : ofRoom.noNodeHasRoom(miss, placement, context);
}

/** This is all that can be said to a user who may not read the nodes. */
function noRoomInAnyObject(requestWithRule: RequestWithRule, context: ExplainContext): Found {
  const { request, rule } = requestWithRule;
  const { cluster } = context;
  if (rule.basis !== 'capacity' || cluster.unclaimedVolumes(request.className).length > 0) return undefined;
  if (mostRoom(requestWithRule, cluster) >= request.bytes) return undefined;
  return ofRoom.noSegmentHasRoom(request, cluster.roomiestObject(request.className), context);
}

function mostRoom({ request }: RequestWithRule, cluster: ClusterSnapshot): bigint {
  return largestVolumeOf(cluster.roomiestObject(request.className));
}

function allExcluded(placement: Placement, context: ExplainContext): Found {
  const nearest = placement.excluded.at(-1);
  if (placement.open.size > 0 || !nearest) return undefined;
  return nearest.reason === 'refused-by-gate'
    ? ofGate.noRoomTogether(nearest, placement, context)
    : ofNodes.excluded(nearest, placement, context);
}

function refused(pod: PodObject, placement: Placement, context: ExplainContext): Found {
  const refusal = lastRefusalOf(pod);
  if (!refusal || isBeingPlaced(pod, placement)) return undefined;
  const ofTheGate = gateRefusalOf(pod);
  if (ofTheGate !== undefined) {
    // The refusal is over if the gate has stopped enforcing, or has sent the pod to a node where everything fits.
    const isSentOn =
      Boolean(pod.status?.nominatedNodeName) || placement.requestsWithRules.some(hasSelectedNode);
    return isGated(placement, context.gate) && !isSentOn ? ofGate.refusedByGate(ofTheGate) : undefined;
  }
  // After a volume has failed, the scheduler only says that the binding failed. The PVC's Event says why.
  const failure = refusal.isAboutNodes ? undefined : provisioningFails(placement);
  if (failure) return failure;
  // If something is hidden from the user, the scheduler knows more than `explain` does, even about volumes.
  if (cannotTell(placement, context.cluster)) return ofNodes.refusedByScheduler(refusal);
  return refusal.unmodelled.length > 0
    ? ofNodes.refusedForAnotherReason(refusal, placement, context)
    : undefined;
}

/**
 * Finds a PVC whose volume cannot be created. When a driver is out of space, the provisioner removes the selected node,
 * so a PVC that a pod waits for counts even without one.
 */
function provisioningFails({ pod, requestsWithRules, consumers }: Placement): Found {
  const isWanted = pod !== undefined || Boolean(consumers?.length);
  const failing = requestsWithRules.find(
    (requestWithRule) =>
      requestWithRule.request.isProvisioningFailing && (isWanted || hasSelectedNode(requestWithRule)),
  );
  return failing && ofClaim.provisioningFails(failing.request);
}

/** Whether the scheduler has chosen a node since its refusal. The refusal stays on the pod until the volumes exist. */
function isBeingPlaced({ status }: PodObject, { requestsWithRules }: Placement): boolean {
  return requestsWithRules.some(
    (requestWithRule) =>
      hasSelectedNode(requestWithRule) && requestWithRule.request.selectedNode === status?.nominatedNodeName,
  );
}

/** The node that the scheduler is binding the pod to. It does not look at room or zones again while it waits. */
export function chosenNode(placement: Placement, { nodes }: ClusterSnapshot): string | undefined {
  const { pod } = placement;
  // A refusal has no timestamp that shows whether it came before or after the choice. One by the gate always came
  // before.
  if (!pod || (lastRefusalOf(pod) && gateRefusalOf(pod) === undefined)) return undefined;
  // The PVCs are bound a moment before the pod is.
  const isLastStep = placement.requestsWithRules.every(({ rule }) => rule.basis === 'bound');
  if (!isLastStep && !isBeingPlaced(pod, placement)) return undefined;
  return nodes.named(pod.status?.nominatedNodeName ?? '')?.name;
}

function cannotGrow({ requests }: Placement, context: ExplainContext): Found {
  const { cluster } = context;
  return requests.flatMap((request) => {
    const expansion = expansionOf(request, cluster);
    if (!isShort(expansion)) return [];
    const node = cluster.nodes.named(expansion.node);
    const object = node && cluster.bestObjects(request.className).get(node);
    return ofClaim.expansionShort(
      request,
      expansion,
      describeDeductions(object, `On ${expansion.node}`, context),
    );
  })[0];
}

function cannotTell({ requestsWithRules }: Placement, { lists }: ClusterSnapshot): Found {
  return !lists.nodes || requestsWithRules.some(({ rule }) => rule.isGuess) ? ofPod.CANNOT_TELL : undefined;
}
