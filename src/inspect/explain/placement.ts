// Applies the rules of all of a pod's claims, and then the pod's own, to the nodes.
import { toJson } from '../../basics/text.ts';
import { compareBytes } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../scheduling/room.ts';
import { Memo } from '../memo.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { NodeFilter, type FilteredNodes } from './constraints.ts';
import type { ClaimRequest, Question } from './question.ts';
import { passes, type Reason, type Rule, ruleFor, type Verdict } from './verdict.ts';

export interface RequestWithRule {
  need: ClaimRequest;
  rule: Rule;
}

export interface RequestOnNode extends RequestWithRule {
  node: NodeInfo;
  verdict: Verdict;
}

export interface Placement extends Question, FilteredNodes {
  demands: RequestWithRule[];
  /** The nodes that every claim admits. Each is open to the pod, or excluded. */
  withRoom: ReadonlySet<NodeInfo>;
  /** The first claim that no node admits even alone, on the node where it comes closest. */
  nearestMiss(): RequestOnNode | undefined;
}

/** From the nearest miss to the farthest. */
const MISSES: Reason[] = [
  'limited-by-maximum-volume-size',
  'too-small',
  'no-object',
  'no-free-volume',
  'outside-allowed-topologies',
  'outside-volume-zone',
  'volume-out-of-reach',
  'other-node-selected',
  'blocked',
];

export function placeAll(questions: readonly Question[], cluster: ClusterSnapshot): Placement[] {
  const nodeFilters = new Memo<NodeFilter>();
  const nearest = new Memo<Pick<RequestOnNode, 'node' | 'verdict'> | undefined>();
  return questions.map((question) => {
    const demands = question.needs.map((need) => ({ need, rule: ruleFor(need, cluster) }));
    const nodeFilter = nodeFilters.get(
      toJson(demands.map(({ rule }) => rule.key)),
      () => new NodeFilter(nodesWithRoom(demands, cluster), cluster.nodes),
    );
    const { withRoom } = nodeFilter;
    const spec = question.pod?.spec;
    return {
      ...question,
      // The scheduler has no more say over a pod that has a node.
      ...(spec && !spec.nodeName ? nodeFilter.filter(spec) : { open: withRoom, excluded: [] }),
      withRoom,
      demands,
      nearestMiss: () =>
        demands.flatMap(({ need, rule }) => {
          const miss = nearest.get(rule.key, () => nearestMissOf(rule, cluster));
          return miss ? { need, rule, ...miss } : [];
        })[0],
    };
  });
}

/** Returns what judges all claims on one node. The scheduler hands out free volumes to the smallest claim first. */
export function judgeTogether(demands: readonly RequestWithRule[]): (node: NodeInfo) => RequestOnNode[] {
  const bySize = demands.toSorted((a, b) => compareBytes(a.need.bytes, b.need.bytes));
  return (node) => {
    const taken: string[] = [];
    return bySize.map(({ need, rule }) => {
      const verdict = rule.judge(node, taken);
      if (verdict.volume) taken.push(verdict.volume);
      return { need, rule, node, verdict };
    });
  };
}

function nodesWithRoom(
  demands: readonly RequestWithRule[],
  { nodes }: ClusterSnapshot,
): ReadonlySet<NodeInfo> {
  const judge = judgeTogether(demands);
  const candidates = demands.find(({ rule }) => rule.within)?.rule.within ?? nodes.all;
  return new Set([...candidates].filter((node) => judge(node).every(({ verdict }) => passes(verdict))));
}

/** Undefined if some node admits the claim. */
function nearestMissOf(
  rule: Rule,
  { nodes }: ClusterSnapshot,
): Pick<RequestOnNode, 'node' | 'verdict'> | undefined {
  const within = [...(rule.within ?? nodes.all)];
  let nearest: Pick<RequestOnNode, 'node' | 'verdict'> | undefined;
  for (const node of within.length > 0 ? within : nodes.all.slice(0, 1)) {
    const verdict = rule.judge(node, []);
    if (passes(verdict)) return undefined;
    if (!nearest || compareMisses(verdict, nearest.verdict) < 0) nearest = { node, verdict };
  }
  return nearest;
}

function compareMisses(a: Verdict, b: Verdict): number {
  const limit = ({ best }: Verdict): bigint => (best && limitOf(best)) ?? -1n;
  return compareBytes(limit(b), limit(a)) || MISSES.indexOf(a.reason) - MISSES.indexOf(b.reason);
}
