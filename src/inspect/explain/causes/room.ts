// The causes in which no node can take the PVCs.
import { counted, readableBytes } from '../../../basics/units.ts';
import { formatTerm, termsOfAffinity } from '../../../kube/selectors.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { zoneLabelsOf } from '../../../scheduling/volumes.ts';
import { capitalised } from '../../prose.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { ClusterSnapshot } from '../cluster.ts';
import type { ExplainContext } from '../context.ts';
import { hasSelectedNode, type Placement, type RequestOnNode } from '../placement.ts';
import type { ClaimRequest } from '../question.ts';
import { smallestGap } from '../room-gap.ts';
import { adviceFor, describeDeductions } from './advice.ts';
import { type BlockingCause, chooseAgain, nameOf, type Remedy } from './cause.ts';
import { describeTie, HOW_TO_MOVE } from './ties.ts';

export const NO_NODES: BlockingCause = {
  code: 'no-nodes',
  message: 'the cluster has no nodes',
  remedy: 'Add a node.',
};

export function selectedNodeGone(request: ClaimRequest): BlockingCause {
  return {
    code: 'selected-node-gone',
    message: `${nameOf(request)} is headed for the node ${request.selectedNode ?? ''}, which has been deleted`,
    ...chooseAgain(request, 'Remove'),
  };
}

export function selectedNodeRefuses(
  { request, node, verdict }: RequestOnNode,
  context: ExplainContext,
): BlockingCause {
  const limit = verdict.best && largestVolumeOf(verdict.best);
  const why =
    limit === undefined
      ? 'where its StorageClass offers nothing'
      : `which is ${readableBytes(request.bytes - limit, 'up')} short`;
  const isOwnReservation = verdict.best?.deductions?.claims?.includes(request.claim?.metadata.uid ?? '');
  const suspicion = isOwnReservation
    ? 'Its own reservation has taken that room'
    : 'Its own volume may have taken that room';
  return {
    code: 'selected-node-refuses',
    message: `${nameOf(request)} is headed for ${node.name}, ${why}`,
    quote: request.lastWarning,
    details: describeDeductions(verdict.best, `On ${node.name}`, context),
    ...chooseAgain(
      request,
      `${suspicion}, so the pod starts once the volume exists. If the PVC stays unbound, remove`,
    ),
  };
}

export function volumeOutOfReach(
  { request, verdict }: RequestOnNode,
  cluster: ClusterSnapshot,
): BlockingCause {
  const volume = cluster.volumeOf(request.claim);
  const zones = volume ? zoneLabelsOf(volume).map((zone) => ({ ...zone, operator: 'In' })) : [];
  const terms = termsOfAffinity(volume?.spec?.nodeAffinity).map(
    (term) => formatTerm(term) || 'an empty term',
  );
  const requirement =
    verdict.reason === 'outside-volume-zone'
      ? `zone labels (${formatTerm(zones)})`
      : `node affinity (${terms.join(' or ')})`;
  return {
    code: verdict.reason,
    message: `${nameOf(request)} is bound to a PV, and no node matches its ${requirement}`,
    remedy:
      'Bring back such a node, or correct its labels. If the data was lost with the node, delete the PVC and the pod, and create them again.',
  };
}

export function roomOnlyOutside(
  request: ClaimRequest,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const gap = smallestGap(placement, context);
  const advice = gap && adviceFor(gap, context);
  const other = 'the PVC with a StorageClass that allows the nodes with room.';
  return {
    code: 'outside-allowed-topologies',
    message: `only nodes outside the allowedTopologies of ${request.className} have room for ${nameOf(request)}`,
    details: advice?.details,
    remedy: advice ? `${advice.remedy} Another way is to re-create ${other}` : `Re-create ${other}`,
  };
}

export function noNodeHasRoom(
  miss: RequestOnNode,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const { request, node, verdict } = miss;
  const needs = `it needs ${readableBytes(request.bytes, 'up')}`;
  const most = `${readableBytes(largestVolumeOf(verdict.best))}, on ${node.name}`;
  const cause = (why: string, remedy = roomRemedy(placement, context)): BlockingCause => ({
    code: verdict.reason,
    message: `none of ${counted(context.cluster.nodes.all.length, 'node')} can take ${nameOf(request)}: ${why}`,
    ...remedy,
  });
  switch (verdict.reason) {
    case 'too-small':
      return cause(`${needs}, and the most room is ${most}${afterDeductions(verdict.best, context)}`);
    case 'limited-by-maximum-volume-size':
      return cause(`${needs}, and the largest maximumVolumeSize is ${most}`);
    case 'no-object':
      return cause(`the StorageClass ${request.className} has no capacity object for them`);
    case 'no-free-volume':
      return cause(`the StorageClass ${request.className} provisions nothing, and no free PV matches`);
    default:
      return cause(`all are outside the allowedTopologies of ${request.className}`, {
        remedy:
          "Compare the allowedTopologies with the nodes' labels. Correct the labels, or re-create the StorageClass.",
      });
  }
}

/** Describes a lack of room to a user who may not read the nodes. */
export function noSegmentHasRoom(
  request: ClaimRequest,
  best: ObjectInfo | undefined,
  context: ExplainContext,
): BlockingCause {
  const most = `${readableBytes(largestVolumeOf(best))}${afterDeductions(best, context)}`;
  const hasHeadroom = Boolean(best && context.breakdowns.of(best)?.headroomBytes);
  return {
    code: 'too-small',
    message: `no segment can take ${nameOf(request)}: it needs ${readableBytes(request.bytes, 'up')}, and the most room is ${most}`,
    details: describeDeductions(best, 'In the segment with the most room', context),
    remedy: `${hasHeadroom ? 'Lower the headroom, add' : 'Add'} room, or re-create the PVC with a smaller request.`,
  };
}

export function claimsApart(placement: Placement, context: ExplainContext): BlockingCause {
  const headed = placement.requestsWithRules.find(hasSelectedNode)?.request;
  const tie = describeTie(placement, context.cluster);
  const gap = smallestGap(placement, context);
  const advice: Remedy = gap
    ? adviceFor(gap, context)
    : {
        remedy: tie
          ? HOW_TO_MOVE
          : "Re-create one of the PVCs with a StorageClass that is offered on the others' nodes.",
      };
  return {
    code: 'claims-apart',
    message: "each of the pod's PVCs fits on some node, but no node can take them all",
    details: [...(tie ? [`${capitalised(tie)}.`] : []), ...(advice.details ?? [])],
    ...(headed
      ? chooseAgain(headed, `If ${nameOf(headed)} stays unbound, remove`)
      : { remedy: advice.remedy }),
  };
}

/** Room helps only on a node that the pod and its other PVCs can use. */
export function roomRemedy(placement: Placement, context: ExplainContext): Remedy {
  const gap = smallestGap(placement, context);
  if (gap) return adviceFor(gap, context);
  return {
    remedy:
      "More room alone would not help, because the pod's nodeSelector, affinity, tolerations or other PVCs rule out every node that this PVC may use. Change that first, and then add room.",
  };
}

export function afterDeductions(object: ObjectInfo | undefined, { breakdowns }: ExplainContext): string {
  const { headroomBytes, reservedBytes } = (object && breakdowns.of(object)) ?? {};
  const parts = [
    ...(headroomBytes ? [`a headroom of ${readableBytes(headroomBytes)}`] : []),
    ...(reservedBytes ? [`reservations of ${readableBytes(reservedBytes)}`] : []),
  ];
  return parts.length > 0 ? `, after ${parts.join(' and ')}` : '';
}
