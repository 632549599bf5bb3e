// Works out what a waiting pod needs of a node that does not exist yet.
import { hash } from 'node:crypto';
import type { V1Toleration } from '@kubernetes/client-node';
import { toJson } from '../../basics/text.ts';
import { matches, type Requirement, type Term, termOfSelector } from '../../kube/selectors.ts';
import { NO_PROVISIONER, type PodClaim } from '../../scheduling/claims.ts';
import type { PendingPod } from '../../scheduling/filter.ts';
import { HOSTNAME, requiredNodeTerms } from '../../scheduling/nodes.ts';
import type { Resources } from '../../scheduling/resources.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { WaitingPod } from '../cluster/objects.ts';
import type { Demand, PlannedVolume } from '../demand.ts';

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

/** Whether the pod's PVCs leave the scheduler free to choose any node, now. */
export function isOpenToNewNode({ claimKeys }: WaitingPod, cluster: KnownCluster): boolean {
  return claimKeys.every((key) => {
    const claim = cluster.claims.get(key);
    if (claim?.volumeName) return cluster.volumes.get(claim.volumeName) !== undefined;
    const isOpen = claim && !claim.selectedNode && !claim.unbound?.metadata.deletionTimestamp;
    return isOpen && cluster.classes.get(claim.className)?.waitsForConsumer;
  });
}

/** Why the gate cannot be sure that any new node would let the pod run. */
export function doubtAbout(pod: WaitingPod, cluster: KnownCluster): string | undefined {
  if (pod.affinity.length > 0) return 'it has a required pod affinity, which a new node may not satisfy';
  const wideKey = [...pod.antiAffinity, ...pod.spreads]
    .map(({ topologyKey }) => topologyKey)
    .find((key) => key !== HOSTNAME);
  if (wideKey)
    return `it has a required anti-affinity or spread by ${wideKey}, which a new node may not satisfy`;
  if (pod.failure?.message.includes('ReadWriteOncePod')) return 'another pod uses its ReadWriteOncePod PVC';
  if (pod.unknownRules.includes('resource-claims'))
    return 'it has ResourceClaims, which a new node may not satisfy';
  for (const { unbound, arrival, className } of cluster.claimsOf([pod])) {
    if (!unbound) continue;
    const { name } = unbound.metadata;
    if (arrival === 'clone' || arrival === 'snapshot')
      return `its PVC ${name} is a clone or a restored snapshot, whose source a new node may not reach`;
    if (arrival === 'selector' || cluster.classes.get(className)?.provisioner === NO_PROVISIONER)
      return `its PVC ${name} waits for a static PV`;
  }
  return undefined;
}

/** `nodeKeys` are the labels that have another value on each node. */
export function needsOf(
  pod: WaitingPod,
  { volumes, allVolumes }: Demand,
  cluster: KnownCluster,
  nodeKeys: ReadonlySet<string>,
  poolLabel: string,
): PodNeeds {
  const { nodeSelector, tolerations = [] } = pod.constraints;
  const isNameOfNode = (key: string, value: string): boolean => {
    const [node, another] = cluster.nodesMatching([{ key, operator: 'In', values: [value] }]);
    return key !== poolLabel && node?.name === value && !another;
  };
  const namesNodes = ({ key, values = [] }: Requirement): boolean =>
    nodeKeys.has(key) || values.some((value) => cluster.nodes.get(value) && isNameOfNode(key, value));
  // A new node is none of those that a term names, whether to ask for them or to avoid them.
  const forNewNode = (term: Term): Term[] =>
    term.some((each) => each.operator === 'In' && namesNodes(each))
      ? []
      : [term.filter((each) => !nodeKeys.has(each.key))];
  const affinityTerms = requiredNodeTerms(pod.constraints)?.flatMap(
    ({ matchExpressions = [], matchFields = [] }) => {
      const isEmpty = matchExpressions.length + matchFields.length === 0;
      return isEmpty || matchFields.some(({ operator }) => operator === 'In') ? [] : [matchExpressions];
    },
  );
  const nodeTerms = [
    [termOfSelector({ matchLabels: nodeSelector })],
    affinityTerms ?? [[]],
    ...allVolumes.flatMap(nodeTermsOf),
  ].map((terms) => terms.flatMap(forNewNode));

  const onNewNode = {
    pod: { ...pod, constraints: { tolerations } },
    claims: allVolumes.flatMap(withoutTerms),
  };
  const needs = { requests: pod.requests, nodeTerms, tolerations };
  return { ...needs, volumes, onNewNode, shape: shapeOf(pod, needs, volumes, cluster) };
}

/** The ConfigMap's keys are shapes, so these facts and their order are a stored format. */
function shapeOf(
  pod: WaitingPod,
  { requests, nodeTerms, tolerations }: Pick<PodNeeds, 'requests' | 'nodeTerms' | 'tolerations'>,
  volumes: readonly PodClaim[],
  cluster: KnownCluster,
): string {
  // The declared sizes are part of the shape, so that correcting them allows a new attempt.
  const sizes = volumes.map(({ className, bytes }) => [
    className,
    bytes,
    cluster.classes.get(className)?.newNodeCapacity,
  ]);
  const repelsItsLike = pod.antiAffinity.some(({ selector }) => selector && matches(pod.labels, selector));
  const mostPerNode =
    pod.hostPorts.length > 0 || repelsItsLike ? 1 : Math.min(...pod.spreads.map(({ maxSkew }) => maxSkew));
  const bound = cluster
    .claimsOf([pod])
    .flatMap(({ volumeName = '' }) => cluster.volumes.get(volumeName)?.placement ?? []);
  const { nodeSelector, affinity } = pod.constraints;
  const needs = { requests, mostPerNode, nodeTerms, tolerations };
  return hash(
    'sha256',
    toJson([pod.namespace, sizes, needs, nodeSelector, affinity, bound, doubtAbout(pod, cluster)]),
  ).slice(0, 16);
}

function nodeTermsOf({ binding }: PodClaim): (readonly Term[])[] {
  if (binding.state === 'bound') {
    const [reach, zones] = binding.place;
    return [reach, [zones.map((zone) => ({ ...zone, operator: 'In' }))]];
  }
  const allowed = (binding.state === 'unbound' && binding.storageClass?.allowedTopologies) || [];
  return allowed.length > 0 ? [allowed] : [];
}

/** The gate knows what a new node has only of the StorageClasses that it judges. */
function withoutTerms(claim: PodClaim): PodClaim | [] {
  const { binding, isSummed } = claim;
  return binding.state === 'unbound' && isSummed
    ? { ...claim, binding: { ...binding, storageClass: undefined } }
    : [];
}
