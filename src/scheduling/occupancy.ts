// What the pods that have a node take of it. It keeps sums and counts, not pods, so that a large cluster stays small.
import { LabelIndex } from '../kube/label-index.ts';
import type { Labels, Term } from '../kube/selectors.ts';
import type { HostPort, PodTerm, Resident } from './pod.ts';
import { combine, type Resources } from './resources.ts';

export interface NodeLoad {
  readonly requested: Resources;
  readonly hostPorts: readonly HostPort[];
  readonly claimKeys: readonly string[];
}

/** How many pods of some kind each node has, by the node's name. */
export type CountByNode = Map<string, number>;

/** Pods that no selector can tell apart. */
export interface PodGroup {
  namespace: string;
  labels: Labels;
  isTerminating: boolean;
  counts: CountByNode;
}

/** The pods that have this term in their required anti-affinity. */
export interface Repellers {
  term: PodTerm;
  counts: CountByNode;
}

const NO_LOAD: NodeLoad = { requested: {}, hostPorts: [], claimKeys: [] };

export class Occupancy {
  private loads = new Map<string, NodeLoad>();
  private usersByClaim = new Map<string, number>();
  private groups = new Map<string, PodGroup>();
  private repellersByTerm = new Map<string, Repellers>();
  private readonly groupsByLabel = new LabelIndex<PodGroup>();

  /** It is given `all` pods of the cluster, those that are `selected` by the terms of the pod to judge, or only `some`. */
  constructor(readonly knows: 'all' | 'selected' | 'some') {}

  loadOf(node: string): NodeLoad {
    return this.loads.get(node) ?? NO_LOAD;
  }

  isInUse(claimKey: string): boolean {
    return this.usersByClaim.has(claimKey);
  }

  groupsMatching(selector: Term): PodGroup[] {
    return this.groupsByLabel.matching(selector);
  }

  repellers(): Iterable<Repellers> {
    return this.repellersByTerm.values();
  }

  add(pod: Resident, node: string): void {
    const { requested, hostPorts, claimKeys } = this.loadOf(node);
    this.loads.set(node, {
      requested: combine(requested, pod.requests, (a, b) => a + b),
      hostPorts: hostPorts.concat(pod.hostPorts),
      claimKeys: claimKeys.concat(pod.claimKeys),
    });
    this.count(pod, node, 1);
  }

  /** `pod` must be the very object that was added. */
  remove(pod: Resident, node: string): void {
    const { requested, hostPorts, claimKeys } = this.loadOf(node);
    this.loads.set(node, {
      requested: combine(requested, pod.requests, (a, b) => a - b),
      hostPorts: hostPorts.filter((port) => !pod.hostPorts.includes(port)),
      claimKeys: claimKeys.filter(
        (key, index) => !pod.claimKeys.includes(key) || claimKeys.indexOf(key) < index,
      ),
    });
    this.count(pod, node, -1);
  }

  copy(): Occupancy {
    const copy = new Occupancy(this.knows);
    copy.loads = new Map(this.loads);
    copy.usersByClaim = new Map(this.usersByClaim);
    copy.groups = structuredClone(this.groups);
    copy.repellersByTerm = structuredClone(this.repellersByTerm);
    for (const group of copy.groups.values()) copy.groupsByLabel.add(group);
    return copy;
  }

  private count(pod: Resident, node: string, step: number): void {
    const { namespace, labels, isTerminating } = pod;
    const groupKey = JSON.stringify([namespace, labels, isTerminating]);
    let group = this.groups.get(groupKey);
    if (!group) {
      group = { namespace, labels, isTerminating, counts: new Map() };
      this.groups.set(groupKey, group);
      this.groupsByLabel.add(group);
    }
    addCount(group.counts, node, step);
    for (const key of pod.claimKeys) addCount(this.usersByClaim, key, step);
    for (const term of pod.antiAffinity) {
      const termKey = JSON.stringify(term);
      const repellers = this.repellersByTerm.get(termKey) ?? { term, counts: new Map<string, number>() };
      this.repellersByTerm.set(termKey, repellers);
      addCount(repellers.counts, node, step);
    }
  }
}

export function addCount(counts: Map<string, number>, key: string, step: number): void {
  const count = (counts.get(key) ?? 0) + step;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
}
