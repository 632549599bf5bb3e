// What each workload's controller would do to reach the spec that it is given: which pods it keeps, deletes and creates.
import { FatalError } from '../../../basics/errors.ts';
import type { ClaimObject, PodObject } from '../../../kube/resources.ts';
import {
  CORDON,
  type NodeInfo,
  requiredNodeTerms,
  selectionRules,
  taintRules,
} from '../../../scheduling/nodes.ts';
import { type WorkloadKind, type WorkloadObject, WORKLOADS } from '../../workloads.ts';
import { changesTemplate, claimFrom, podFrom, type PodTemplate } from './templates.ts';

export type RolloutStep =
  | { action: 'keep' | 'delete'; pod: PodObject }
  /** With `waits`, the pod is created only if the one before it has been placed. */
  | { action: 'create'; pod: PodObject; claims?: ClaimObject[]; waits?: boolean };

export interface WorkloadChange {
  kind: WorkloadKind;
  wanted: WorkloadObject;
  stored: WorkloadObject | undefined;
  /** The pods that it has now, without those that have finished or are being deleted. */
  pods: readonly PodObject[];
}

/** A change, with the parts that every controller needs. */
interface Rollout extends WorkloadChange {
  spec: NonNullable<WorkloadObject['spec']>;
  template: PodTemplate;
  replacesPods: boolean;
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
  const { kind, wanted, stored, pods } = change;
  const { name, namespace } = wanted.metadata;
  const spec: Rollout['spec'] = (wanted.spec?.jobTemplate ?? wanted).spec ?? {};
  const { template = {} } = spec;
  const isChanged = stored?.spec?.template !== undefined && changesTemplate(template, stored.spec.template);
  // A term with `matchLabelKeys` tells the pods of one revision from those of another by these labels.
  const revision = REVISION_LABELS.map(
    (key) => [key, (isChanged ? undefined : pods[0]?.metadata.labels?.[key]) ?? 'new'] as const,
  );
  const ownerReferences = [{ apiVersion: WORKLOADS[kind].apiVersion, kind, name, uid: '', controller: true }];
  const rollout: Rollout = {
    ...change,
    spec,
    template,
    replacesPods:
      isChanged && kind !== 'ReplicaSet' && spec.updateStrategy?.type !== 'OnDelete' && !spec.paused,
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
  const { wanted, spec, template, pods, replacesPods, newPod } = rollout;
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
    if (!pod) scaling.push(create(ordinal, spec.podManagementPolicy !== 'Parallel'));
    else if (replacesPods && index >= (spec.updateStrategy?.rollingUpdate?.partition ?? 0))
      updates.unshift({ action: 'delete', pod }, create(ordinal, true));
    else scaling.push({ action: 'keep', pod });
  }
  return [...each('delete', surplus.values()), ...scaling, ...updates];
}

/** In a rolling update, a new pod must fit beside the old ones that have to stay available. */
function ofReplicas(rollout: Rollout): RolloutStep[] {
  const { spec, pods, replacesPods, newPod } = rollout;
  const indexes = indexesOf(rollout);
  const create = (index: number): RolloutStep => ({
    action: 'create',
    pod: newPod(`new-${index}`),
    waits: replacesPods,
  });
  const [running, pending] = [
    pods.filter((pod) => pod.spec?.nodeName),
    pods.filter((pod) => !pod.spec?.nodeName),
  ];
  if (!replacesPods) {
    const all = [...running, ...pending];
    const surplus = all.splice(indexes.length);
    return [...each('delete', surplus), ...each('keep', all), ...indexes.slice(all.length).map(create)];
  }
  const { maxUnavailable = '25%', maxSurge } = spec.strategy?.rollingUpdate ?? {};
  const share = Number.parseInt(String(maxUnavailable));
  const allowed = String(maxUnavailable).endsWith('%') ? Math.floor((share * indexes.length) / 100) : share;
  const unavailable =
    spec.strategy?.type === 'Recreate'
      ? Infinity
      : Math.max(allowed, Number.parseInt(String(maxSurge)) === 0 ? 1 : 0);
  const downTo = (count: number): RolloutStep[] => each('delete', running.splice(Math.max(0, count)));
  return [
    ...each('delete', pending),
    ...indexes.flatMap((index) => [...downTo(indexes.length - unavailable - index), create(index)]),
    ...downTo(0),
  ];
}

/** A CronJob is taken to start one Job now. A Job that exists makes no more pods when it is applied again. */
function ofJob(rollout: Rollout): RolloutStep[] {
  const { kind, wanted, stored, spec, pods, newPod } = rollout;
  const { name } = wanted.metadata;
  if (wanted.spec?.suspend ?? spec.suspend) return each('delete', pods);
  if (kind === 'Job' && stored && !stored.spec?.suspend) return each('keep', pods);
  return indexesOf(rollout, Math.min(spec.parallelism ?? 1, spec.completions ?? Infinity)).map((index) => ({
    action: 'create',
    pod: newPod(`new-${index}`, { 'job-name': name, 'batch.kubernetes.io/job-name': name }),
  }));
}

function ofDaemonSet(
  { template, pods, replacesPods, newPod }: Rollout,
  nodes: readonly NodeInfo[],
): RolloutStep[] {
  const { spec = { containers: [] } } = template;
  const tolerations = [...(spec.tolerations ?? []), ...DAEMON_TOLERATIONS];
  const rules = [...selectionRules(spec), ...taintRules({ tolerations })];
  const byNode = new Map(pods.map((pod) => [pod.spec?.nodeName ?? pinnedNodeOf(pod), pod]));
  const steps = nodes.flatMap((node): RolloutStep | [] => {
    if (rules.some((rule) => rule(node)) || (spec.nodeName ?? node.name) !== node.name) return [];
    const pod = replacesPods ? undefined : byNode.get(node.name);
    if (pod && byNode.delete(node.name)) return { action: 'keep', pod };
    const nodeSelectorTerms = [
      { matchFields: [{ key: 'metadata.name', operator: 'In', values: [node.name] }] },
    ];
    const nodeAffinity = { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } };
    const pinned = { ...spec, tolerations, affinity: { ...spec.affinity, nodeAffinity } };
    return { action: 'create', pod: newPod(node.name, {}, { ...template, spec: pinned }) };
  });
  // A pod stays on a node that has been tainted since, until it is replaced.
  return [...each(replacesPods ? 'delete' : 'keep', byNode.values()), ...steps];
}

/** The one node that a DaemonSet's pod may use. */
export function pinnedNodeOf({ spec = { containers: [] } }: PodObject): string | undefined {
  const [term, ...others] = requiredNodeTerms(spec) ?? [];
  const [field] = term?.matchFields ?? [];
  return others.length === 0 && field?.operator === 'In' ? field.values?.[0] : undefined;
}
