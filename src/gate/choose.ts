// Chooses the node to send a pod to.
import type { NodeInfo } from '../scheduling/nodes.ts';
import { Occupancy } from '../scheduling/occupancy.ts';
import { termsOfPod } from '../scheduling/pod.ts';
import { type Neighbour, scorerFor } from '../scheduling/preferences.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import { type ListedPod, type ListedPods, neighbourTermsOf } from './cluster/neighbours.ts';
import type { KnownClaim, KnownNode, WaitingPod } from './cluster/objects.ts';
import type { Demand } from './demand.ts';
import type { Holds } from './holds/holds.ts';
import type { History } from './waiting/histories.ts';

/** What other pods mean for the choice of a node. Most decisions choose none, so both are worked out on demand. */
export interface Surroundings {
  scoreOf: (node: NodeInfo) => number;
  /** The pods that the required affinities and spread constraints name. */
  occupancy(): Occupancy;
}

export interface Nominee {
  node: NodeInfo;
  claims: KnownClaim[];
}

// Like the scheduler, the gate stops comparing the nodes of a large cluster once it has enough good ones.
const ENOUGH_EQUALS = 16;

/**
 * Of the nodes where everything fits, returns the one that the scheduler has turned down least often, and not lately.
 * Among equals it goes by the pods' preferences, and then by the most room.
 */
export function chooseNode(
  demand: Demand,
  nodes: Iterable<KnownNode>,
  history: Pick<History, 'missesOn' | 'avoids'>,
  surroundings: Surroundings,
): Nominee | undefined {
  const fitsOn = demand.nodeTest(surroundings.occupancy());
  const isChoosy = demand.pods.some(hasPreferences);
  let best: { node: NodeInfo; misses: number; score: number; room: bigint } | undefined;
  let equals = 0;
  for (const node of nodes) {
    const [misses, score] = [history.missesOn(node.name), surroundings.scoreOf(node)];
    const advantage = best ? best.misses - misses || score - best.score : 1;
    if (advantage < 0 || (advantage === 0 && equals >= ENOUGH_EQUALS)) continue;
    if (history.avoids(node.name) || !fitsOn(node)) continue;
    const room = demand.roomOn(node);
    if (!best || advantage > 0 || room > best.room) best = { node, misses, score, room };
    equals = advantage > 0 ? 1 : equals + 1;
    if (equals === ENOUGH_EQUALS && misses === 0 && score === 0 && !isChoosy) break;
  }
  if (!best) return undefined;
  const claims = demand.newVolumesOn(best.node).map(({ claim }) => claim);
  return { node: best.node, claims };
}

export function hasPreferences({ preferences }: WaitingPod): boolean {
  return preferences.nodes.length + preferences.pods.length > 0;
}

/** Whether other pods have a say in where the pod can or should go. */
export function hasNeighbours(pod: WaitingPod): boolean {
  return neighbourTermsOf(pod).length > 0;
}

export function surroundingsOf(
  pods: readonly WaitingPod[],
  listed: ListedPods,
  context: { cluster: KnownCluster; holds: Holds },
): Surroundings {
  let found: (ListedPod & Neighbour)[] | undefined;
  const neighbours = (): (ListedPod & Neighbour)[] =>
    (found ??= pods.some(hasNeighbours) ? neighboursOf(pods, listed.pods, context) : []);
  let scorers: Surroundings['scoreOf'][] | undefined;
  return {
    scoreOf(node) {
      scorers ??= pods.map((pod) => scorerFor(pod, neighbours()));
      return scorers.reduce((total, scoreOf) => total + scoreOf(node), 0);
    },
    occupancy() {
      const occupancy = new Occupancy(listed.isComplete ? 'selected' : 'some');
      // A pod may preempt others for their CPU and memory, so what they request does not rule a node out.
      for (const other of pods.flatMap(termsOfPod).length > 0 ? neighbours() : [])
        occupancy.add({ ...other, requests: {} }, other.node.name);
      return occupancy;
    },
  };
}

/** A neighbour that has no node yet counts where its volumes are going. */
function neighboursOf(
  pods: readonly WaitingPod[],
  listed: readonly ListedPod[],
  { cluster, holds }: { cluster: KnownCluster; holds: Holds },
): (ListedPod & Neighbour)[] {
  const others = new Map<string, ListedPod>(cluster.pods.entries());
  for (const pod of listed) others.set(pod.uid, pod);
  for (const { uid } of pods) others.delete(uid);
  return [...others.values()].flatMap((pod) => {
    const claims = pod.nodeName ? [] : cluster.claimsOf([pod]);
    const name = pod.nodeName ?? claims.find(({ selectedNode }) => selectedNode)?.selectedNode;
    const node = holds.promisedNodeOf(claims) ?? cluster.nodes.get(name ?? '');
    return node ? { ...pod, node } : [];
  });
}
