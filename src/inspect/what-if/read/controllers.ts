// What each workload's controller would do to reach the spec that it is given: which pods it keeps, deletes and creates.
import { FatalError } from '../../../basics/errors.ts';
import { groupBy } from '../../../basics/multimap.ts';
import type { ClaimObject, PodObject } from '../../../kube/resources.ts';
import {
  CORDON,
  type NodeInfo,
  requiredNodeTerms,
  selectionRules,
  taintRules,
} from '../../../scheduling/nodes.ts';
import { lastRefusalOf } from '../../explain/judge/refusal.ts';
import { type WorkloadKind, type WorkloadObject, WORKLOADS } from '../../workloads.ts';
import { changesTemplate, claimFrom, podFrom, type PodTemplate } from './templates.ts';

export type RolloutStep =
  /** With `isByHand`, the controller would wait for the pod for ever, so somebody has to delete it. */
  | { action: 'keep' | 'delete'; pod: PodObject; isByHand?: boolean }
  /** With `waits`, the pod is created only if the one before it has been placed. */
  | { action: 'create'; pod: PodObject; claims?: ClaimObject[]; waits?: boolean };

export interface WorkloadChange {
  kind: WorkloadKind;
  wanted: WorkloadObject;
  stored: WorkloadObject | undefined;
  /** The pods that it has now, without those that have finished or are being deleted. */
  pods: readonly PodObject[];
  /** Whether the pod is older than the stored template, because a rollout is under way. */
  isBehind: (pod: PodObject) => boolean;
}

/** A change, with the parts that every controller needs. */
interface Rollout extends WorkloadChange {
  spec: NonNullable<WorkloadObject['spec']>;
  template: PodTemplate;
  isChanged: boolean;
  isReplaced: (pod: PodObject) => boolean;
  newPod: (suffix: string | number, labels?: Record<string, string>, template?: PodTemplate) => PodObject;
}

const MOST_REPLICAS = 10_000;
const REVISION_LABELS = ['pod-template-hash', 'controller-revision-hash'];
const DAEMON_TOLERATIONS = [
  ...['not-ready', 'unreachable'].map((state) => ({
    key: `node.kubernetes.io/${state}`,
    effect: 'NoExecute',
  })),
  ...['disk', 'memory', 'pid'].map((what) => ({
    key: `node.kubernetes.io/${what}-pressure`,
    effect: 'NoSchedule',
  })),
  CORDON,
].map((taint) => ({ ...taint, operator: 'Exists' }));

export function stepsOf(change: WorkloadChange, nodes: readonly NodeInfo[]): RolloutStep[] {
  const { kind, wanted, stored, pods, isBehind } = change;
  const { name, namespace } = wanted.metadata;
  const spec: Rollout['spec'] = (wanted.spec?.jobTemplate ?? wanted).spec ?? {};
  const { template = {} } = spec;
  const isChanged = stored?.spec?.template !== undefined && changesTemplate(template, stored.spec.template);
  const isOld = (pod: PodObject): boolean => isChanged || isBehind(pod);
  const rolls = kind !== 'ReplicaSet' && spec.updateStrategy?.type !== 'OnDelete' && !spec.paused;
  // A term with `matchLabelKeys` tells the pods of one revision from those of another by these labels.
  const current = pods.find((pod) => !isOld(pod));
  const revision = REVISION_LABELS.map((key) => [key, current?.metadata.labels?.[key] ?? 'new'] as const);
  const ownerReferences = [{ apiVersion: WORKLOADS[kind].apiVersion, kind, name, uid: '', controller: true }];
  const rollout: Rollout = {
    ...change,
    spec,
    template,
    isChanged,
    isReplaced: (pod) => rolls && isOld(pod),
    newPod: (suffix, labels, from = template) =>
      podFrom(from, {
        namespace,
        name: `${name}-${suffix}`,
        ownerReferences,
        labels: { ...Object.fromEntries(revision), ...labels },
      }),
  };
  if (kind === 'StatefulSet') return ofStatefulSet(rollout);
  if (kind === 'DaemonSet') return ofDaemonSet(rollout, nodes);
  return kind === 'Job' || kind === 'CronJob' ? ofJob(rollout) : ofReplicas(rollout);
}

