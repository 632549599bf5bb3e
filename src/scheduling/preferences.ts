// How well a node suits a pod's preferences. The scheduler takes a nominated node without scoring it, so whoever
// nominates one has to weigh them in its place.
import type { V1PodAffinityTerm, V1PreferredSchedulingTerm } from '@kubernetes/client-node';
import type { PodObject, Wire } from '../kube/resources.ts';
import { type Labels, labelValue, matches, termOfSelector } from '../kube/selectors.ts';
import { matchesNodeTerm, type NodeInfo, type PodConstraints, untoleratedPreferences } from './nodes.ts';
import { type PodTerm, podTermOf } from './pod.ts';

export interface Preferences {
  nodes: Wire<V1PreferredSchedulingTerm>[];
  pods: PodPreference[];
}

/** Each pod that matches adds `score` to the nodes that have the same value of `topologyKey` as its own node. */
export interface PodPreference extends PodTerm {
  score: number;
  /** The pod has not asked for it. The scheduler spreads replicas so by default. */
  isDefault?: boolean;
}

export interface Neighbour {
  namespace: string;
  labels: Labels;
  node: NodeInfo;
}

// The first three are the weights of the scheduler's own plugins.
const WEIGHTS = { affinity: 2, spread: 2, taint: 3, required: 1000 };

// The scheduler spreads the pods of these controllers unless they have constraints of their own, but less firmly.
const SPREAD_KINDS = ['StatefulSet', 'ReplicaSet', 'ReplicationController'];
const DEFAULT_SPREAD = { 'kubernetes.io/hostname': 1, 'topology.kubernetes.io/zone': 0.5 };
const LABELS_OF_ONE_REPLICA = [
  'statefulset.kubernetes.io/pod-name',
  'apps.kubernetes.io/pod-index',
  'controller-revision-hash',
];

export function preferencesOf({ metadata, spec }: PodObject): Preferences {
  const { nodeAffinity, podAffinity, podAntiAffinity } = spec?.affinity ?? {};
  const toward = (term: Wire<V1PodAffinityTerm>, score: number): PodPreference[] =>
    term.labelSelector ? [{ score, ...podTermOf(term, metadata) }] : [];
  const sides = [
    { sign: 1, ...podAffinity },
    { sign: -1, ...podAntiAffinity },
  ];
  const preferred = sides.flatMap(({ sign, preferredDuringSchedulingIgnoredDuringExecution: terms = [] }) =>
    terms.flatMap(({ weight, podAffinityTerm }) => toward(podAffinityTerm, sign * weight)),
  );
  const heaviest = Math.max(...preferred.map(({ score }) => Math.abs(score)));
  // The filter cannot judge a selector for namespaces without their labels, so such a rule counts as a strong preference.
  const required = sides.flatMap(({ sign, requiredDuringSchedulingIgnoredDuringExecution: terms = [] }) =>
    terms.flatMap((term) => (term.namespaceSelector ? toward(term, sign * WEIGHTS.required) : [])),
  );
  const spread = (spec?.topologySpreadConstraints ?? []).flatMap((term) => toward(term, -WEIGHTS.spread));
  return {
    nodes: nodeAffinity?.preferredDuringSchedulingIgnoredDuringExecution ?? [],
    pods: [
      ...preferred.map((each) => ({ ...each, score: (WEIGHTS.affinity * each.score) / heaviest })),
      ...required,
      ...(spec?.topologySpreadConstraints?.length ? spread : defaultSpreadOf(metadata)),
    ],
  };
}

/** The gate does not watch controllers, so the labels that the replicas share stand in for their selector. */
function defaultSpreadOf({
  namespace = '',
  labels = {},
  ownerReferences,
}: PodObject['metadata']): PodPreference[] {
  const shared = Object.entries(labels).filter(([key]) => !LABELS_OF_ONE_REPLICA.includes(key));
  const isReplica = ownerReferences?.some(
    ({ controller, kind }) => controller && SPREAD_KINDS.includes(kind),
  );
  if (!isReplica || shared.length === 0) return [];
  const selector = termOfSelector({ matchLabels: Object.fromEntries(shared) });
  return Object.entries(DEFAULT_SPREAD).map(([topologyKey, weight]) => ({
    score: -weight,
    isDefault: true,
    topologyKey,
    selector,
    namespaces: [namespace],
    namespaceSelector: undefined,
  }));
}

/** Returns a function that scores a node. The higher score is the better. */
export function scorerFor(
  { preferences, constraints }: { preferences: Preferences; constraints: PodConstraints },
  neighbours: readonly Neighbour[],
): (node: NodeInfo) => number {
  const domains = preferences.pods.map(({ score, topologyKey, selector, namespaces, namespaceSelector }) => {
    const scores = new Map<string | undefined, number>();
    for (const { namespace, labels, node } of neighbours) {
      const value = labelValue(node.labels, topologyKey);
      // The gate may not read namespaces, so it takes a selector for them to match all.
      const isInScope = namespaceSelector !== undefined || namespaces.includes(namespace);
      if (value !== undefined && isInScope && selector && matches(labels, selector))
        scores.set(value, (scores.get(value) ?? 0) + score);
    }
    return { topologyKey, scores };
  });
  const allWeights = preferences.nodes.reduce((total, { weight }) => total + weight, 0);

  return (node) => {
    let score = -WEIGHTS.taint * untoleratedPreferences(node, constraints.tolerations ?? []);
    for (const { topologyKey, scores } of domains)
      score += scores.get(labelValue(node.labels, topologyKey)) ?? 0;
    for (const { weight, preference } of preferences.nodes)
      if (matchesNodeTerm(node, preference)) score += (WEIGHTS.affinity * weight) / allWeights;
    return score;
  };
}
