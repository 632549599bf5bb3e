// Chooses the node to send a pod to.
import { type Labels, matches } from '../kube/selectors.ts';
import type { NodeInfo } from '../scheduling/nodes.ts';
import { Occupancy } from '../scheduling/occupancy.ts';
import { type PodTerm, termsOfPod } from '../scheduling/pod.ts';
import { type Neighbour, scorerFor } from '../scheduling/preferences.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import { type ListedPod, type ListedPods, neighbourTermsOf } from './cluster/neighbours.ts';
import type { KnownClaim, KnownNode, WaitingPod } from './cluster/objects.ts';
import type { Demand } from './demand.ts';
import type { Holds } from './holds/holds.ts';

/** What has happened to some pods that are placed together. */
export interface History {
  refusals: number;
  preemptions: number;
  /** A miss is a nominated node that the scheduler has turned down, for want of CPU for example. */
  misses: number;
  missesOn(node: string): number;
  /** The scheduler has lately turned the node down, for these pods or for one that is like them. */
  avoids(node: string): boolean;
  sentTo: string | undefined;
}

/** What other pods mean for the choice of a node. Most decisions choose none, so both are worked out on demand. */
export interface Surroundings {
  scoreOf: (node: NodeInfo) => number;
  /** The pods that the required affinities and spread constraints name. */
  occupancy(): Occupancy;
}

interface Whereabouts {
  cluster: KnownCluster;
  holds: Holds;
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
): NodeInfo | undefined {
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
  return best?.node;
}

/** The spreading that the scheduler gives every replica by default does not count. */
export function hasPreferences(pod: WaitingPod): boolean {
  return pod.preferences.nodes.length > 0 || hasPodPreferences(pod);
}

function hasPodPreferences({ preferences }: WaitingPod): boolean {
  return preferences.pods.some(({ isDefault }) => !isDefault);
}

/** Whether the pod's own rules give other pods a say in where it can or should go. */
export function hasNeighbours(pod: WaitingPod): boolean {
  return hasPodPreferences(pod) || termsOfPod(pod).some(({ selector }) => selector);
}

export function surroundingsOf(
  pods: readonly WaitingPod[],
  listed: ListedPods,
  context: Whereabouts,
): Surroundings {
  let found: (ListedPod & Neighbour)[] | undefined;
  const neighbours = (): (ListedPod & Neighbour)[] =>
    (found ??= pods.some(hasNeighbours) ? neighboursOf(pods, listed.pods, context) : []);
  let scorers: Surroundings['scoreOf'][] | undefined;
  return {
    scoreOf(node) {
      scorers ??= pods.map((pod) =>
        scorerFor(pod, hasNeighbours(pod) ? neighbours() : replicasOf(pod, context)),
      );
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
  { cluster, holds }: Whereabouts,
): (ListedPod & Neighbour)[] {
  const others = new Map<string, ListedPod>();
  const terms = pods.flatMap(neighbourTermsOf);
  const selects =
    (labels: Labels) =>
    (term: PodTerm): boolean =>
      !!term.selector && matches(labels, term.selector);
  for (const [uid, other] of cluster.pods.entries()) {
    const repels = pods.some(({ labels }) => other.antiAffinity.some(selects(labels)));
    if (repels || terms.some(selects(other.labels))) others.set(uid, other);
  }
  for (const pod of listed) others.set(pod.uid, pod);
  for (const { uid } of pods) others.delete(uid);
  return [...others.values()].flatMap((pod) => {
    const node = pod.nodeName
      ? cluster.nodes.get(pod.nodeName)
      : nodeOf(cluster.claimsOf([pod]), { cluster, holds });
    return node ? { ...pod, node } : [];
  });
}

/**
 * Where the other pods of a StatefulSet or ReplicaSet are, without a list of pods. Each has PVCs of its own, whose names
 * differ from this pod's only where the pods' names differ.
 */
function replicasOf(pod: WaitingPod, context: Whereabouts): Neighbour[] {
  const { name, namespace, labels, claimKeys, preferences } = pod;
  const own = claimKeys.find((key) => key.includes(name, namespace.length));
  if (!own || preferences.pods.length === 0) return [];
  const start = own.indexOf(name, namespace.length);
  const [head, tail] = [own.slice(0, start + name.lastIndexOf('-') + 1), own.slice(start + name.length)];
  const replicas: Neighbour[] = [];
  for (const [key, claim] of context.cluster.claims.entries()) {
    const isAlike = key.startsWith(head) && key.endsWith(tail) && key !== own;
    const node =
      isAlike && !key.slice(head.length, key.length - tail.length).includes('-') && nodeOf([claim], context);
    if (node) replicas.push({ namespace, labels, node });
  }
  return replicas;
}

function nodeOf(claims: readonly KnownClaim[], { cluster, holds }: Whereabouts): NodeInfo | undefined {
  const selected = claims.find(({ selectedNode }) => selectedNode)?.selectedNode;
  return holds.promisedNodeOf(claims) ?? cluster.nodes.get(selected ?? '');
}
