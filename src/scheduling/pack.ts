// Places pods in a simulation one after another, each on the first node that takes it with all of its volumes.
import { isPlaceable, type PendingPod } from './filter.ts';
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

export function pack<Pod extends PendingPod, Offer extends SimulatedOffer>(
  pods: readonly Pod[],
  simulation: Simulation<Offer>,
  options: PackOptions<Pod>,
): Packing<Pod> {
  const packing: Packing<Pod> = { placed: new Map(), unplaced: [] };
  // Nodes only fill up, so one that has refused a pod need not be asked about an equal one that follows it.
  let last = { key: '', refusals: new Set<NodeInfo>() };

  const nodeFor = (pending: Pod): NodeInfo | undefined => {
    const filter = simulation.filterFor(pending);
    // But each pod that is placed can open a node to a pod with an affinity or a spread constraint.
    const dependsOnOthers = Boolean(
      pending.pod && pending.pod.affinity.length + pending.pod.spreads.length > 0,
    );
    const { key } = filter;
    if (key !== last.key || dependsOnOthers) last = { key, refusals: new Set() };
    for (const node of options.nodesFor(pending)) {
      if (last.refusals.has(node)) continue;
      if (isPlaceable(filter.statusOn(node))) return node;
      last.refusals.add(node);
    }
    const opened = options.openNode?.(pending);
    return opened && isPlaceable(simulation.filterFor(pending).statusOn(opened)) ? opened : undefined;
  };

  for (const pending of pods) {
    const node = nodeFor(pending);
    if (node) {
      simulation.assume(pending, node);
      packing.placed.set(pending, node);
    } else packing.unplaced.push(pending);
  }
  return packing;
}
