// Works out what a waiting pod needs of a node that does not exist yet.
import { hash } from 'node:crypto';
import type { V1PodAffinityTerm } from '@kubernetes/client-node';
import { toJson } from '../../basics/text.ts';
import { matches, type Requirement, type Term, termOfSelector } from '../../kube/selectors.ts';
import { requiredNodeTerms } from '../../scheduling/nodes.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { type KnownClaim, placementOf, type WaitingPod } from '../cluster/objects.ts';
import type { Demand } from '../demand.ts';
import type { PodNeeds } from './choices.ts';
import { HOSTNAME } from './placeholder.ts';

const NO_PROVISIONER = 'kubernetes.io/no-provisioner';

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
  if (pod.constraints.affinity?.podAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.length)
    return 'it has a required pod affinity, which a new node may not satisfy';
  const wideKey = separatingKeysOf(pod).find((key) => key !== HOSTNAME);
  if (wideKey)
    return `it has a required anti-affinity or spread by ${wideKey}, which a new node may not satisfy`;
  if (pod.failure?.message.includes('ReadWriteOncePod')) return 'another pod uses its ReadWriteOncePod PVC';
  if (pod.hasResourceClaims) return 'it has ResourceClaims, which a new node may not satisfy';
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
  { volumes }: Demand,
  cluster: KnownCluster,
  nodeKeys: ReadonlySet<string>,
  poolLabel: string,
): PodNeeds {
  const { nodeSelector, affinity, tolerations = [] } = pod.constraints;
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
    ...cluster.claimsOf([pod]).flatMap((claim) => nodeTermsOf(claim, cluster)),
  ].map((terms) => terms.flatMap(forNewNode));

  // The declared sizes are part of the shape, so that correcting them allows a new attempt.
  const sizes = volumes.map(({ className, bytes }) => [
    className,
    bytes,
    cluster.classes.get(className)?.newNodeCapacity,
  ]);
  const skews = pod.requiredSpreads.map(({ maxSkew }) => maxSkew);
  const mostPerNode = pod.hasHostPort || repelsItsLike(pod) ? 1 : Math.min(...skews);
  const needs = { requests: pod.requests, mostPerNode, nodeTerms, tolerations };
  const bound = cluster
    .claimsOf([pod])
    .flatMap(({ volumeName = '' }) => cluster.volumes.get(volumeName)?.placement ?? []);
  const facts = [pod.namespace, sizes, needs, nodeSelector, affinity, bound, doubtAbout(pod, cluster)];
  return { ...needs, volumes, shape: hash('sha256', toJson(facts)).slice(0, 16) };
}

function nodeTermsOf({ volumeName = '', className }: KnownClaim, cluster: KnownCluster): (readonly Term[])[] {
  const volume = cluster.volumes.get(volumeName);
  if (!volume) {
    const allowed = cluster.classes.get(className)?.allowedTopologies ?? [];
    return allowed.length > 0 ? [allowed] : [];
  }
  const [reach, zones] = placementOf(volume);
  return [reach, [zones.map((zone) => ({ ...zone, operator: 'In' }))]];
}

/** The topology keys by which the pod must keep away from others. */
function separatingKeysOf(pod: WaitingPod): string[] {
  return [...antiAffinityOf(pod), ...pod.requiredSpreads].map(({ topologyKey }) => topologyKey);
}

function repelsItsLike(pod: WaitingPod): boolean {
  return antiAffinityOf(pod).some(
    ({ labelSelector }) => labelSelector && matches(pod.labels, termOfSelector(labelSelector)),
  );
}

function antiAffinityOf({ constraints }: WaitingPod): V1PodAffinityTerm[] {
  return constraints.affinity?.podAntiAffinity?.requiredDuringSchedulingIgnoredDuringExecution ?? [];
}
