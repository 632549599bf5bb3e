// What keeps a pod off a node, whatever its volumes: a node selector, a node affinity, a cordon or a taint.
import type { V1NodeSelectorTerm, V1Toleration } from '@kubernetes/client-node';
import type { NodeObject, PodObject } from '../kube/resources.ts';
import { type Labels, matches, satisfies, termOfSelector } from '../kube/selectors.ts';

export interface NodeInfo {
  name: string;
  labels: Labels;
  /** Its taints, and whether it is cordoned. It is absent where only the node's metadata was read. */
  spec?: NodeObject['spec'];
}

export type PodConstraints = Pick<
  NonNullable<PodObject['spec']>,
  'nodeSelector' | 'affinity' | 'tolerations'
>;

export interface BlockingTaint {
  reason: 'cordoned' | 'tainted';
  /** The taint, as kubectl spells it. */
  detail: string;
}

export interface Taint {
  key: string;
  value?: string;
  effect: string;
}

const CORDON: Taint = { key: 'node.kubernetes.io/unschedulable', effect: 'NoSchedule' };

export function admitsPod(node: NodeInfo, pod: PodConstraints): boolean {
  return (
    matches(node.labels, termOfSelector({ matchLabels: pod.nodeSelector })) &&
    (requiredNodeTerms(pod)?.some((term) => matchesNodeTerm(node, term)) ?? true) &&
    !blockingTaintOf(node, pod.tolerations ?? [])
  );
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

/** The cordon or the taint that keeps a pod with these tolerations off the node. */
export function blockingTaintOf(
  { spec }: NodeInfo,
  tolerations: readonly V1Toleration[],
): BlockingTaint | undefined {
  const blocks = (taint: Taint): boolean =>
    taint.effect !== 'PreferNoSchedule' && !tolerations.some((toleration) => tolerates(toleration, taint));
  if (spec?.unschedulable && blocks(CORDON)) return { reason: 'cordoned', detail: CORDON.key };
  const taint = spec?.taints?.find(blocks);
  return taint && { reason: 'tainted', detail: describeTaint(taint) };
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

function describeTaint({ key, value, effect }: Taint): string {
  return `${key}${value ? `=${value}` : ''}:${effect}`;
}
