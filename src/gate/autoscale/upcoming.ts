// Finds the nodes that are on their way, which are those that a placeholder has ordered and those that are still starting,
// and the placeholders that have no further use.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import { canMatch, matches, type Term } from '../../kube/selectors.ts';
import { openChoicesOf } from './attempts.ts';
import { choiceServedBy, type PoolChoice } from './choices.ts';
import type { Placeholder } from './placeholder.ts';
import type { NodePool, PoolNode } from './pools.ts';
import { priorityFor } from './priority.ts';
import { declineOf, isOutrankedBy, type Situation } from './situation.ts';
import type { Candidate, Survey } from './survey.ts';
import { hasStartupTaint } from './taints.ts';

export interface UpcomingNode {
  pool: NodePool;
  admits(pod: Candidate): boolean;
  /** One of these two is set, unless the node has yet to be ordered. */
  placeholder?: Placeholder;
  node?: PoolNode;
}

/** They come in the order in which to fill them. */
export function upcomingNodes(situation: Situation): UpcomingNode[] {
  const { pending, misplaced } = sortPlaceholders(situation.placeholders);
  return [
    ...orderedNodes(pending, situation),
    ...startingNodes(situation.survey),
    ...orderedNodes(misplaced, situation),
  ];
}

/** What the waiting pods need, once they have been packed. */
export interface Needed {
  upcoming: readonly UpcomingNode[];
  orders: readonly PoolChoice[];
  /** The names of the new nodes that have room for a pod, and that the scheduler has not had its time to use. */
  untriedNodes: ReadonlySet<string>;
}

export function unneededPlaceholders(
  { placeholders, survey, autoscaler }: Situation,
  { upcoming, orders, untriedNodes }: Needed,
): Placeholder[] {
  const { pending, scheduled, misplaced } = sortPlaceholders(placeholders);
  const followers = [
    ...pending,
    ...misplaced,
    ...orders.map(({ pool, affinity }) => ({ nodePool: pool.name, affinity })),
  ];
  const isAwaited = (name: string): boolean =>
    upcoming.some(({ node }) => node?.name === name) || untriedNodes.has(name) || survey.isChosen(name);
  const isNeeded = (placeholder: Placeholder): boolean =>
    mayBeFollowed(placeholder, followers, survey) ||
    (autoscaler.removesEmptyNodes && isAwaited(placeholder.node ?? ''));
  return [
    ...pending.filter((each) => !upcoming.some(({ placeholder }) => placeholder === each)),
    ...misplaced,
    ...scheduled.filter((each) => !isNeeded(each)),
  ];
}

/**
 * When a placeholder exits, its anti-affinity ends, so others can follow it onto the same node. Such a misplaced one still
 * stands for a node of its own, but has to be made again to get it.
 */
function sortPlaceholders(
  all: readonly Placeholder[],
): Record<'pending' | 'scheduled' | 'misplaced', Placeholder[]> {
  const byNode = groupBy(
    all.toSorted((a, b) => compareNames(a.name, b.name)),
    ({ node }) => node ?? '',
  );
  const pending = byNode.get('') ?? [];
  byNode.delete('');
  const groups = [...byNode.values()];
  return {
    pending,
    scheduled: groups.map(([first]) => first),
    misplaced: groups.flatMap((group) => group.slice(1)),
  };
}

/** While it runs, a scheduled placeholder keeps the others off its node. Afterwards, it shows a follower to be misplaced. */
function mayBeFollowed(
  { nodePool, node: nodeName }: Placeholder,
  others: readonly { nodePool: string; affinity: readonly Term[] }[],
  { pools }: Survey,
): boolean {
  const node = pools.find(({ name }) => name === nodePool)?.nodes.find(({ name }) => name === nodeName);
  if (!node || (!node.isNew && node.whenEmpty.size > 0)) return false;
  return others.some(
    (other) => other.nodePool === nodePool && other.affinity.some((term) => matches(node.labels, term)),
  );
}

function orderedNodes(placeholders: readonly Placeholder[], situation: Situation): UpcomingNode[] {
  const isDeclined = (placeholder: Placeholder): number =>
    Number(declineOf(placeholder, situation) !== undefined);
  return situation.survey.pools.flatMap((pool) =>
    placeholders
      .filter(({ nodePool }) => nodePool === pool.name)
      // Those that have been declined come last, so that they are the first to be withdrawn.
      .sort((a, b) => isDeclined(a) - isDeclined(b) || b.priority - a.priority)
      .map((placeholder) => ({
        pool,
        placeholder,
        admits: (pod: Candidate) => isWorthWaitingFor(placeholder, pool, pod, situation),
      })),
  );
}

function isWorthWaitingFor(
  placeholder: Placeholder,
  pool: NodePool,
  pod: Candidate,
  situation: Situation,
): boolean {
  const choice = choiceServedBy(pool, placeholder.key, pod.choices);
  if (!choice) return false;
  if (declineOf(placeholder, situation) === undefined)
    return !isOutrankedBy(priorityFor([pod]), placeholder, situation);
  return (
    openChoicesOf(pod, situation.attempts).includes(choice) &&
    !situation.autoscaler.isOutdated(placeholder.affinity, choice.affinity)
  );
}

/** The new nodes that are not yet ready for a pod, whoever has ordered them. */
function startingNodes({ pools }: Survey): UpcomingNode[] {
  const isStartingFor = (node: PoolNode, { volumes, requests }: Candidate): boolean =>
    hasStartupTaint(node) ||
    volumes.some(({ className }) => !node.whenEmpty.has(className)) ||
    Object.entries(requests).some(([name, amount]) => amount > 0n && !node.allocatable[name]);
  const willServe = (node: PoolNode, pod: Candidate): boolean =>
    isStartingFor(node, pod) &&
    pod.choices.some(({ pool, terms }) => pool.name === node.nodePool && canMatch(node.labels, terms));
  return pools.flatMap((pool) =>
    pool.nodes
      .filter(({ isNew }) => isNew)
      .map((node) => ({ pool, node, admits: (pod: Candidate) => willServe(node, pod) })),
  );
}
