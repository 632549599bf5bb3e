// Gathers what a plan needs from the gate's picture of the cluster: the pods that wait, their choices, and the pools.
import { sleep } from '../../basics/clock.ts';
import { groupBy } from '../../basics/multimap.ts';
import { isPlaceable, type PendingPod } from '../../scheduling/filter.ts';
import { parseNewNodeCapacity } from '../../storage/node-orders.ts';
import type { KnownClaim, KnownNode, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { Demand } from '../demand.ts';
import { choicesFor, type PodNeeds, type PoolChoices } from './choices.ts';
import { doubtAbout, isOpenToNewNode, needsOf } from './needs.ts';
import { poolNodesOf } from './nodes.ts';
import { type NodePool, nodePoolsOf, type PoolNode } from './pools.ts';
import { type GateView, simulationOf } from './templates.ts';

/** A pod that the scheduler has failed to place, and that needs a new volume. */
export interface Candidate
  extends PendingPod, PodNeeds, PoolChoices, Pick<WaitingPod, 'namespace' | 'name' | 'uid' | 'priority'> {
  /** The existing nodes that have room for it, if it were the only one. */
  roomyNodes: readonly KnownNode[];
}

export interface Survey {
  pods: Candidate[];
  pools: NodePool[];
  cluster: GateView;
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

  const pods: Candidate[] = [];
  const empty = simulationOf(cluster);
  const described = waiting.map(({ pod, demand }) => ({
    pod,
    claims: demand.allVolumes,
    needs: needsOf(pod, demand, cluster, nodeKeys, poolLabel),
  }));
  for (const alike of groupBy(described, (each) => each.needs.shape + empty.filterFor(each).key).values()) {
    // The webhook and the extender must not wait while thousands of nodes are tried for each kind of pod.
    await sleep(clock, 0);
    const [first] = alike;
    const doubt = doubtAbout(first.pod, cluster);
    const choices = doubt
      ? { choices: [], objections: [doubt] }
      : choicesFor(first.needs, pools, poolLabel, cluster);
    const filter = empty.filterFor(first);
    const roomyNodes = [...cluster.allNodes()].filter((node) => isPlaceable(filter.statusOn(node)));
    for (const { pod, claims, needs } of alike) {
      const { namespace, name, uid, priority } = pod;
      pods.push({ namespace, name, uid, priority, pod, claims, ...needs, ...choices, roomyNodes });
    }
  }

  let claimsByNode: Map<string, [string, KnownClaim][]> | undefined;
  const claimsOn = ({ name }: PoolNode): [string, KnownClaim][] =>
    (claimsByNode ??= groupBy(cluster.claims.entries(), ([, { selectedNode = '' }]) => selectedNode)).get(
      name,
    ) ?? [];
  return {
    pods,
    pools,
    cluster,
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
  waiting,
  policy,
}: GateContext): { pod: WaitingPod; demand: Demand }[] {
  const counted = new Set<KnownClaim>();
  return [...cluster.pods.entries()].flatMap(([, pod]) => {
    if (!pod.failure?.isUnschedulable && !pod.failure?.isByGate) return [];
    if (pod.priority < LEAST_PRIORITY || policy.skippedSchedulers.includes(pod.schedulerName)) return [];
    if (waiting.isPreempting(pod) || !isOpenToNewNode(pod, cluster)) return [];
    const demand = new Demand([pod], cluster, holds);
    const isAdmitted = demand.claims.some((claim) => holds.isAdmitted(claim));
    // Pods that share a new volume must share its node too, so the first stands for them all.
    if (demand.claims.length === 0 || isAdmitted || demand.claims.some((claim) => counted.has(claim)))
      return [];
    for (const claim of demand.claims) counted.add(claim);
    return { pod, demand };
  });
}
