// What keeps a pod off a node that has room: its selector, its affinity, a cordon or a taint.
import type { V1NodeSelectorTerm } from '@kubernetes/client-node';
import { toJson } from '../../../basics/text.ts';
import { formatTerm, termOfSelector } from '../../../kube/selectors.ts';
import { groupBy } from '../../../basics/multimap.ts';
import type { NodeIndex } from '../../node-index.ts';
import {
  matchesNodeTerm,
  type NodeInfo,
  type PodConstraints,
  taintRules,
  requiredNodeTerms,
} from '../../../scheduling/nodes.ts';
import { Memo } from '../../memo.ts';

export interface NodeExclusion {
  reason: 'node-selector' | 'node-affinity' | 'cordoned' | 'tainted' | 'refused-by-gate' | 'volume-limit';
  /** The selector, the taint or the limit, as text. */
  detail: string;
}

export interface ExcludedNodes extends NodeExclusion {
  /** They are found on demand, because each pod of a DaemonSet excludes all nodes but one. */
  nodes(): Iterable<NodeInfo>;
}

export interface FilteredNodes {
  open: ReadonlySet<NodeInfo>;
  /** The groups are in the order in which the constraints were applied, so the last one came closest. None is empty. */
  excluded: readonly ExcludedNodes[];
}

/** Applies a pod's constraints to a set of nodes, one after another. Pods that share a constraint share its result. */
export class NodeFilter {
  private readonly steps = new Memo<FilteredNodes>();

  constructor(
    readonly nodes: ReadonlySet<NodeInfo>,
    private readonly index: NodeIndex,
  ) {}

  filter(pod: PodConstraints): FilteredNodes {
    const { nodeSelector, tolerations = [] } = pod;
    const selector = termOfSelector({ matchLabels: nodeSelector });
    const terms = requiredNodeTerms(pod);
    const selected = this.steps.get(toJson([selector]), () =>
      narrowed({ open: this.nodes, excluded: [] }, [this.index.matchingAny([selector])], {
        reason: 'node-selector',
        detail: formatTerm(selector),
      }),
    );
    const wanted = this.steps.get(toJson([selector, terms]), () =>
      terms
        ? narrowed(
            selected,
            terms.map((term) => nodesOfTerm(term, this.index)),
            {
              reason: 'node-affinity',
              detail: terms.map(describeTerm).join(' or '),
            },
          )
        : selected,
    );
    return this.steps.get(toJson([selector, terms, tolerations]), () =>
      without(
        wanted,
        (node) =>
          taintRules({ tolerations })
            .map((rule) => rule(node))
            .find((each) => each?.reason === 'cordoned' || each?.reason === 'tainted') as
            NodeExclusion | undefined,
      ),
    );
  }
}

/** Takes away the nodes for which there is an exclusion. */
export function without(
  before: FilteredNodes,
  exclusionOf: (node: NodeInfo) => NodeExclusion | undefined,
): FilteredNodes {
  const refused: (NodeExclusion & { node: NodeInfo })[] = [];
  for (const node of before.open) {
    const exclusion = exclusionOf(node);
    if (exclusion) refused.push({ ...exclusion, node });
  }
  if (refused.length === 0) return { open: before.open, excluded: before.excluded };
  const open = new Set(before.open);
  for (const { node } of refused) open.delete(node);
  const groups = Array.from(
    groupBy(refused, ({ reason, detail }) => `${reason} ${detail}`).values(),
    (group) => ({
      reason: group[0].reason,
      detail: group[0].detail,
      nodes: () => group.map(({ node }) => node),
    }),
  );
  return { open, excluded: [...before.excluded, ...groups] };
}

/** Keeps only the nodes that are in one of the sets. */
function narrowed(
  before: FilteredNodes,
  sets: readonly ReadonlySet<NodeInfo>[],
  exclusion: NodeExclusion,
): FilteredNodes {
  const open = new Set<NodeInfo>();
  for (const set of sets) {
    const [fewer, more] = set.size < before.open.size ? [set, before.open] : [before.open, set];
    for (const node of fewer) if (more.has(node)) open.add(node);
  }
  if (open.size === before.open.size) return before;
  function* nodes(): Iterable<NodeInfo> {
    for (const node of before.open) if (!open.has(node)) yield node;
  }
  return { open, excluded: [...before.excluded, { ...exclusion, nodes }] };
}

/** An empty term matches no node. */
function nodesOfTerm(term: V1NodeSelectorTerm, index: NodeIndex): ReadonlySet<NodeInfo> {
  const { matchExpressions = [], matchFields = [] } = term;
  if (matchFields.length === 0)
    return matchExpressions.length === 0 ? new Set() : index.matchingAny([matchExpressions]);
  const names = matchFields.find(({ operator }) => operator === 'In')?.values;
  const candidates = names?.flatMap((name) => index.named(name) ?? []) ?? index.all;
  return new Set(candidates.filter((node) => matchesNodeTerm(node, term)));
}

function describeTerm({ matchExpressions = [], matchFields = [] }: V1NodeSelectorTerm): string {
  return formatTerm([...matchExpressions, ...matchFields]) || 'an empty term';
}
