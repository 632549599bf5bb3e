// Imagines the new nodes of a node pool, so that the scheduler's filter can judge them as it judges real ones.
import type { Exclusion } from '../../scheduling/exclusion.ts';
import { isPlaceable, type PendingPod } from '../../scheduling/filter.ts';
import { HOSTNAME, type NodeInfo } from '../../scheduling/nodes.ts';
import { Occupancy } from '../../scheduling/occupancy.ts';
import { Simulation } from '../../scheduling/simulation.ts';
import type { SchedulerView } from '../../scheduling/view.ts';
import type { ClassRoom, NodePool } from './pools.ts';

export type GateView = SchedulerView<ClassRoom>;
export type GateSimulation = Simulation<ClassRoom>;

/** The holds are left out. They err towards too little room, and here that would cost a node, while too much costs seconds. */
export function simulationOf(cluster: GateView): GateSimulation {
  return new Simulation(cluster, new Occupancy('some'));
}

/** The node has new disks, but the storage that nodes share is the same as theirs. */
export function addTemplate(simulation: GateSimulation, pool: NodePool, id: string): NodeInfo {
  // No real node has a slash in its name.
  const name = `${pool.name}/${id}`;
  const node = {
    name,
    labels: { [HOSTNAME]: name },
    spec: { taints: pool.taints },
    allocatable: pool.allocatable,
  };
  simulation.addNode(
    node,
    Array.from(pool.storage.values(), (room) => room.shared ?? { ...room }),
  );
  return node;
}

/** Tries the pod alone on a new node of the pool. */
export function tryEmptyNode(
  { pod, claims }: PendingPod,
  pool: NodePool,
  cluster: GateView,
): { hasStorage: boolean; exclusions: Exclusion[] } {
  const simulation = simulationOf(cluster);
  const node = addTemplate(simulation, pool, 'empty');
  const filter = simulation.filterFor({ pod, claims: [] });
  // The filter passes over a resource that no node has. But a new node that is like the others will not have it either.
  const unadvertised = Object.keys(pod?.requests ?? {}).filter(
    (name) => pool.allocatable && !cluster.isAdvertised(name),
  );
  return {
    hasStorage: isPlaceable(simulation.filterFor({ pod: undefined, claims }).statusOn(node)),
    exclusions: [
      ...unadvertised.map((detail): Exclusion => ({ reason: 'resources', detail })),
      ...filter.exclusionsOn(node),
    ],
  };
}

/** Whether the pod's volumes fit on a new node even if the numbers that are in motion turn out at their lowest. */
export function isCertainToFit({ claims }: PendingPod, pool: NodePool, cluster: GateView): boolean {
  const storage = new Map(
    Array.from(pool.storage, ([name, room]) => [name, { ...room, capacity: room.certain }]),
  );
  return tryEmptyNode({ pod: undefined, claims }, { ...pool, storage }, cluster).hasStorage;
}
