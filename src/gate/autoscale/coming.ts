// Finds the nodes that are on their way: those that a placeholder has ordered, and those that are still starting.
import { groupBy } from '../../basics/multimap.ts';
import { compareNames } from '../../basics/units.ts';
import { canMatch } from '../../kube/selectors.ts';
import type { Attempts } from './attempts.ts';
import type { Placeholder } from './placeholder.ts';
import { hasStartupTaint, type NodePool, type PoolNode } from './pools.ts';
import type { Candidate, Survey } from './survey.ts';

export interface Outlook {
  survey: Survey;
  placeholders: readonly Placeholder[];
  /** By the UID of a placeholder, why the autoscaler has added no node for it. */
  declines: ReadonlyMap<string, string>;
  attempts: Attempts;
}

/** A node that is on its way. */
export interface Coming {
  pool: NodePool;
  admits(pod: Candidate): boolean;
  /** The pods that are to run on it. */
  pods: Candidate[];
  placeholder?: Placeholder;
}

/** They come in the order in which to fill them. */
export function comingNodes(outlook: Outlook): Coming[] {
  const { pending, strays } = sortPlaceholders(outlook.placeholders);
  return [
    ...orderedNodes(pending, outlook),
    ...startingNodes(outlook.survey),
    ...orderedNodes(strays, outlook),
  ];
}

/** Returns the placeholders that have no further use, once the pods have been packed onto the coming nodes. */
export function unneededPlaceholders(
  { placeholders, survey }: Outlook,
  inUse: readonly Coming[],
): Placeholder[] {
  const { pending, spent, strays } = sortPlaceholders(placeholders);
  return [
    ...pending.filter((each) => !inUse.some(({ placeholder }) => placeholder === each)),
    ...strays,
    ...spent.filter((each) => !isWitness(each, [...pending, ...strays], survey)),
  ];
}

/**
 * A placeholder exits at once, and its anti-affinity ends with it, so others can follow it onto the same node. Such a
 * stray still stands for a node of its own, but has to be made again to get it.
 */
function sortPlaceholders(
  all: readonly Placeholder[],
): Record<'pending' | 'spent' | 'strays', Placeholder[]> {
  const byNode = groupBy(
    all.toSorted((a, b) => compareNames(a.name, b.name)),
    ({ node }) => node ?? '',
  );
  const pending = byNode.get('') ?? [];
  byNode.delete('');
  const groups = [...byNode.values()];
  return {
    pending,
    spent: groups.map(([first]) => first),
    strays: groups.flatMap((group) => group.slice(1)),
  };
}

/** A spent placeholder is kept while another could still follow it, since only it shows that one to be a stray. */
function isWitness(spent: Placeholder, others: readonly Placeholder[], { pools }: Survey): boolean {
  const node = pools.find(({ name }) => name === spent.pool)?.nodes.find(({ name }) => name === spent.node);
  if (!node?.isNew) return false;
  return others.some(
    ({ pool, createdAtSeconds }) => pool === spent.pool && createdAtSeconds <= node.createdAtSeconds,
  );
}

function orderedNodes(
  placeholders: readonly Placeholder[],
  { survey, declines, attempts }: Outlook,
): Coming[] {
  return survey.pools.flatMap((pool) =>
    placeholders
      .filter((placeholder) => placeholder.pool === pool.name)
      // Those that have been declined come last, so that they are the first to be withdrawn.
      .sort((a, b) => Number(declines.has(a.uid)) - Number(declines.has(b.uid)))
      .map((placeholder) => {
        const movesOn = (pod: Candidate): boolean => {
          const untried = declines.has(placeholder.uid) ? attempts.untriedChoicesOf(pod) : [];
          return untried.length > 0 && untried.every((choice) => choice.pool !== pool);
        };
        const admits = (pod: Candidate): boolean => canUse(pod, pool, placeholder.key) && !movesOn(pod);
        return { pool, admits, pods: [], placeholder };
      }),
  );
}

/** The new nodes that are not yet ready for a pod, whoever has ordered them. */
function startingNodes({ pools }: Survey): Coming[] {
  const isStartingFor = (node: PoolNode, { volumes, requests }: Candidate): boolean =>
    hasStartupTaint(node) ||
    volumes.some(({ className }) => !node.whenEmpty.has(className)) ||
    Object.entries(requests).some(([name, amount]) => amount > 0n && !node.allocatable[name]);
  const willServe = (node: PoolNode, pod: Candidate): boolean =>
    isStartingFor(node, pod) &&
    pod.choices.some(({ pool, terms }) => pool.name === node.pool && canMatch(node.labels, terms));
  return pools.flatMap((pool) =>
    pool.nodes
      .filter(({ isNew }) => isNew)
      .map((node) => ({ pool, admits: (pod: Candidate) => willServe(node, pod), pods: [] })),
  );
}

export function canUse({ choices }: Candidate, pool: NodePool, key: string): boolean {
  return choices.some((choice) => choice.pool === pool && (choice.key === '' || choice.key === key));
}
