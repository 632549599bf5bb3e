// Finds the nodes that a selector matches, without trying every node.
import { groupBy } from '../basics/multimap.ts';
import { LabelIndex } from '../kube/label-index.ts';
import type { VolumeObject } from '../kube/resources.ts';
import { formatTerm, type Term } from '../kube/selectors.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { reachOf } from '../scheduling/volumes.ts';
import { Memo } from './memo.ts';
import { byName } from './sources.ts';

export class NodeIndex {
  private readonly byLabel = new LabelIndex<NodeInfo>();
  private readonly results = new Memo<readonly NodeInfo[]>();
  private readonly unions = new Memo<ReadonlySet<NodeInfo>>();
  private readonly byName: ReadonlyMap<string, NodeInfo>;
  readonly everyNode: ReadonlySet<NodeInfo>;

  constructor(readonly all: readonly NodeInfo[]) {
    this.byName = byName(all);
    this.everyNode = new Set(all);
    for (const node of all) this.byLabel.add(node);
  }

  named(name: string): NodeInfo | undefined {
    return this.byName.get(name);
  }

  matching(term: Term | undefined): readonly NodeInfo[] {
    if (!term) return [];
    return this.results.get(formatTerm(term), () => this.byLabel.matching(term));
  }

  /** The nodes that match one of the terms, or all nodes if there are no terms. */
  matchingAny(terms: readonly Term[]): ReadonlySet<NodeInfo> {
    if (terms.length === 0) return this.everyNode;
    return this.unions.get(
      terms.map(formatTerm).join(';'),
      () => new Set(terms.flatMap((term) => this.matching(term))),
    );
  }

  /** The nodes that a StorageClass's `allowedTopologies` admit. In that field, an empty term matches no node. */
  allowedBy(terms: readonly Term[]): ReadonlySet<NodeInfo> {
    const meaningful = terms.filter((term) => term.length > 0);
    return terms.length > 0 && meaningful.length === 0 ? new Set() : this.matchingAny(meaningful);
  }

  /** The nodes that can use an existing PV. */
  reaching(volume: VolumeObject): ReadonlySet<NodeInfo> {
    const terms = reachOf(volume);
    return terms.length === 0 ? new Set() : this.matchingAny(terms);
  }

  /** The PVs that each node can use. Those with the same node affinity stay one group, so thousands cost as much as one. */
  groupByReach(volumes: readonly VolumeObject[]): ReadonlyMap<NodeInfo, VolumeObject[][]> {
    const groups = new Map<NodeInfo, VolumeObject[][]>();
    for (const group of groupBy(volumes, ({ spec }) => JSON.stringify(spec?.nodeAffinity ?? null)).values()) {
      for (const node of this.reaching(group[0])) groups.set(node, [...(groups.get(node) ?? []), group]);
    }
    return groups;
  }
}