const each = (action: 'keep' | 'delete', pods: Iterable<PodObject>): RolloutStep[] =>
  Array.from(pods, (pod) => ({ action, pod }));

/** A file that leaves the number out, for an autoscaler to set, keeps the stored one. */
function indexesOf(
  { kind, wanted, stored, spec }: Rollout,
  count = spec.replicas ?? stored?.spec?.replicas ?? 1,
): number[] {
  if (count > MOST_REPLICAS)
    throw new FatalError(
      `The ${kind} ${wanted.metadata.name} asks for ${count} pods. explain tries at most ${MOST_REPLICAS}.`,
    );
  return Array.from({ length: count }, (_, index) => index);
}

/** It scales first, and then replaces its pods one by one, from the highest ordinal down. */
function ofStatefulSet(rollout: Rollout): RolloutStep[] {
  const { wanted, spec, template, pods, isReplaced, newPod } = rollout;
  const { name, namespace } = wanted.metadata;
  const create = (ordinal: number, waits: boolean): RolloutStep => {
    const templates = spec.volumeClaimTemplates ?? [];
    const nameOf = (volume = ''): string => `${volume}-${name}-${ordinal}`;
    const volumes = [
      ...templates.map(({ metadata }) => ({
        name: metadata?.name ?? '',
        persistentVolumeClaim: { claimName: nameOf(metadata?.name) },
      })),
      ...(template.spec?.volumes ?? []).filter(
        (own) => !templates.some(({ metadata }) => metadata?.name === own.name),
      ),
    ];
    const labels = {
      'statefulset.kubernetes.io/pod-name': `${name}-${ordinal}`,
      'apps.kubernetes.io/pod-index': String(ordinal),
    };
    const pod = newPod(ordinal, labels, { ...template, spec: { containers: [], ...template.spec, volumes } });
    const claims = templates.map((claim) =>
      claimFrom(claim, { namespace, name: nameOf(claim.metadata?.name) }),
    );
    return { action: 'create', pod, claims, waits };
  };

  const surplus = new Map(pods.map((pod) => [pod.metadata.name, pod]));
  const [scaling, updates]: [RolloutStep[], RolloutStep[]] = [[], []];
  for (const index of indexesOf(rollout)) {
    const ordinal = (spec.ordinals?.start ?? 0) + index;
    const pod = surplus.get(`${name}-${ordinal}`);
    surplus.delete(`${name}-${ordinal}`);
    const isOrdered = spec.podManagementPolicy !== 'Parallel';
    if (!pod) scaling.push(create(ordinal, isOrdered));
    else if (!isReplaced(pod) || index < (spec.updateStrategy?.rollingUpdate?.partition ?? 0))
      scaling.push({ action: 'keep', pod });
    else if (isOrdered && lastRefusalOf(pod))
      scaling.push({ action: 'delete', pod, isByHand: true }, create(ordinal, true));
    else updates.unshift({ action: 'delete', pod }, create(ordinal, true));
  }
  return [...each('delete', surplus.values()), ...scaling, ...updates];
}

/** In a rolling update, a new pod must fit beside the old ones that have to stay available. */
function ofReplicas(rollout: Rollout): RolloutStep[] {
  const { kind, spec, pods, isReplaced, newPod } = rollout;
  const indexes = indexesOf(rollout);
  const hasNode = (pod: PodObject): boolean => Boolean(pod.spec?.nodeName);
  const old = pods.filter(isReplaced);
  const running = old.filter(hasNode);
  const kept = pods.filter((pod) => !isReplaced(pod)).sort((a, b) => Number(hasNode(b)) - Number(hasNode(a)));
  const stepFor = (index: number, pod = kept[index]): RolloutStep =>
    pod
      ? { action: 'keep', pod }
      : { action: 'create', pod: newPod(suffixOf(kind, index)), waits: old.length > 0 };

  const { maxUnavailable = '25%', maxSurge } = spec.strategy?.rollingUpdate ?? {};
  const share = Number.parseInt(String(maxUnavailable));
  const allowed = String(maxUnavailable).endsWith('%') ? Math.floor((share * indexes.length) / 100) : share;
  const unavailable =
    spec.strategy?.type === 'Recreate'
      ? Infinity
      : Math.max(allowed, Number.parseInt(String(maxSurge)) === 0 ? 1 : 0);
  const downTo = (count: number): RolloutStep[] => each('delete', running.splice(Math.max(0, count)));
  return [
    ...each('delete', [...old.filter((pod) => !hasNode(pod)), ...kept.slice(indexes.length)]),
    ...indexes.flatMap((index) => [...downTo(indexes.length - unavailable - index), stepFor(index)]),
    ...downTo(0),
  ];
}

