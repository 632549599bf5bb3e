// The one cause that matters, out of all that may hold a pod or a claim back.
import type { PodObject } from '../../kube/resources.ts';
import { isBound } from '../../scheduling/claims.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { expansionOf, isShort } from './expansion.ts';
import { volumesPromisedTo } from './free-volumes.ts';
import { holderOf, type Neighbours } from './neighbours.ts';
import type { RequestWithRule, Placement } from './placement.ts';
import { lastRefusalOf } from './refusal.ts';
import * as because from './causes.ts';

/** This is part of the JSON output. */
export interface BlockingCause {
  code: string;
  /** What follows "No:". */
  message: string;
  /** The words of the scheduler, or of the claim's last warning. */
  quote?: string;
  remedy: string;
  /** It carries out the remedy. */
  command?: string;
}

/** Undefined means yes. What would still be wrong when all else is cured comes first. */
export function causeOf(
  placement: Placement,
  cluster: ClusterSnapshot,
  neighbours: Neighbours,
): BlockingCause | undefined {
  const { pod, demands } = placement;
  const blocker = demands.find(({ rule }) => rule.blocks);
  if (blocker) return because.claimBlocks(blocker, cluster);
  if (!pod) return noRoom(placement, cluster) ?? cannotGrow(placement, cluster) ?? doubt(placement, cluster);

  const nodeName = pod.spec?.nodeName;
  if (nodeName) return cannotStartOn(nodeName, placement, cluster) ?? claimHeld(pod, placement, neighbours);
  return (
    heldBack(pod) ??
    (chosenNode(placement, cluster) ? undefined : noRoom(placement, cluster)) ??
    allExcluded(placement) ??
    claimHeld(pod, placement, neighbours) ??
    refused(pod, placement, cluster) ??
    doubt(placement, cluster)
  );
}

function heldBack({ metadata, spec }: PodObject): BlockingCause | undefined {
  if (metadata.deletionTimestamp) return because.POD_DELETED;
  const gates = spec?.schedulingGates?.map(({ name }) => name) ?? [];
  return gates.length > 0 ? because.gated(gates) : undefined;
}

function claimHeld(pod: PodObject, { needs }: Placement, neighbours: Neighbours): BlockingCause | undefined {
  return needs.flatMap((need) => {
    const holder = holderOf(need, pod, neighbours);
    return holder ? because.claimInUse(need, holder) : [];
  })[0];
}

/** For a pod that has its node. Capacity no longer counts, nor do zone labels: only the scheduler reads them. */
function cannotStartOn(
  nodeName: string,
  { demands }: Placement,
  cluster: ClusterSnapshot,
): BlockingCause | undefined {
  const node = cluster.nodes.named(nodeName);
  if (!node && cluster.lists.nodes) return because.nodeGone(nodeName);
  for (const demand of demands) {
    const { need, rule } = demand;
    if (!need.claim) continue;
    if (isBound(need.claim)) {
      if (node && rule.judge(node, []).reason === 'volume-out-of-reach')
        return because.pinnedAwayFromVolume(need, nodeName);
    } else if (need.selectedNode !== nodeName && volumesPromisedTo(need, cluster).length === 0) {
      return cluster.classes.has(need.className)
        ? because.bypassesScheduler(need, nodeName)
        : because.CANNOT_TELL;
    }
  }
  return undefined;
}

