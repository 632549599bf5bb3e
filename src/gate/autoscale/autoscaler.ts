// What differs between the cluster autoscaler and Karpenter: the placeholder that each acts on, and how each answers.
// The packing, the limits and the record of attempts are the same for both.
import type { EventObject } from '../../kube/resources.ts';
import type { Term } from '../../kube/selectors.ts';
import type { WaitingPod } from '../cluster/objects.ts';
import type { PodNeeds } from './needs.ts';
import type { NodePool, PoolNode } from './pools.ts';

export type OrderVerdict = 'accepted' | 'declined';

export interface Autoscaler {
  /** Its name, as it stands in the middle of a sentence. */
  title: string;
  /** The nodes of a pool have the same labels and taints. Otherwise a placeholder asks for what its pod does. */
  hasUniformPools: boolean;
  /** It judges a new node by the capacity objects of an old one, so a full node can keep it from acting for any pod. */
  copiesCapacity: boolean;
  /** It removes an empty node at once, so a placeholder goes on running there until the waiting pod has had its chance. */
  removesEmptyNodes: boolean;
  placeholderAnnotations: Readonly<Record<string, string>>;
  /** Whether it would add a node for this pod now, if the pod lacked CPU. */
  actsFor(pod: WaitingPod, wallTime: number): boolean;
  /** It is undefined for an Event that is not its answer to a pod. */
  verdictOf(event: EventObject): OrderVerdict | undefined;
  /** `ordered` names the nodes that placeholders have been scheduled to. */
  targetingOf(nodes: readonly PoolNode[], ordered: ReadonlySet<string>): Targeting;
  /** Whether a placeholder that was declined with one affinity might be accepted with the other. */
  isOutdated(declined: readonly Term[], current: readonly Term[]): boolean;
}

/** How a placeholder asks for a node that does not exist yet, given those that do. */
export interface Targeting {
  /** The nodes that show what a new node of their pool will be like. */
  members: readonly PoolNode[];
  /** Why no placeholder can ask for a node for this pod. */
  objectionTo(pod: PodNeeds): string | undefined;
  /** The placeholder's node affinity, for a node that matches one of `terms`. It is empty if there can be no such node. */
  affinityFor(pod: PodNeeds, pool: NodePool, terms: readonly Term[]): Term[];
}
