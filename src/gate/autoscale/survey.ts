// Gathers what a plan needs from the gate's picture of the cluster: the pods that wait, their choices, and the pools.
import { sleep } from '../../basics/clock.ts';
import { groupBy } from '../../basics/multimap.ts';
import { parseNewNodeCapacity } from '../../storage/node-orders.ts';
import type { KnownClaim, KnownNode, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { Demand } from '../demand.ts';
import { choicesFor, type PodNeeds, type PoolChoices } from './choices.ts';
import { doubtAbout, isOpenToNewNode, needsOf } from './needs.ts';
import { poolNodesOf } from './nodes.ts';
import { Bin } from './packing.ts';
import { type NodePool, nodePoolsOf, type PoolNode } from './pools.ts';

/** A pod that the scheduler has failed to place, and that needs a new volume. */
export interface Candidate
  extends PodNeeds, PoolChoices, Pick<WaitingPod, 'namespace' | 'name' | 'uid' | 'priority'> {
  /** The existing nodes that have room for it, if it were the only one. */
  roomyNodes: readonly KnownNode[];
}

export interface Survey {
  pods: Candidate[];
  pools: NodePool[];
  /** The free room of an existing node. It is the same bin each time. */
  binOf: (node: KnownNode) => Bin<Candidate>;
  hasVolumes(node: PoolNode): boolean;
  /** Whether the node has got a volume such as this pod wants. */
  hasServed(node: PoolNode, pod: Candidate): boolean;
}

/** By default, the autoscaler adds no node for a pod of a lower priority. */
const LEAST_PRIORITY = -10;

export async function surveyCluster(poolLabel: string, context: GateContext): Promise<Survey> {
  const { cluster, clock } = context;
  const waiting = waitingPodsOf(context);
  const classNames = [
    ...new Set(waiting.flatMap(({ demand }) => demand.volumes.map(({ className }) => className))),
  ];
  const { nodes, nodeKeys } =
    waiting.length > 0
      ? await poolNodesOf(classNames, poolLabel, context)
      : { nodes: [], nodeKeys: new Set<string>() };
  const declaredFor = (className: string): Map<string, bigint> | undefined =>
    parseNewNodeCapacity(cluster.classes.get(className)?.newNodeCapacity ?? '');
  const pools = nodePoolsOf(nodes, new Map(classNames.map((name) => [name, declaredFor(name) ?? new Map()])));

  const bins = new Map<string, Bin<Candidate>>();
  const binOf = (node: KnownNode): Bin<Candidate> => {
    const bin = bins.get(node.name) ?? freeRoomOn(node, context);
    bins.set(node.name, bin);
    return bin;
  };

  const pods: Candidate[] = [];
  const described = waiting.map((each) => ({
    ...each,
    needs: needsOf(each.pod, each.demand, cluster, nodeKeys, poolLabel),
  }));
  for (const alike of groupBy(described, ({ needs }) => needs.shape).values()) {
    // The webhook and the extender must not wait while thousands of nodes are tried for each shape.
    await sleep(clock, 0);
    const [{ pod, demand, needs }] = alike;
    const doubt = doubtAbout(pod, cluster);
    const choices = doubt ? { choices: [], objections: [doubt] } : choicesFor(needs, pools, poolLabel);
    const roomyNodes = [...new Set(demand.candidates(0))].filter(
      (node) => demand.mayUse(node) && freeRoomOn(node, context).takes(needs),
    );
    for (const { namespace, name, uid, priority } of alike.map((each) => each.pod))
      pods.push({ namespace, name, uid, priority, ...needs, ...choices, roomyNodes });
  }

  let claimsByNode: Map<string, [string, KnownClaim][]> | undefined;
  const claimsOn = ({ name }: PoolNode): [string, KnownClaim][] =>
    (claimsByNode ??= groupBy(cluster.claims.entries(), ([, { selectedNode = '' }]) => selectedNode)).get(
      name,
    ) ?? [];
  return {
    pods,
    pools,
    binOf,
    hasVolumes: (node) => claimsOn(node).length > 0,
    hasServed: (node, { namespace, volumes }) =>
      claimsOn(node).some(
        ([key, claim]) =>
          key.startsWith(`${namespace}/`) &&
          volumes.some(({ className, bytes }) => className === claim.className && bytes === claim.bytes),
      ),
  };
}

function waitingPodsOf({
  cluster,
  holds,
  nominations,
  policy,
}: GateContext): { pod: WaitingPod; demand: Demand }[] {
  const counted = new Set<KnownClaim>();
  return [...cluster.pods.entries()].flatMap(([, pod]) => {
    if (!pod.failure?.isUnschedulable && !pod.failure?.isByGate) return [];
    if (pod.priority < LEAST_PRIORITY || policy.skippedSchedulers.includes(pod.schedulerName)) return [];
    if (nominations.isPreempting(pod) || !isOpenToNewNode(pod, cluster)) return [];
    const demand = new Demand([pod], cluster, holds);
    const isAdmitted = demand.claims.some(({ volumeId }) => holds.table.get(volumeId)?.promise?.isAdmitted);
    // Pods that share a new volume must share its node too, so the first stands for them all.
    if (demand.claims.length === 0 || isAdmitted || demand.claims.some((claim) => counted.has(claim)))
      return [];
    for (const claim of demand.claims) counted.add(claim);
    return { pod, demand };
  });
}

/** The holds are left out. They err towards too little room, and here that would cost a node, while too much costs seconds. */
function freeRoomOn<Pod extends PodNeeds>(node: KnownNode, { cluster }: GateContext): Bin<Pod> {
  return new Bin((className) => cluster.capacitiesFor(className, node), node.allocatable);
}
