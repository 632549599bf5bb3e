// What keeps a pod off a node, whatever its volumes: a node selector, a node affinity, a cordon or a taint.
import type { V1NodeSelectorTerm, V1Toleration } from '@kubernetes/client-node';
import type { NodeObject, PodObject } from '../kube/resources.ts';
import {
  formatTerm,
  type Labels,
  labelValue,
  matches,
  satisfies,
  termOfSelector,
} from '../kube/selectors.ts';
import type { Exclusion } from './exclusion.ts';
import { type Resources, resourcesOf } from './resources.ts';

export interface NodeInfo {
  name: string;
  labels: Labels;
  /** Its taints, and whether it is cordoned. It is absent where only the node's metadata was read. */
  spec?: NodeObject['spec'];
  /** It is absent if the node's resources are unknown. */
  allocatable?: Resources | undefined;
}

export type PodConstraints = Pick<
  NonNullable<PodObject['spec']>,
  'nodeSelector' | 'affinity' | 'tolerations'
>;

export interface Taint {
  key: string;
  value?: string;
  effect: string;
}

/** One rule, made ready for one pod. */
export type NodeRule = (node: NodeInfo) => Exclusion | undefined;

export function ruleOf(exclusion: Exclusion, admits: (node: NodeInfo) => boolean): NodeRule {
  return (node) => (admits(node) ? undefined : exclusion);
}

export const HOSTNAME = 'kubernetes.io/hostname';
export const CORDON: Taint = { key: 'node.kubernetes.io/unschedulable', effect: 'NoSchedule' };

export function nodeOf({ metadata, spec, status }: NodeObject): NodeInfo & { allocatable: Resources } {
  return {
    name: metadata.name,
    labels: metadata.labels ?? {},
    spec: { taints: spec?.taints, unschedulable: spec?.unschedulable },
    allocatable: resourcesOf(status?.allocatable),
  };
}

/** The rules of the pod's node selector and its required node affinity. */
export function selectionRules(pod: PodConstraints): NodeRule[] {
  const [selector, terms] = [termOfSelector({ matchLabels: pod.nodeSelector }), requiredNodeTerms(pod)];
  const rules: NodeRule[] = [];
  if (selector.length > 0)
    rules.push(
      ruleOf({ reason: 'node-selector', detail: formatTerm(selector) }, ({ labels }) =>
        matches(labels, selector),
      ),
    );
  if (terms)
    rules.push(
      ruleOf({ reason: 'node-affinity', detail: terms.map(describeTerm).join(' or ') }, (node) =>
        terms.some((term) => matchesNodeTerm(node, term)),
      ),
    );
  return rules;
}

export function taintRules({ tolerations = [] }: PodConstraints): NodeRule[] {
  const isCordonTolerated = !blocks(CORDON, tolerations);
  return [
    ruleOf(
      { reason: 'cordoned', detail: CORDON.key },
      ({ spec }) => !spec?.unschedulable || isCordonTolerated,
    ),
    (node): Exclusion | undefined => {
      const taint = blockingTaintOf(node, tolerations);
      return taint && { reason: 'tainted', detail: describeTaint(taint) };
    },
  ];
}

export function requiredNodeTerms({ affinity }: PodConstraints): V1NodeSelectorTerm[] | undefined {
  return affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
}

/** An empty term matches no node. The name is the only field that a term may ask for. */
export function matchesNodeTerm(
  { name, labels }: NodeInfo,
  { matchExpressions = [], matchFields = [] }: V1NodeSelectorTerm,
): boolean {
  return (
    matchExpressions.length + matchFields.length > 0 &&
    matches({ 'metadata.name': name }, matchFields) &&
    matches(labels, matchExpressions)
  );
}

/** The first taint that keeps a pod with these tolerations off the node. */
export function blockingTaintOf({ spec }: NodeInfo, tolerations: readonly V1Toleration[]): Taint | undefined {
  return spec?.taints?.find((taint) => blocks(taint, tolerations));
}

export function blockingTaintsOf({ spec }: NodeInfo, tolerations: readonly V1Toleration[]): Taint[] {
  return spec?.taints?.filter((taint) => blocks(taint, tolerations)) ?? [];
}

/** Whether the taint tells of a node's state, which passes, and does not set the node aside for some pods. */
export function isPassingTaint({ key }: Taint): boolean {
  return /^node\.(cloudprovider\.)?kubernetes\.io\/|ClusterAutoscaler$|^karpenter\.sh\//.test(key);
}

/** The constraints, changed just enough to admit the node. */
export function admittedTo(node: NodeInfo, pod: PodConstraints): PodConstraints {
  const { nodeSelector = {}, tolerations = [] } = pod;
  const terms = requiredNodeTerms(pod);
  const byName = { matchFields: [{ key: 'metadata.name', operator: 'In', values: [node.name] }] };
  const required = terms && { nodeSelectorTerms: [...terms, byName] };
  return {
    nodeSelector: Object.fromEntries(
      Object.entries(nodeSelector).filter(([key, value]) => labelValue(node.labels, key) === value),
    ),
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: required } },
    tolerations: [...tolerations, ...blockingTaintsOf(node, tolerations)],
  };
}

function blocks(taint: Taint, tolerations: readonly V1Toleration[]): boolean {
  return (
    taint.effect !== 'PreferNoSchedule' && !tolerations.some((toleration) => tolerates(toleration, taint))
  );
}

/** How many of the node's PreferNoSchedule taints a pod with these tolerations does not tolerate. */
export function untoleratedPreferences({ spec }: NodeInfo, tolerations: readonly V1Toleration[]): number {
  const counts = (taint: Taint): boolean =>
    taint.effect === 'PreferNoSchedule' && !tolerations.some((toleration) => tolerates(toleration, taint));
  return spec?.taints?.filter(counts).length ?? 0;
}

function tolerates({ key, operator, value = '', effect }: V1Toleration, taint: Taint): boolean {
  if ((effect && effect !== taint.effect) || (key && key !== taint.key)) return false;
  // Exists, Gt and Lt mean what they do for a label.
  return satisfies(
    { value: taint.value ?? '' },
    { key: 'value', operator: !operator || operator === 'Equal' ? 'In' : operator, values: [value] },
  );
}

export function describeTaint({ key, value, effect }: Taint): string {
  return `${key}${value ? `=${value}` : ''}:${effect}`;
}

function describeTerm({ matchExpressions = [], matchFields = [] }: V1NodeSelectorTerm): string {
  return formatTerm([...matchExpressions, ...matchFields]) || 'an empty term';
}
