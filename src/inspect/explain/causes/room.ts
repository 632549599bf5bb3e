// The causes in which no node can take the PVCs.
import { counted, readableBytes } from '../../../basics/units.ts';
import { formatTerm, termsOfAffinity } from '../../../kube/selectors.ts';
import { limitOf } from '../../../scheduling/room.ts';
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
import { describeTie, UNTIE } from './ties.ts';

export const NO_NODES: BlockingCause = {
  code: 'no-nodes',
  message: 'the cluster has no nodes',
  remedy: 'Add a node.',
};

export function selectedNodeGone(need: ClaimRequest): BlockingCause {
  return {
    code: 'selected-node-gone',
    message: `${nameOf(need)} is headed for the node ${need.selectedNode ?? ''}, which has been deleted`,
    ...chooseAgain(need, 'Remove'),
  };
}

export function selectedNodeRefuses(
  { need, node, verdict }: RequestOnNode,
  context: ExplainContext,
): BlockingCause {
  const limit = verdict.best && (limitOf(verdict.best) ?? 0n);
  const why =
    limit === undefined
      ? 'where its StorageClass offers nothing'
      : `which is ${readableBytes(need.bytes - limit, 'up')} short`;
  const isOwnReservation = verdict.best?.deductions?.claims?.includes(need.claim?.metadata.uid ?? '');
  const suspicion = isOwnReservation
    ? 'Its own reservation has taken that room'
    : 'Its own volume may have taken that room';
  return {
    code: 'selected-node-refuses',
    message: `${nameOf(need)} is headed for ${node.name}, ${why}`,
    quote: need.lastWarning,
    details: describeDeductions(verdict.best, `On ${node.name}`, context),
    ...chooseAgain(
      need,
      `${suspicion}, so the pod starts once the volume exists. If the PVC stays unbound, remove`,
    ),
  };
}

export function volumeOutOfReach({ need, verdict }: RequestOnNode, cluster: ClusterSnapshot): BlockingCause {
  const volume = cluster.volumeOf(need.claim);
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
    message: `${nameOf(need)} is bound to a PV, and no node matches its ${requirement}`,
    remedy:
      'Bring back such a node, or correct its labels. If the data was lost with the node, delete the PVC and the pod, and create them again.',
  };
}

export function roomOnlyOutside(
  need: ClaimRequest,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const gap = smallestGap(placement, context);
  const advice = gap && adviceFor(gap, context);
  const other = 'the PVC with a StorageClass that allows the nodes with room.';
  return {
    code: 'outside-allowed-topologies',
    message: `only nodes outside the allowedTopologies of ${need.className} have room for ${nameOf(need)}`,
    details: advice?.details,
    remedy: advice ? `${advice.remedy} Another way is to re-create ${other}` : `Re-create ${other}`,
  };
}

export function noNodeHasRoom(
  miss: RequestOnNode,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const { need, node, verdict } = miss;
  const needs = `it needs ${readableBytes(need.bytes, 'up')}`;
  const most = `${readableBytes((verdict.best && limitOf(verdict.best)) ?? 0n)}, on ${node.name}`;
  const cause = (why: string, remedy = roomRemedy(placement, context)): BlockingCause => ({
    code: verdict.reason,
    message: `none of ${counted(context.cluster.nodes.all.length, 'node')} can take ${nameOf(need)}: ${why}`,
    ...remedy,
  });
  switch (verdict.reason) {
    case 'too-small':
      return cause(`${needs}, and the most room is ${most}${afterDeductions(verdict.best, context)}`);
    case 'limited-by-maximum-volume-size':
      return cause(`${needs}, and the largest maximumVolumeSize is ${most}`);
    case 'no-object':
      return cause(`the StorageClass ${need.className} has no capacity object for them`);
    case 'no-free-volume':
      return cause(`the StorageClass ${need.className} provisions nothing, and no free PV matches`);
    default:
      return cause(`all are outside the allowedTopologies of ${need.className}`, {
        remedy:
          "Compare the allowedTopologies with the nodes' labels. Correct the labels, or re-create the StorageClass.",
      });
  }
}

/** For a user who may not read the nodes. */
export function noSegmentHasRoom(
  need: ClaimRequest,
  best: ObjectInfo | undefined,
  context: ExplainContext,
): BlockingCause {
  const most = `${readableBytes((best && limitOf(best)) ?? 0n)}${afterDeductions(best, context)}`;
  const hasHeadroom = Boolean(best && context.breakdowns.of(best)?.headroomBytes);
  return {
    code: 'too-small',
    message: `no segment can take ${nameOf(need)}: it needs ${readableBytes(need.bytes, 'up')}, and the most room is ${most}`,
    details: describeDeductions(best, 'In the segment with the most room', context),
    remedy: `${hasHeadroom ? 'Lower the headroom, add' : 'Add'} room, or re-create the PVC with a smaller request.`,
  };
}

export function claimsApart(placement: Placement, context: ExplainContext): BlockingCause {
  const headed = placement.demands.find(hasSelectedNode)?.need;
  const tie = describeTie(placement, context.cluster);
  const gap = smallestGap(placement, context);
  const advice: Remedy = gap
    ? adviceFor(gap, context)
    : {
        remedy: tie
          ? UNTIE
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
