// Finds the node pools whose new node could run a pod, and what a placeholder must ask for to get such a node.
import { hash } from 'node:crypto';
import type { V1Toleration } from '@kubernetes/client-node';
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, readableBytes, sum } from '../../basics/units.ts';
import { canMatch, labelValue, matches, type Term } from '../../kube/selectors.ts';
import type { PendingPod } from '../../scheduling/filter.ts';
import type { Resources } from '../../scheduling/resources.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import type { PlannedVolume } from '../demand.ts';
import type { NodePool, PoolNode } from './pools.ts';
import { type GateView, tryEmptyNode } from './templates.ts';

export interface PodNeeds {
  /** It is equal for pods that ask for the same, such as a pod and the one that its controller puts in its place. */
  shape: string;
  /** The new volumes that the gate judges. */
  volumes: readonly PlannedVolume[];
  requests: Resources;
  /** The pod without what it asks of a node's labels. A placeholder asks for that, since a new node's are not all known. */
  onNewNode: PendingPod;
  /** A node must match one term of each list. They come from the pod, its StorageClasses and its PVs. */
  nodeTerms: readonly (readonly Term[])[];
  tolerations: readonly V1Toleration[];
}

export interface PoolChoice {
  pool: NodePool;
  /** The new node must match one of these, besides being in the pool. */
  terms: readonly Term[];
  tolerations: readonly V1Toleration[];
  /** It is empty if any node of the pool will do. Otherwise the pod can use only an order that has the same key. */
  key: string;
}

export interface PoolChoices {
  /** The smallest pool comes first. */
  choices: PoolChoice[];
  /** For each other pool, why it will not do. */
  objections: string[];
}

const ZONE = 'topology.kubernetes.io/zone';
const MOST_TERMS = 32;

export function choicesFor(
  pod: PodNeeds,
  pools: readonly NodePool[],
  poolLabel: string,
  cluster: GateView,
): PoolChoices {
  const sizeOf = ({ storage }: NodePool): bigint =>
    sum(pod.volumes.map(({ className }) => ({ bytes: storage.get(className)?.capacity ?? 0n })));
  const smallestFirst = pools.toSorted(
    (a, b) =>
      compareBytes(sizeOf(a), sizeOf(b)) ||
      compareBytes(a.allocatable?.cpu ?? 0n, b.allocatable?.cpu ?? 0n) ||
      compareNames(a.name, b.name),
  );
  const result: PoolChoices = { choices: [], objections: [] };
  for (const pool of smallestFirst) {
    const choice = objectionTo(pod, pool, cluster) ?? choiceOf(pod, pool, poolLabel);
    if (typeof choice === 'string') result.objections.push(`a new node of ${pool.name} ${choice}`);
    else result.choices.push(choice);
  }
  return result;
}

function objectionTo(pod: PodNeeds, pool: NodePool, cluster: GateView): string | undefined {
  const { hasStorage, exclusions } = tryEmptyNode(pod.onNewNode, pool, cluster);
  if (!hasStorage) {
    const offers = [...new Set(pod.volumes.map(({ className }) => className))].map((className) => {
      const room = pool.storage.get(className);
      if (!room) return `no known room in ${className}`;
      const [total, largest] = [room.capacity, largestVolumeOf(room)];
      const limit = largest < total ? ` (${readableBytes(largest)} for one volume)` : '';
      return `${readableBytes(total)} in ${className}${limit}`;
    });
    return `has ${offers.join(' and ')}`;
  }
  const { reason, detail = '' } = exclusions[0] ?? {};
  if (reason === 'resources') return `has too little ${detail}`;
  return (
    reason &&
    (reason === 'tainted' ? `has the taint ${detail}` : `does not satisfy the pod's ${reason} (${detail})`)
  );
}

function choiceOf(pod: PodNeeds, pool: NodePool, poolLabel: string): PoolChoice | string {
  const isKnown = pool.samples.length > 0;
  const terms = isKnown ? zoneTerms(pod, pool) : openTerms(pod, poolLabel, pool.name);
  if (terms.length === 0) return "does not match the pod's node selector, affinity or volumes";
  if (!isKnown && Object.keys(pod.requests).some((name) => name.includes('/')))
    return 'is not known to have the extended resources that the pod requests';
  const { tolerations } = pod;
  if (isKnown && terms[0]?.length === 0) return { pool, terms, tolerations, key: '' };
  // The taints of a pool without nodes are unknown, so the autoscaler has to judge each pod's tolerations.
  const key = hash('sha256', JSON.stringify([terms, isKnown || tolerations])).slice(0, 16);
  return { pool, terms, tolerations, key };
}

/** A new node is sure to suit the pod only in a zone where all of the pool's nodes do. */
function zoneTerms({ nodeTerms }: PodNeeds, { samples }: NodePool): Term[] {
  const suits = ({ labels }: PoolNode): boolean =>
    nodeTerms.every((terms) => terms.some((term) => matches(labels, term)));
  const byZone = [...groupBy(samples, ({ labels }) => labelValue(labels, ZONE) ?? '')];
  const zones = byZone.flatMap(([zone, nodes]) => (nodes.every(suits) ? zone : []));
  // The pool may also reach into zones where it has no node yet.
  const asksForZone = nodeTerms.flat(2).some(({ key }) => key.endsWith('/zone'));
  if (zones.length === byZone.length && (!asksForZone || zones.includes(''))) return [[]];
  const values = zones.filter((zone) => zone !== '').sort();
  return values.length > 0 ? [[{ key: ZONE, operator: 'In', values }]] : [];
}

/** The labels of a pool without nodes are unknown. The autoscaler knows them, so the placeholder asks for what the pod does. */
function openTerms({ nodeTerms }: PodNeeds, poolLabel: string, pool: string): Term[] {
  return nodeTerms.reduce<Term[]>(
    (product, terms) =>
      terms
        .filter((term) => canMatch({ [poolLabel]: pool }, [term]))
        .flatMap((term) => product.map((earlier) => [...earlier, ...term]))
        .slice(0, MOST_TERMS),
    [[]],
  );
}
