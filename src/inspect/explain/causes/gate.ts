// The causes in which kube-scheduler would choose a node, but the placement gate refuses it.
import { readableBytes } from '../../../basics/units.ts';
import { gateRefusalOf } from '../../../storage/gate-marks.ts';
import type { ExcludedNodes } from '../constraints.ts';
import type { ExplainContext } from '../context.ts';
import { judgeTogether, type Placement } from '../placement.ts';
import { gateShortageOn, nodeWithLeastShortage } from '../together.ts';
import { type BlockingCause, namesOf } from './cause.ts';
import { describeExclusion } from './nodes.ts';
import { afterDeductions, roomRemedy } from './room.ts';

export function noRoomTogether(
  refused: ExcludedNodes,
  placement: Placement,
  context: ExplainContext,
): BlockingCause | undefined {
  const { pod, requestsWithRules } = placement;
  const judge = judgeTogether(requestsWithRules);
  const node = nodeWithLeastShortage(refused, placement, context.cluster);
  const shortage = node && gateShortageOn(judge(node), context.cluster);
  if (!shortage) return undefined;

  const { requests, needed, shortBy, object } = shortage;
  const sum = readableBytes(needed, 'up');
  const whatIsNeeded = `${namesOf(requests)} ${requests.length > 1 ? `need ${sum} together` : `needs ${sum}`}`;
  const most = `${readableBytes(needed - shortBy)}, on ${node.name}${afterDeductions(object, context)}`;
  const { details = [], remedy } = roomRemedy(placement, context);
  return {
    code: 'no-room-together',
    message: `the placement gate refuses every node that is otherwise open: ${whatIsNeeded}, and the most room is ${most}`,
    quote: pod && gateRefusalOf(pod),
    details: [...details, ...describeClosedNodeWithRoom(refused, placement, context)],
    remedy,
  };
}

function describeClosedNodeWithRoom(
  refused: ExcludedNodes,
  placement: Placement,
  { cluster }: ExplainContext,
): string[] {
  const judge = judgeTogether(placement.requestsWithRules);
  // A cordon or a taint is likely to end, whereas a selector or an affinity is meant to stay.
  for (const group of placement.excluded.filter(
    (each) => each !== refused && !each.reason.startsWith('node-'),
  )) {
    for (const node of group.nodes()) {
      if (!gateShortageOn(judge(node), cluster))
        return [`Node ${node.name} has enough room, but it is ${describeExclusion(group)}.`];
    }
  }
  return [];
}

/** Describes a refusal by the gate that the published numbers do not explain. */
export function refusedByGate(quote: string): BlockingCause {
  return {
    code: 'refused-by-gate',
    message: "the placement gate refused the scheduler's last choice of a node",
    quote,
    remedy:
      'The gate also counts the volumes that it has just admitted for other pods. The scheduler tries again by itself. If the pod stays pending, add as much room as the gate names.',
  };
}
