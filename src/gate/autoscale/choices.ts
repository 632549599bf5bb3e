// Finds the node pools whose new node could run a pod, and what a placeholder must ask for to get such a node.
import { hash } from 'node:crypto';
import type { V1Toleration } from '@kubernetes/client-node';
import { groupBy } from '../../basics/multimap.ts';
import { compareBytes, compareNames, readableBytes, sum } from '../../basics/units.ts';
import { canMatch, labelValue, matches, type Term } from '../../kube/selectors.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import type { Targeting } from './autoscaler.ts';
import type { PodNeeds } from './needs.ts';
import type { NodePool, PoolNode } from './pools.ts';
import { type GateView, tryEmptyNode } from './templates.ts';

export interface PoolChoice {
  pool: NodePool;
  /** The new node must match one of these, besides being in the pool. */
  terms: readonly Term[];
  /** The placeholder's node affinity: those terms, and what keeps it off the nodes that exist. */
  affinity: readonly Term[];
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

/** The nodes that can be ordered. */
export interface Catalogue {
  pools: readonly NodePool[];
  poolLabel: string;
  hasUniformPools: boolean;
  targeting: Targeting;
}

const ZONE = 'topology.kubernetes.io/zone';
const MOST_TERMS = 32;

export function choicesFor(pod: PodNeeds, catalogue: Catalogue, cluster: GateView): PoolChoices {
  const sizeOf = ({ storage }: NodePool): bigint =>
    sum(pod.volumes.map(({ className }) => ({ bytes: storage.get(className)?.capacity ?? 0n })));
  const smallestFirst = catalogue.pools.toSorted(
    (a, b) =>
      compareBytes(sizeOf(a), sizeOf(b)) ||
      compareBytes(a.allocatable?.cpu ?? 0n, b.allocatable?.cpu ?? 0n) ||
      compareNames(a.name, b.name),
  );
  const result: PoolChoices = { choices: [], objections: [] };
  for (const pool of smallestFirst) {
    const choice =
      objectionTo(pod, catalogue.hasUniformPools ? pool : { ...pool, taints: [] }, cluster) ??
      choiceOf(pod, pool, catalogue);
    if (typeof choice === 'string') result.objections.push(`a new node of ${pool.name} ${choice}`);
    else result.choices.push(choice);
  }
  return result;
}

/** The one of a pod's choices that an order of this pool and key would serve. */
export function choiceServedBy(
  pool: NodePool,
  key: string,
  choices: readonly PoolChoice[],
): PoolChoice | undefined {
  return choices.find((choice) => choice.pool === pool && (choice.key === '' || choice.key === key));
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

function choiceOf(
  pod: PodNeeds,
  pool: NodePool,
  { poolLabel, hasUniformPools, targeting }: Catalogue,
): PoolChoice | string {
  const isKnown = hasUniformPools && pool.samples.length > 0;
  const terms = isKnown ? zoneTerms(pod, pool) : openTerms(pod, poolLabel, pool.name);
  const affinity = targeting.affinityFor(pod, pool, terms);
  if (affinity.length === 0) return "does not match the pod's node selector, affinity or volumes";
  if (!pool.allocatable && Object.keys(pod.requests).some((name) => name.includes('/')))
    return 'is not known to have the extended resources that the pod requests';
  const { tolerations } = pod;
  if (isKnown && terms[0]?.length === 0) return { pool, terms, affinity, tolerations, key: '' };
  // Where a new node's taints are unknown, the autoscaler has to judge each pod's tolerations.
  const key = hash('sha256', JSON.stringify([terms, isKnown || tolerations])).slice(0, 16);
  return { pool, terms, affinity, tolerations, key };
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

/** If only the autoscaler knows the labels of a new node, the placeholder asks for what the pod does. */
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
