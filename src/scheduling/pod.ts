// A pod as kube-scheduler's filters see it.
import type { V1PodAffinityTerm, V1TopologySpreadConstraint } from '@kubernetes/client-node';
import type { PodObject, Wire } from '../kube/resources.ts';
import { type Labels, type Term, termOfSelector } from '../kube/selectors.ts';
import { SECOND_SCHEDULER } from '../storage/gate-marks.ts';
import { claimKeysOf } from '../storage/pod-claims.ts';
import type { PodConstraints } from './nodes.ts';
import { requestsOf, type Resources } from './resources.ts';

/** What a pod that has a node means to other pods. */
export interface Resident {
  namespace: string;
  labels: Labels;
  isTerminating: boolean;
  requests: Resources;
  hostPorts: readonly HostPort[];
  antiAffinity: readonly PodTerm[];
  claimKeys: readonly string[];
}

/** Of its affinities and spread constraints, it has only the required ones. */
export interface PodModel extends Resident {
  schedulerName: string;
  constraints: PodConstraints;
  affinity: readonly PodTerm[];
  spreads: readonly Spread[];
  /** The rules that apply to the pod, but that the filter does not know. */
  unknownRules: readonly UnknownRule[];
}

export interface HostPort {
  port: number;
  protocol: string;
  /** It is undefined for all of the node's addresses. */
  address: string | undefined;
}

export interface PodTerm {
  topologyKey: string;
  /** A term without a selector selects no pod. */
  selector: Term | undefined;
  namespaces: readonly string[];
  namespaceSelector: Term | undefined;
}

export interface Spread extends PodTerm {
  maxSkew: number;
  minDomains: number;
  honoursAffinity: boolean;
  honoursTaints: boolean;
}

export const DEFAULT_SCHEDULER = 'default-scheduler';

type Spec = NonNullable<PodObject['spec']>;

const UNKNOWN_RULES = {
  scheduler: ({ schedulerName = DEFAULT_SCHEDULER }) =>
    schedulerName !== DEFAULT_SCHEDULER && schedulerName !== SECOND_SCHEDULER,
  'resource-claims': ({ resourceClaims }) => Boolean(resourceClaims?.length),
  'pod-group': (spec) => 'schedulingGroup' in spec || 'workloadRef' in spec,
  'inline-disks': ({ volumes = [] }) =>
    volumes.some((each) => each.iscsi ?? each.rbd ?? each.gcePersistentDisk ?? each.awsElasticBlockStore),
  'node-features': (spec) =>
    (spec.hostNetwork === true && spec.hostUsers === false) ||
    [...(spec.initContainers ?? []), ...spec.containers].some(({ restartPolicyRules }) =>
      restartPolicyRules?.some(({ action }) => action === 'RestartAllContainers'),
    ),
} satisfies Record<string, (spec: Spec) => boolean>;

export type UnknownRule = keyof typeof UNKNOWN_RULES;

const isUnknownRule = (name: string): name is UnknownRule => name in UNKNOWN_RULES;

export function podOf(pod: PodObject): PodModel {
  const { metadata, spec = { containers: [] } } = pod;
  const { nodeSelector, affinity, tolerations, topologySpreadConstraints = [] } = spec;
  return {
    ...residentOf(pod),
    schedulerName: spec.schedulerName ?? DEFAULT_SCHEDULER,
    constraints: { nodeSelector, affinity, tolerations },
    affinity: (affinity?.podAffinity?.requiredDuringSchedulingIgnoredDuringExecution ?? []).map((term) =>
      podTermOf(term, metadata),
    ),
    spreads: topologySpreadConstraints
      .filter(({ whenUnsatisfiable }) => whenUnsatisfiable === 'DoNotSchedule')
      .map((constraint) => spreadOf(constraint, metadata)),
    unknownRules: Object.keys(UNKNOWN_RULES)
      .filter(isUnknownRule)
      .filter((name) => UNKNOWN_RULES[name](spec)),
  };
}

export function residentOf(pod: PodObject): Resident {
  const { metadata, spec } = pod;
  const repelled = spec?.affinity?.podAntiAffinity?.requiredDuringSchedulingIgnoredDuringExecution ?? [];
  return {
    namespace: metadata.namespace ?? '',
    labels: metadata.labels ?? {},
    isTerminating: metadata.deletionTimestamp !== undefined,
    requests: requestsOf(pod),
    hostPorts: hostPortsOf(pod),
    antiAffinity: repelled.map((term) => podTermOf(term, metadata)),
    claimKeys: claimKeysOf(pod),
  };
}

/** The scheduler does not see such a pod, so it takes nothing of its node. */
export function isFinished({ status }: PodObject): boolean {
  return status?.phase === 'Succeeded' || status?.phase === 'Failed';
}

/** The terms with which the pod's required rules select other pods. */
export function termsOfPod({ affinity, antiAffinity, spreads }: PodModel): PodTerm[] {
  return [...affinity, ...antiAffinity, ...spreads];
}

/** The API server merges `matchLabelKeys` into the selector of a stored pod, but not of a template. Twice does no harm. */
export function podTermOf(
  term: Wire<V1PodAffinityTerm>,
  { namespace = '', labels = {} }: PodObject['metadata'],
): PodTerm {
  const { topologyKey, labelSelector, namespaceSelector, namespaces = [] } = term;
  const own = (keys: string[] = [], operator: string): Term =>
    Object.entries(labels).flatMap(([key, value]) =>
      keys.includes(key) ? { key, operator, values: [value] } : [],
    );
  return {
    topologyKey,
    selector: labelSelector && [
      ...termOfSelector(labelSelector),
      ...own(term.matchLabelKeys, 'In'),
      ...own(term.mismatchLabelKeys, 'NotIn'),
    ],
    namespaces: namespaces.length > 0 || namespaceSelector ? namespaces : [namespace],
    namespaceSelector: namespaceSelector && termOfSelector(namespaceSelector),
  };
}

function spreadOf(constraint: Wire<V1TopologySpreadConstraint>, metadata: PodObject['metadata']): Spread {
  return {
    ...podTermOf(constraint, metadata),
    maxSkew: constraint.maxSkew,
    minDomains: constraint.minDomains ?? 1,
    honoursAffinity: constraint.nodeAffinityPolicy !== 'Ignore',
    honoursTaints: constraint.nodeTaintsPolicy === 'Honor',
  };
}

function hostPortsOf({ spec }: PodObject): HostPort[] {
  const sidecars = spec?.initContainers?.filter(({ restartPolicy }) => restartPolicy === 'Always') ?? [];
  return [...sidecars, ...(spec?.containers ?? [])]
    .flatMap(({ ports }) => ports ?? [])
    .flatMap(({ hostPort, protocol = 'TCP', hostIP = '' }) =>
      hostPort
        ? { port: hostPort, protocol, address: ['', '0.0.0.0'].includes(hostIP) ? undefined : hostIP }
        : [],
    );
}
