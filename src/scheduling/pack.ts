// Places pods in a simulation one after another, each on the first node that takes it with all of its volumes.
import type { Exclusion } from './exclusion.ts';
import { type Filter, isPlaceable, type NodeStatus, type PendingPod } from './filter.ts';
import type { NodeInfo } from './nodes.ts';
import type { SimulatedOffer, Simulation } from './simulation.ts';

export interface PackOptions<Pod> {
  /** The nodes to try, in this order. */
  nodesFor(pod: Pod): Iterable<NodeInfo>;
  /** It is called if none of them takes the pod. It may add a node to the simulation, and return it. */
  openNode?(pod: Pod): NodeInfo | undefined;
}

export interface Packing<Pod> {
  placed: Map<Pod, NodeInfo>;
  unplaced: Pod[];
}

/** Says whether a node with this status is to take the pod. */
export type Acceptance<Pod extends PendingPod, Offer extends SimulatedOffer> = (
  status: NodeStatus<Pod['claims'][number], Offer>,
  attempt: { pod: Pod; node: NodeInfo; filter: Filter<Pod['claims'][number], Offer> },
) => boolean;

// Each pod that is placed can lift these.
const PASSING: (Exclusion['reason'] | undefined)[] = ['pod-affinity', 'topology-spread'];

/** It holds while the simulation's nodes only fill up. */
export class Packer<Pod extends PendingPod, Offer extends SimulatedOffer> {
  /** A node that has refused a pod need not be asked about an equal one that follows it. */
  private last = { key: '', refusals: new Set<NodeInfo>() };

  constructor(
    private readonly simulation: Simulation<Offer>,
    private readonly accepts: Acceptance<Pod, Offer> = isPlaceable,
  ) {}

  /** Puts the pod on the first of the nodes that takes it, and returns that node. */
  place(pod: Pod, nodes: Iterable<NodeInfo>): NodeInfo | undefined {
    const filter = this.simulation.filterFor(pod);
    const { key } = filter;
    if (key !== this.last.key) this.last = { key, refusals: new Set() };
    const { refusals } = this.last;
    for (const node of nodes) {
      if (refusals.has(node)) continue;
      const status = filter.statusOn(node);
      if (this.accepts(status, { pod, node, filter })) {
        this.simulation.assume(pod, node);
        return node;
      }
      if (status.fits || !PASSING.includes(status.exclusion?.reason)) refusals.add(node);
    }
    return undefined;
  }
}

export function pack<Pod extends PendingPod, Offer extends SimulatedOffer>(
  pods: readonly Pod[],
  simulation: Simulation<Offer>,
  options: PackOptions<Pod>,
): Packing<Pod> {
  const packing: Packing<Pod> = { placed: new Map(), unplaced: [] };
  const packer = new Packer(simulation);
  const onNewNode = (pending: Pod): NodeInfo | undefined => {
    const opened = options.openNode?.(pending);
    return opened && packer.place(pending, [opened]);
  };
  for (const pending of pods) {
    const node = packer.place(pending, options.nodesFor(pending)) ?? onNewNode(pending);
    if (node) packing.placed.set(pending, node);
    else packing.unplaced.push(pending);
  }
  return packing;
}