function noRoom(placement: Placement, cluster: ClusterSnapshot): BlockingCause | undefined {
  const { pod, demands, withRoom } = placement;
  if (!cluster.lists.nodes) return demands.flatMap((demand) => noRoomInAnyObject(demand, cluster) ?? [])[0];
  if (withRoom.size > 0) return undefined;
  const orphan = demands.find(
    (demand) => hasSelectedNode(demand) && !cluster.nodes.named(demand.need.selectedNode ?? ''),
  );
  if (orphan) return because.selectedNodeGone(orphan.need);
  if (cluster.nodes.all.length === 0) {
    const needsNode =
      pod ?? demands.some(({ rule }) => rule.basis !== 'bound' && rule.basis !== 'immediate-binding');
    return needsNode ? because.NO_NODES : undefined;
  }

  const miss = placement.nearestMiss();
  if (!miss) return because.claimsApart(demands.find(hasSelectedNode)?.need);
  if (hasSelectedNode(miss)) return because.selectedNodeRefuses(miss);
  if (miss.rule.basis === 'bound') return because.volumeOutOfReach(miss, cluster);
  // The allowed nodes have no room, so any node that has is outside them.
  const hasRoomOutside =
    miss.rule.basis === 'capacity' && cluster.mostRoom(miss.need.className) >= miss.need.bytes;
  return hasRoomOutside
    ? because.roomOnlyOutside(miss.need)
    : because.noNodeHasRoom(miss, cluster.nodes.all.length);
}

/** What can be said without the nodes. */
function noRoomInAnyObject(
  { need, rule }: RequestWithRule,
  cluster: ClusterSnapshot,
): BlockingCause | undefined {
  if (rule.basis !== 'capacity' || cluster.unclaimedVolumes(need.className).length > 0) return undefined;
  const most = cluster.mostRoom(need.className);
  return most < need.bytes ? because.noSegmentHasRoom(need, most) : undefined;
}

function allExcluded(placement: Placement): BlockingCause | undefined {
  const nearest = placement.excluded.at(-1);
  if (placement.open.size > 0 || !nearest) return undefined;
  return because.excluded(nearest, placement, placement.demands.find(hasSelectedNode)?.need);
}

function refused(pod: PodObject, placement: Placement, cluster: ClusterSnapshot): BlockingCause | undefined {
  const refusal = lastRefusalOf(pod);
  if (!refusal || isBeingPlaced(pod, placement)) return undefined;
  // With something hidden, the scheduler knows more than we do even of what we model.
  if (doubt(placement, cluster)) return because.refusedByScheduler(refusal);
  return refusal.unmodelled.length > 0 ? because.refusedForAnotherReason(refusal, placement) : undefined;
}

/** The scheduler has chosen a node since, and leaves its old refusal on the pod until the volumes are made. */
function isBeingPlaced({ status }: PodObject, { demands }: Placement): boolean {
  return demands.some(
    (demand) => hasSelectedNode(demand) && demand.need.selectedNode === status?.nominatedNodeName,
  );
}

/** The node that the scheduler is binding the pod to. It does not look at room or zones again while it waits. */
export function chosenNode(placement: Placement, { nodes }: ClusterSnapshot): string | undefined {
  const { pod } = placement;
  // A refusal has no time that tells whether it came before the choice or after it.
  if (!pod || lastRefusalOf(pod)) return undefined;
  // The claims are bound a moment before the pod is.
  const isLastStep = placement.demands.every(({ rule }) => rule.basis === 'bound');
  if (!isLastStep && !isBeingPlaced(pod, placement)) return undefined;
  return nodes.named(pod.status?.nominatedNodeName ?? '')?.name;
}

function cannotGrow({ needs }: Placement, cluster: ClusterSnapshot): BlockingCause | undefined {
  return needs.flatMap((need) => {
    const expansion = expansionOf(need, cluster);
    return isShort(expansion) ? because.expansionShort(need, expansion) : [];
  })[0];
}

function doubt({ demands }: Placement, { lists }: ClusterSnapshot): BlockingCause | undefined {
  return !lists.nodes || demands.some(({ rule }) => rule.isGuess) ? because.CANNOT_TELL : undefined;
}

/** Whether its volume is being made on a node that the scheduler chose. A bound claim keeps the annotation. */
export function hasSelectedNode({ need, rule }: RequestWithRule): boolean {
  return need.selectedNode !== undefined && rule.basis !== 'bound';
}