/** Workloads of different kinds may have the same name, but their pods may not. */
function suffixOf(kind: WorkloadKind, index: number): string {
  return `${kind === 'Deployment' ? 'new' : kind.toLowerCase()}-${index}`;
}

/**
 * A CronJob is taken to start one Job now. A Job that exists makes no more pods when it is applied again. Its template
 * cannot be changed, so another one means that it is made anew, as a Helm hook is.
 */
function ofJob(rollout: Rollout): RolloutStep[] {
  const { kind, wanted, stored, spec, pods, isChanged, newPod } = rollout;
  const { name } = wanted.metadata;
  if (wanted.spec?.suspend ?? spec.suspend) return each('delete', pods);
  if (kind === 'Job' && stored && !stored.spec?.suspend && !isChanged) return each('keep', pods);
  const labels = { 'job-name': name, 'batch.kubernetes.io/job-name': name };
  const create = (index: number): RolloutStep => ({
    action: 'create',
    pod: newPod(suffixOf(kind, index), labels),
  });
  const count = Math.min(spec.parallelism ?? 1, spec.completions ?? Infinity);
  return [...each('delete', pods), ...indexesOf(rollout, count).map(create)];
}

function ofDaemonSet(rollout: Rollout, nodes: readonly NodeInfo[]): RolloutStep[] {
  const { template, pods, isReplaced, newPod } = rollout;
  const { spec = { containers: [] } } = template;
  const surges = Number.parseInt(String(rollout.spec.updateStrategy?.rollingUpdate?.maxSurge)) > 0;
  const tolerations = [...(spec.tolerations ?? []), ...DAEMON_TOLERATIONS];
  const rules = [...selectionRules(spec), ...taintRules({ tolerations })];
  const byNode = groupBy(pods, (pod) => pod.spec?.nodeName ?? pinnedNodeOf(pod) ?? '');
  const afterSurge = new Set<PodObject>();
  const steps = nodes.flatMap((node): RolloutStep[] => {
    const own = byNode.get(node.name) ?? [];
    if (own.some((pod) => !isReplaced(pod))) return [];
    if (rules.some((rule) => rule(node)) || (spec.nodeName ?? node.name) !== node.name) return [];
    const nodeSelectorTerms = [
      { matchFields: [{ key: 'metadata.name', operator: 'In', values: [node.name] }] },
    ];
    const nodeAffinity = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } };
    const pinned = { ...spec, tolerations, affinity: { ...spec.affinity, nodeAffinity } };
    const old = surges ? own : [];
    for (const pod of old) afterSurge.add(pod);
    return [
      { action: 'create', pod: newPod(node.name, {}, { ...template, spec: pinned }) },
      ...each('delete', old),
    ];
  });
  // A pod stays on a node that has been tainted since, until it is replaced.
  const [deleted, kept] = [
    pods.filter((pod) => isReplaced(pod) && !afterSurge.has(pod)),
    pods.filter((pod) => !isReplaced(pod)),
  ];
  return [...each('delete', deleted), ...each('keep', kept), ...steps];
}

/** The one node that a DaemonSet's pod may use. */
export function pinnedNodeOf({ spec = { containers: [] } }: PodObject): string | undefined {
  const [term, ...others] = requiredNodeTerms(spec) ?? [];
  const [field] = term?.matchFields ?? [];
  return others.length === 0 && field?.operator === 'In' ? field.values?.[0] : undefined;
}
