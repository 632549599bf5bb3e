// The rules that keep a pod near to other pods or away from them: required affinity, anti-affinity and spread.
import { formatTerm, labelValue, matches } from '../kube/selectors.ts';
import type { PublishedAmounts } from '../storage/capacity.ts';
import { blockingTaintOf, type NodeInfo, type NodeRule, ruleOf, selectionRules } from './nodes.ts';
import { addCount, type CountByNode, type Occupancy, type PodGroup, type Repellers } from './occupancy.ts';
import type { PodModel, PodTerm, Resident, Spread } from './pod.ts';
import type { SchedulerView } from './view.ts';

type View = Pick<SchedulerView<PublishedAmounts>, 'allNodes' | 'nodeNamed' | 'namespaces' | 'nodeCounts'>;

export class NeighbourRules {
  /** The pods whose own anti-affinity may select this pod. */
  private readonly repellers: Repellers[];

  constructor(
    private readonly pod: PodModel,
    private readonly view: View,
    private readonly occupancy: Occupancy,
  ) {
    this.repellers = [...occupancy.repellers()].filter(
      ({ term, counts }) => counts.size > 0 && term.selector && matches(pod.labels, term.selector),
    );
  }

  /** All that the pod's own labels decide, so that replicas with different labels can count as equal. */
  get key(): unknown {
    const { pod } = this;
    const isSelfSelected = [...pod.affinity, ...pod.spreads].map((term) => this.selects(term, pod));
    return [isSelfSelected, this.repellers.map(({ term }) => this.selects(term, pod) && term)];
  }

  /** Whether a term depends on the labels of namespaces, which were not read. Such a term excludes no node. */
  get lacksNamespaces(): boolean {
    const { affinity, antiAffinity } = this.pod;
    return this.isAnyOpen([...affinity, ...antiAffinity, ...this.repellers.map(({ term }) => term)]);
  }

  rules(): NodeRule[] {
    const { pod } = this;
    const away = (
      reason: 'pod-anti-affinity' | 'anti-affinity-of-others',
      term: PodTerm,
      counts: CountByNode[],
    ): NodeRule => {
      const domains = this.byDomain(term.topologyKey, counts);
      return ruleOf({ reason, detail: describeTerm(term) }, (node) => countIn(domains, term, node) === 0);
    };
    return [
      ...this.affinityRules(),
      ...pod.antiAffinity.map((term) =>
        away(
          'pod-anti-affinity',
          term,
          this.selectedBy(term).map(({ counts }) => counts),
        ),
      ),
      ...this.repellers
        .filter(({ term }) => this.selects(term, pod))
        .map(({ term, counts }) => away('anti-affinity-of-others', term, [counts])),
      ...pod.spreads.map((spread) => this.spreadRule(spread)),
    ];
  }

  private affinityRules(): NodeRule[] {
    const terms = this.pod.affinity;
    const [first] = terms;
    if (!first) return [];
    // Another pod counts only if it matches all of the terms.
    const matchesAll = (other: PodGroup | Resident): boolean =>
      terms.every((term) => this.selects(term, other));
    const counts = this.selectedBy(first)
      .filter(matchesAll)
      .map((group) => group.counts);
    const domains = terms.map((term) => ({ term, counts: this.byDomain(term.topologyKey, counts) }));
    // Otherwise a group of pods that want each other could never start.
    const isFirstOfItsKind = domains.every((each) => each.counts.size === 0) && matchesAll(this.pod);
    const needsOnlyLabel = isFirstOfItsKind || this.occupancy.knows === 'some' || this.isAnyOpen(terms);
    return domains.map(({ term, counts: byDomain }) =>
      ruleOf({ reason: 'pod-affinity', detail: describeTerm(term) }, (node) =>
        needsOnlyLabel ? hasKeyOf(term, node) : countIn(byDomain, term, node) > 0,
      ),
    );
  }

  private spreadRule(spread: Spread): NodeRule {
    const { pod } = this;
    const selection = spread.honoursAffinity ? selectionRules(pod.constraints) : [];
    const isEligible = (node: NodeInfo): boolean =>
      pod.spreads.every((each) => hasKeyOf(each, node)) &&
      !selection.some((rule) => rule(node)) &&
      !(spread.honoursTaints && blockingTaintOf(node, pod.constraints.tolerations ?? []));
    // An empty selector counts no pod here, although it selects the pod itself.
    const groups = spread.selector?.length ? this.selectedBy(spread) : [];
    const counts = groups.flatMap((group) => (group.isTerminating ? [] : group.counts));
    const domains = this.byDomain(spread.topologyKey, counts, isEligible);

    const question = JSON.stringify([
      spread,
      pod.spreads.map(({ topologyKey }) => topologyKey),
      pod.constraints,
    ]);
    const all =
      this.view.nodeCounts?.get(question) ??
      new Set(
        [...this.view.allNodes()]
          .filter(isEligible)
          .map(({ labels }) => labelValue(labels, spread.topologyKey)),
      ).size;
    this.view.nodeCounts?.set(question, all);
    const fewest = domains.size < Math.max(all, spread.minDomains) ? 0 : Math.min(...domains.values());
    const most = fewest + spread.maxSkew - Number(this.selects(spread, pod));
    return ruleOf(
      { reason: 'topology-spread', detail: describeTerm(spread) },
      (node) => hasKeyOf(spread, node) && countIn(domains, spread, node) <= most,
    );
  }

  private isAnyOpen(terms: readonly PodTerm[]): boolean {
    return !this.view.namespaces && terms.some(({ namespaceSelector }) => namespaceSelector?.length);
  }

  private selectedBy(term: PodTerm): PodGroup[] {
    const groups = term.selector ? this.occupancy.groupsMatching(term.selector) : [];
    return groups.filter((group) => this.selects(term, group));
  }

  private selects(term: PodTerm, { namespace, labels }: PodGroup | Resident): boolean {
    const { selector, namespaces, namespaceSelector } = term;
    if (!selector || !matches(labels, selector)) return false;
    if (namespaces.includes(namespace)) return true;
    if (!namespaceSelector || this.isAnyOpen([term])) return false;
    return matches(this.view.namespaces?.get(namespace) ?? {}, namespaceSelector);
  }

  private byDomain(
    topologyKey: string,
    all: readonly CountByNode[],
    isEligible?: (node: NodeInfo) => boolean,
  ): Map<string, number> {
    const domains = new Map<string, number>();
    for (const counts of all) {
      for (const [name, count] of counts) {
        const node = this.view.nodeNamed(name);
        const domain =
          node && (isEligible?.(node) ?? true) ? labelValue(node.labels, topologyKey) : undefined;
        if (domain !== undefined) addCount(domains, domain, count);
      }
    }
    return domains;
  }
}

function hasKeyOf({ topologyKey }: PodTerm, { labels }: NodeInfo): boolean {
  return labelValue(labels, topologyKey) !== undefined;
}

function countIn(
  domains: ReadonlyMap<string, number>,
  { topologyKey }: PodTerm,
  { labels }: NodeInfo,
): number {
  const domain = labelValue(labels, topologyKey);
  return domain === undefined ? 0 : (domains.get(domain) ?? 0);
}

function describeTerm({ selector, topologyKey }: PodTerm): string {
  const unique = new Set(selector?.map((requirement) => formatTerm([requirement])));
  return `${selector ? [...unique].sort().join() || 'all pods' : 'no pods'}, by ${topologyKey}`;
}
