// Gathers what a plan needs from the gate's picture of the cluster: the pods that wait, their choices, and the pools.
import { sleep } from '../../basics/clock.ts';
import { groupBy } from '../../basics/multimap.ts';
import { isPlaceable, type PendingPod } from '../../scheduling/filter.ts';
import { parseNewNodeCapacity } from '../../storage/node-orders.ts';
import type { KnownClaim, KnownNode, WaitingPod } from '../cluster/objects.ts';
import type { GateContext } from '../context.ts';
import { Demand } from '../demand.ts';
import type { Autoscaler } from './autoscaler.ts';
import { choicesFor, type PoolChoices } from './choices.ts';
import { doubtAbout, isOpenToNewNode, needsOf, type PodNeeds } from './needs.ts';
import { poolNodesOf } from './nodes.ts';
import type { Placeholder } from './placeholder.ts';
import { type NodePool, nodePoolsOf, type PoolNode } from './pools.ts';
import { type StartupToleration, startupTolerations } from './taints.ts';
import { type GateView, simulationOf } from './templates.ts';

/** A pod that the scheduler has failed to place, and that needs a new volume. */
export interface Candidate
  extends PendingPod, PodNeeds, PoolChoices, Pick<WaitingPod, 'namespace' | 'name' | 'uid' | 'priority'> {
  /** The existing nodes that have room for it, if it were the only one. */
  roomyNodes: readonly KnownNode[];
  /** Even if there are such nodes, the lack of storage on the others may be what stops it. */
  mayLackStorage: boolean;
}

export interface Survey {
  pods: Candidate[];
  pools: NodePool[];
  cluster: GateView;
  startupTolerations: readonly StartupToleration[];
  /** Whether a pod that has no node yet has a PVC whose volume is to be made on this one. */
  isChosen(nodeName: string): boolean;
  hasVolumes(node: PoolNode): boolean;
  /** Whether the node has got a volume such as this pod wants. */
  hasServed(node: PoolNode, pod: Candidate): boolean;
}

/** These are how kube-scheduler, and the schedulers that use its plugins, count the nodes that a filter has ruled out. */
const RULED_OUT = /\d (node\(s\) |Insufficient |Too many pods)/;

export async function surveyCluster(
  {
    poolLabel,
    autoscaler,
    placeholders,
  }: { poolLabel: string; autoscaler: Autoscaler; placeholders: readonly Placeholder[] },
  context: GateContext,
): Promise<Survey> {
  const { cluster, clock } = context;
  const waiting = waitingPodsOf(autoscaler, context);
  const classNames = [
    ...new Set(waiting.flatMap(({ demand }) => demand.volumes.map(({ className }) => className))),
  ];
  const { nodes, nodeKeys } =
    waiting.length > 0
      ? await poolNodesOf(classNames, poolLabel, context)
      : { nodes: [], nodeKeys: new Set<string>() };
  const declaredFor = (className: string): Map<string, bigint> | undefined =>
    parseNewNodeCapacity(cluster.classes.get(className)?.newNodeCapacity ?? '');
  const targeting = autoscaler.targetingOf(nodes, new Set(placeholders.flatMap(({ node }) => node ?? [])));
  const pools = nodePoolsOf(
    targeting.members,
    new Map(classNames.map((name) => [name, declaredFor(name) ?? new Map()])),
  );
  const catalogue = { pools, poolLabel, hasUniformPools: autoscaler.hasUniformPools, targeting };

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
    const doubt = doubtAbout(first.pod, cluster) ?? targeting.objectionTo(first.needs);
    const choices = doubt
      ? { choices: [], objections: [doubt] }
      : choicesFor(first.needs, catalogue, cluster);
    const filter = empty.filterFor(first);
    const roomyNodes = [...cluster.allNodes()].filter((node) => isPlaceable(filter.statusOn(node)));
    const tracked = first.needs.volumes.filter(({ className }) => cluster.isTracked(className));
    const ofVolumes = empty.filterFor({ pod: undefined, claims: tracked });
    const mayCopyFullNode =
      autoscaler.copiesCapacity &&
      choices.choices.some(({ pool }) => pool.samples.some((node) => !ofVolumes.statusOn(node).fits));
    for (const { pod, claims, needs } of alike) {
      const { namespace, name, uid, priority } = pod;
      const room = { roomyNodes, mayLackStorage: mayLackStorage(pod, mayCopyFullNode) };
      pods.push({ namespace, name, uid, priority, pod, claims, ...needs, ...choices, ...room });
    }
  }

  let chosenNodes: Set<string | undefined> | undefined;
  let claimsByNode: Map<string, [string, KnownClaim][]> | undefined;
  const claimsOn = ({ name }: PoolNode): [string, KnownClaim][] =>
    (claimsByNode ??= groupBy(cluster.claims.entries(), ([, { selectedNode = '' }]) => selectedNode)).get(
      name,
    ) ?? [];
  return {
    pods,
    pools,
    cluster,
    startupTolerations: startupTolerations(
      nodes,
      classNames.flatMap((name) => cluster.classes.get(name)?.provisioner ?? []),
    ),
    isChosen: (nodeName) =>
      (chosenNodes ??= new Set(
        cluster
          .claimsOf(Array.from(cluster.pods.entries(), ([, pod]) => pod))
          .map(({ selectedNode }) => selectedNode),
      )).has(nodeName),
    hasVolumes: (node) => claimsOn(node).length > 0,
    hasServed: (node, { namespace, volumes }) =>
      claimsOn(node).some(
        ([key, claim]) =>
          key.startsWith(`${namespace}/`) &&
          volumes.some(({ className, bytes }) => className === claim.className && bytes === claim.bytes),
      ),
  };
}

/**
 * The scheduler's message tells why a pod does not use the room that there is. If it rules out no node, something holds the
 * pod in a queue, as Volcano and coscheduling do. If it rules out nodes only for other reasons, such as CPU, the autoscaler
 * acts by itself, unless it takes a full node as the model of a new one.
 */
function mayLackStorage({ failure }: WaitingPod, mayCopyFullNode: boolean): boolean {
  if (!failure?.message || failure.isByGate || failure.message.includes('enough free storage')) return true;
  return mayCopyFullNode && RULED_OUT.test(failure.message);
}

function waitingPodsOf(autoscaler: Autoscaler, context: GateContext): { pod: WaitingPod; demand: Demand }[] {
  const { cluster, holds, waiting, policy } = context;
  const now = context.wallTime();
  const counted = new Set<KnownClaim>();
  return [...cluster.pods.entries()].flatMap(([, pod]) => {
    if (!pod.failure?.isUnschedulable && !pod.failure?.isByGate) return [];
    if (!autoscaler.actsFor(pod, now) || policy.skippedSchedulers.includes(pod.schedulerName)) return [];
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
