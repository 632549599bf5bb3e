// The causes that lie in the pod, or in which some nodes can take the PVCs but none of those can take the pod.
import { counted } from '../../../basics/units.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { listedInFull, listedNodes } from '../../prose.ts';
import { CAUSE_CODES, type CauseCode, isGuess } from '../judge/cause.ts';
import type { ExcludedNodes, Placement } from '../judge/placement.ts';
import { lastRefusalOf } from '../judge/refusal.ts';
import { describeExclusion } from './exclusions.ts';
import * as say from './phrases.ts';
import * as ways from './remedies.ts';

export function describePodCause(
  code: Exclude<CauseCode<'pod'>, 'claims-apart'>,
  placement: Placement,
): say.CauseWords {
  const { pod } = placement;
  switch (code) {
    case 'cannot-tell':
      return {
        message: 'nothing that you may read holds it back',
        remedy: 'Ask for the permissions that are named below.',
      };
    case 'no-nodes':
      return { message: 'the cluster has no nodes', remedy: 'Add a node.' };
    case 'pod-deleted':
      return {
        message: 'the pod is being deleted',
        remedy: 'If it does not go away, look at its finalizers.',
      };
    case 'scheduling-gated':
      return {
        message: `the pod waits for its scheduling gates: ${pod?.spec?.schedulingGates?.map(({ name }) => name).join(', ') ?? ''}`,
        remedy: 'Find out why the controller that set these gates has not removed them.',
      };
    case 'node-gone':
      return {
        message: `the pod's node ${pod?.spec?.nodeName ?? ''} does not exist`,
        remedy: 'Re-create the pod without nodeName.',
      };
    case 'refused-by-gate':
      return {
        message: "the placement gate refused the scheduler's last choice of a node",
        quote: pod && lastRefusalOf(pod)?.ofGate,
        remedy:
          'The gate also counts the volumes that it has just admitted for other pods. The scheduler tries again by itself. If the pod stays pending, add as much room as the gate names.',
      };
    case 'refused-by-scheduler':
      return refusedByScheduler(placement);
  }
}

/** The filter passes some nodes, but the scheduler has said otherwise. It knows better, so no other way is advised. */
function refusedByScheduler(placement: Placement): say.CauseWords {
  const { pod, claims, open } = placement;
  const { message: quote = '', unmodelled = [], isAboutNodes } = (pod && lastRefusalOf(pod)) ?? {};
  const cause = (message: string, remedy: string): say.CauseWords => ({ message, quote, remedy });
  if (isGuess(placement))
    return cause(
      'the scheduler refuses the pod',
      'To learn more than its message says, ask for the permissions that are named below.',
    );
  if (!isAboutNodes)
    return cause(
      "the scheduler's last attempt to place the pod failed",
      quote.includes('binding volumes')
        ? "The scheduler tries again by itself. If it keeps failing, check that the driver's provisioner is running, and read its log."
        : 'Fix what the scheduler names. It then tries again by itself.',
    );
  const why = `for another reason: ${unmodelled.join(', ')}`;
  if (claims.length === 0)
    return cause(`the nodes are refused ${why}`, 'Fix what the scheduler names, on at least one node.');
  const tie = ways.describeTie(placement);
  const where = `${open.length === 1 ? 'on' : 'on one of'} ${listedNodes(open.map(({ name }) => name))}`;
  const remedy = `Fix that ${where}, or re-create the pod without the requirement that is not met.`;
  return {
    message: tie
      ? `${tie}, and the scheduler refuses the pod there ${why}`
      : `the nodes with room are refused ${why}`,
    quote,
    remedy,
  };
}

const MOST_REASONS = 3;

export function describeExcluded(
  nearest: ExcludedNodes,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { pod, claims, withRoom, excluded } = placement;
  const [name = '', why] = [nearest.nodes[0]?.name, describeExclusion(nearest)];
  const isOfOtherPods = !CAUSE_CODES.nodes.some((code) => code === nearest.reason);
  const quote = isOfOtherPods && pod ? lastRefusalOf(pod)?.message : undefined;
  const waysOut = ways.waysOut(placement, diagnosis);
  const headed = claims.find(({ headedFor }) => headedFor);
  if (headed)
    return {
      message: `${say.nameOf(headed)} is headed for ${name}, which is ${why}`,
      quote,
      ...say.oneOf(ways.tieDetails(placement), waysOut, ways.chooseAgain(placement, 'You can also remove')),
    };

  const reasons = excluded
    .toReversed()
    .slice(0, MOST_REASONS)
    .map((group) => `${group.nodes[0]?.name ?? ''}${others(group)} ${describeExclusion(group)}`);
  const which =
    withRoom.length === 1
      ? `it is ${why}`
      : excluded.length === 1
        ? `each is ${why}`
        : `none is open to the pod: ${listedInFull(reasons)}`;
  const isAboutRoom = claims.length > 0 && claims.every(({ basis }) => basis === 'capacity');
  const [has, have] = isAboutRoom
    ? ['has room', 'have room']
    : ["suits the pod's volumes", "suit the pod's volumes"];
  const suitable =
    withRoom.length === 1 ? `only ${name} ${has}` : `${counted(withRoom.length, 'node')} ${have}`;
  const onlyTie = claims.every(({ basis }) => basis === 'bound') ? ways.describeTie(placement) : undefined;
  return {
    message: `${onlyTie ?? suitable}, but ${which}`,
    quote,
    ...say.oneOf(onlyTie ? undefined : ways.tieDetails(placement), waysOut),
  };
}

function others({ nodes }: ExcludedNodes): string {
  return nodes.length === 1 ? ' is' : ` and ${(nodes.length - 1).toLocaleString('en')} more are`;
}
