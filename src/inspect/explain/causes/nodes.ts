// The causes in which some nodes can take the PVCs, but none of those nodes can take the pod.
import { counted } from '../../../basics/units.ts';
import { capitalised, listedNodes } from '../../prose.ts';
import type { ExcludedNodes, Exclusion } from '../constraints.ts';
import type { ExplainContext } from '../context.ts';
import { hasSelectedNode, type Placement } from '../placement.ts';
import type { SchedulerRefusal } from '../refusal.ts';
import { smallestGap } from '../room-gap.ts';
import { adviceFor } from './advice.ts';
import { type BlockingCause, chooseAgain, nameOf, type Remedy } from './cause.ts';
import { describeTie, HOW_TO_MOVE } from './ties.ts';

interface ExclusionWords {
  why(detail: string): string;
  remedy(node: string): string;
}

const EXCLUSION_WORDS: Record<Exclusion['reason'], ExclusionWords> = {
  'node-selector': {
    why: (selector) => `excluded by the pod's nodeSelector (${selector})`,
    remedy: (node) =>
      `Give ${node} the labels that the pod selects, or re-create the pod with a nodeSelector that includes it.`,
  },
  'node-affinity': {
    why: (terms) => `excluded by the pod's node affinity (${terms})`,
    remedy: (node) => `Re-create the pod with a node affinity that includes ${node}.`,
  },
  cordoned: { why: () => 'cordoned', remedy: (node) => `Uncordon ${node} when its maintenance is over.` },
  tainted: {
    why: (taint) => `tainted ${taint}, which the pod does not tolerate`,
    remedy: (node) => `Fix what the taint on ${node} stands for, or give the pod a toleration for it.`,
  },
  'refused-by-gate': {
    why: () => 'refused by the placement gate, because not all new volumes fit there',
    remedy: (node) => `Add room on ${node}.`,
  },
  'volume-limit': {
    why: (limit) => `limited to ${limit}`,
    remedy: (node) => `Move a pod with volumes off ${node}, or raise the driver's limit.`,
  },
};

export function describeExclusion({ reason, detail }: Exclusion): string {
  return EXCLUSION_WORDS[reason].why(detail);
}

export function excluded(
  nearest: ExcludedNodes,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const { requestsWithRules, withRoom } = placement;
  const [example] = nearest.nodes();
  const [code, name, why] = [nearest.reason, example?.name ?? '', describeExclusion(nearest)];
  const remedy = EXCLUSION_WORDS[code].remedy(name);
  const headed = requestsWithRules.find(hasSelectedNode)?.request;
  if (headed)
    return {
      code,
      message: `${nameOf(headed)} is headed for ${name}, which is ${why}`,
      ...chooseAgain(headed, `${remedy} You can also remove`),
    };

  const which =
    withRoom.size === 1
      ? `it is ${why}`
      : placement.excluded.length === 1
        ? `each is ${why}`
        : `none is open to the pod: ${name} is ${why}`;
  const tie = describeTie(placement, context.cluster);
  const isAboutRoom =
    requestsWithRules.length > 0 && requestsWithRules.every(({ rule }) => rule.basis === 'capacity');
  const [has, have] = isAboutRoom
    ? ['has room', 'have room']
    : ["suits the pod's volumes", "suit the pod's volumes"];
  const suitable = withRoom.size === 1 ? `only ${name} ${has}` : `${counted(withRoom.size, 'node')} ${have}`;
  const isOnlyTied = tie !== undefined && requestsWithRules.every(({ rule }) => rule.basis === 'bound');
  return {
    code,
    message: `${isOnlyTied ? tie : suitable}, but ${which}`,
    ...withAlternative(remedy, placement, context, tie, !isOnlyTied),
  };
}

export function refusedForAnotherReason(
  { message, unmodelled, isAboutNodes }: SchedulerRefusal,
  placement: Placement,
  context: ExplainContext,
): BlockingCause {
  const cause = { code: 'refused-by-scheduler', quote: message };
  if (!isAboutNodes) {
    const isBinding = message.includes('binding volumes');
    return {
      ...cause,
      message: "the scheduler's last attempt to place the pod failed",
      remedy: isBinding
        ? "The scheduler tries again by itself. If it keeps failing, check that the driver's provisioner is running, and read its log."
        : 'Fix what the scheduler names. It then tries again by itself.',
    };
  }
  const reasons = unmodelled.join(', ');
  if (placement.requests.length === 0)
    return {
      ...cause,
      message: `the nodes are refused for another reason: ${reasons}`,
      remedy: 'Fix what the scheduler names, on at least one node.',
    };
  const tie = describeTie(placement, context.cluster);
  const where = listedNodes(Array.from(placement.open, ({ name }) => name));
  const remedy = `Fix that ${placement.open.size === 1 ? 'on' : 'on one of'} ${where}, or re-create the pod without the requirement that is not met.`;
  return {
    ...cause,
    message: tie
      ? `${tie}, and the scheduler refuses the pod there for another reason: ${reasons}`
      : `the nodes with room are refused for another reason: ${reasons}`,
    ...withAlternative(remedy, placement, context, tie, false),
  };
}

export function refusedByScheduler({ message }: SchedulerRefusal): BlockingCause {
  return {
    code: 'refused-by-scheduler',
    message: 'the scheduler refuses the pod',
    quote: message,
    remedy: 'To learn more than its message says, ask for the permissions that are named below.',
  };
}

/** Offers room on another node only if there is one that the pod could use. */
function withAlternative(
  remedy: string,
  placement: Placement,
  context: ExplainContext,
  tie: string | undefined,
  shouldNameTie: boolean,
): Remedy {
  const gap = smallestGap(placement, context);
  const details = tie && shouldNameTie ? [`${capitalised(tie)}.`] : [];
  if (!gap || (gap.reason === 'no-object' && gap.isDriverAbsent))
    return { details, remedy: tie ? `${remedy} ${HOW_TO_MOVE}` : remedy };
  const advice = adviceFor(gap, context);
  return {
    details: [...details, ...(advice.details ?? [])],
    remedy: `${remedy} The pod could also run on ${gap.node.name}, if its volumes fitted there. ${advice.remedy}`,
  };
}
