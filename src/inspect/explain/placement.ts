// Applies the rules for all of a pod's PVCs to the nodes, and then the pod's own constraints.
import { toJson } from '../../basics/text.ts';
import { compareBytes } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { limitOf } from '../../storage/capacity.ts';
import { Memo, MemoByObject } from '../memo.ts';
import type { NodeIndex } from '../node-index.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { NodeFilter, type FilteredNodes } from './constraints.ts';
import type { ClaimRequest, Question } from './question.ts';
import { passes, type Reason, type Rule, ruleFor, type Verdict } from './verdict.ts';

export interface RequestWithRule {
  request: ClaimRequest;
  rule: Rule;
}

export interface RequestOnNode extends RequestWithRule {
  node: NodeInfo;
  verdict: Verdict;
}

export interface Placement extends Question, FilteredNodes {
  requestsWithRules: RequestWithRule[];
  /** It is the same for questions whose PVCs get the same verdicts on every node. */
  key: string;
  /** The nodes that the pod's own constraints admit, whatever its PVCs need. */
  admitted(): ReadonlySet<NodeInfo>;
  /** The nodes that every PVC admits. Each of them is either open to the pod or excluded. */
  withRoom: ReadonlySet<NodeInfo>;
  /** The first PVC that no node admits even alone, on the node where it comes closest. */
  nearestMiss(): RequestOnNode | undefined;
}

/** The reasons why a node refuses a PVC, from the nearest miss to the farthest. */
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

const reachable = new MemoByObject<string[]>();

export function placeAll(questions: readonly Question[], cluster: ClusterSnapshot): Placement[] {
  const nodeFilters = new Memo<NodeFilter>();
  const nearest = new Memo<Pick<RequestOnNode, 'node' | 'verdict'> | undefined>();
  const everyNode = new NodeFilter(cluster.nodes.matchingAny([]), cluster.nodes);
  return questions.map((question) => {
    const requestsWithRules = question.requests.map((request) => ({
      request,
      rule: ruleFor(request, cluster),
    }));
    const key = toJson(requestsWithRules.map(({ rule }) => rule.key));
    const nodeFilter = nodeFilters.get(
      key,
      () => new NodeFilter(nodesWithRoom(requestsWithRules, cluster), cluster.nodes),
    );
    const withRoom = nodeFilter.nodes;
    const spec = question.pod?.spec;
    return {
      ...question,
      // The scheduler has no more say over a pod that has a node.
      ...(spec && !spec.nodeName ? nodeFilter.filter(spec) : { open: withRoom, excluded: [] }),
      withRoom,
      requestsWithRules,
      key,
      admitted: () => (spec ? everyNode.filter(spec).open : everyNode.nodes),
      nearestMiss: () =>
        requestsWithRules.flatMap(({ request, rule }) => {
          const miss = nearest.get(rule.key, () => nearestMissOf(rule, cluster));
          return miss ? { request, rule, ...miss } : [];
        })[0],
    };
  });
}

/**
 * Whether the scheduler has chosen a node on which the PVC's volume is still to be created. A bound PVC keeps the
 * annotation, but does not count.
 */
export function hasSelectedNode({ request, rule }: RequestWithRule): boolean {
  return request.selectedNode !== undefined && rule.basis !== 'bound';
}

/** The names of the nodes that pass one PVC's rule. */
export function reachableNodes(rule: Rule, nodes: NodeIndex): string[] {
  return reachable.get(nodes, rule.key, () =>
    [...(rule.within ?? nodes.all)].filter((node) => passes(rule.judge(node, []))).map(({ name }) => name),
  );
}

/** Returns a function that judges all PVCs on one node. The scheduler gives free PVs to the smallest PVC first. */
export function judgeTogether(
  requestsWithRules: readonly RequestWithRule[],
): (node: NodeInfo) => RequestOnNode[] {
  const bySize = requestsWithRules.toSorted((a, b) => compareBytes(a.request.bytes, b.request.bytes));
  return (node) => {
    const taken: string[] = [];
    return bySize.map(({ request, rule }) => {
      const verdict = rule.judge(node, taken);
      if (verdict.volume) taken.push(verdict.volume);
      return { request, rule, node, verdict };
    });
  };
}

function nodesWithRoom(
  requestsWithRules: readonly RequestWithRule[],
  { nodes }: ClusterSnapshot,
): ReadonlySet<NodeInfo> {
  const judge = judgeTogether(requestsWithRules);
  const candidates = requestsWithRules.find(({ rule }) => rule.within)?.rule.within ?? nodes.all;
  return new Set([...candidates].filter((node) => judge(node).every(({ verdict }) => passes(verdict))));
}

/** Returns undefined if some node admits the PVC. */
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
