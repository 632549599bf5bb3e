// Chooses the node to send a pod to.
import type { NodeInfo } from '../scheduling/nodes.ts';
import { type Neighbour, scorerFor } from '../scheduling/preferences.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { ListedPod } from './cluster/neighbours.ts';
import type { KnownClaim, KnownNode, WaitingPod } from './cluster/objects.ts';
import type { Demand } from './demand.ts';
import type { Holds } from './holds/holds.ts';
import type { History } from './waiting/histories.ts';

export type NodeScore = (node: NodeInfo) => number;

export interface Nominee {
  node: NodeInfo;
  claims: KnownClaim[];
  /** The scheduler has not turned the node down for these pods, or not lately. */
  isLikely: boolean;
}

// Like the scheduler, the gate stops comparing the nodes of a large cluster once it has enough good ones.
const ENOUGH_EQUALS = 16;

/**
 * Of the nodes where everything fits, returns the one that the scheduler has turned down least often. Among equals it
 * goes by the pods' preferences, and then by the most room.
 */
export function chooseNode(
  demand: Demand,
  nodes: Iterable<KnownNode>,
  history: Pick<History, 'missesOn'>,
  scoreOf: NodeScore,
): Nominee | undefined {
  const hasPreferences = demand.pods.some(
    ({ preferences: { nodes, pods } }) => nodes.length + pods.length > 0,
  );
  let best: { node: NodeInfo; misses: number; score: number; room: bigint } | undefined;
  let equals = 0;
  for (const node of nodes) {
    const [misses, score] = [history.missesOn(node.name).count, scoreOf(node)];
    const advantage = best ? best.misses - misses || score - best.score : 1;
    if (advantage < 0 || (advantage === 0 && equals >= ENOUGH_EQUALS)) continue;
    if (!demand.mayUse(node) || demand.misfitOn(node)) continue;
    const room = demand.roomOn(node);
    if (!best || advantage > 0 || room > best.room) best = { node, misses, score, room };
    equals = advantage > 0 ? 1 : equals + 1;
    if (equals === ENOUGH_EQUALS && misses === 0 && score === 0 && !hasPreferences) break;
  }
  if (!best) return undefined;
  const claims = demand.newVolumesOn(best.node).map(({ claim }) => claim);
  return { node: best.node, claims, isLikely: !history.missesOn(best.node.name).isRecent };
}

/** A neighbour that has no node yet counts where its volumes are going. */
export function scoreFor(
  pods: readonly WaitingPod[],
  listed: readonly ListedPod[],
  { cluster, holds }: { cluster: KnownCluster; holds: Holds },
): NodeScore {
  const others = new Map<string, ListedPod>();
  if (pods.some(({ preferences }) => preferences.pods.length > 0)) {
    for (const [uid, pod] of cluster.pods.entries()) others.set(uid, pod);
    for (const pod of listed) others.set(pod.uid, pod);
    for (const { uid } of pods) others.delete(uid);
  }
  const neighbours = [...others.values()].flatMap((pod): Neighbour | [] => {
    const claims = pod.nodeName ? [] : cluster.claimsOf([pod]);
    const name = pod.nodeName ?? claims.find(({ selectedNode }) => selectedNode)?.selectedNode;
    const node = holds.promisedNodeOf(claims) ?? cluster.nodes.get(name ?? '');
    return node ? { namespace: pod.namespace, labels: pod.labels, node } : [];
  });
  const scorers = pods.map((pod) => scorerFor(pod, neighbours));
  return (node) => scorers.reduce((total, scoreOf) => total + scoreOf(node), 0);
}
