// A placeholder is a pod that only a new node of one pool can run. The scheduler finds it Unschedulable, so the autoscaler
// adds a node for it. That node satisfies it, so it cannot cause a second one, even if the gate is gone.
import { interned } from '../../basics/intern.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import * as kube from '../../kube/resources.ts';
import type { Term } from '../../kube/selectors.ts';
import { HOSTNAME, requiredNodeTerms } from '../../scheduling/nodes.ts';
import type { AutoscalerName } from '../../storage/node-orders.ts';
import { RESTRICTED } from '../pod-parts.ts';
import type { Autoscaler, OrderVerdict } from './autoscaler.ts';
import type { PoolChoice } from './choices.ts';
import { prioritySpec } from './priority.ts';
import type { StartupToleration } from './taints.ts';

export interface AutoscaleSettings {
  autoscaler: AutoscalerName;
  poolLabel: string;
  maxPlaceholders: number;
  image: string | undefined;
  pullSecrets: readonly string[];
}

export interface Placeholder {
  name: string;
  uid: string;
  version: string;
  nodePool: string;
  /** The `key` of its `PoolChoice`. */
  key: string;
  affinity: readonly Term[];
  priority: number;
  /** The node that it has been scheduled to. */
  node: string | undefined;
}

/** An Event with which the autoscaler has answered a placeholder. */
export interface AutoscalerAnswer {
  placeholderUid: string;
  version: string;
  verdict: OrderVerdict;
  message: string;
}

const LABELS = { 'csi-capacity': 'placeholder' };
const [POOL, KEY] = ['csi-capacity/node-pool', 'csi-capacity/node-constraints'];
/** The kubelet ends a running placeholder after this long, so that it cannot keep its node for ever if the gate is gone. */
const LONGEST_RUN_SECONDS = 15 * 60;

/** The names are numbered, so the API server refuses a placeholder that a gate with an outdated view makes twice. */
export function firstFreeName(taken: ReadonlySet<string>): string {
  for (let index = 0; ; index++) {
    const name = `csi-capacity-placeholder-${index}`;
    if (!taken.has(name)) return name;
  }
}

export function placeholdersIn(namespace: string): WatchSpec<kube.PodObject, Placeholder> {
  return {
    resource: kube.PODS,
    namespace,
    labels: LABELS,
    project: ({ metadata, spec }) => ({
      name: metadata.name,
      uid: metadata.uid,
      version: metadata.resourceVersion,
      nodePool: metadata.annotations?.[POOL] ?? '',
      key: metadata.annotations?.[KEY] ?? '',
      // Each placeholder lists all nodes of its pool.
      affinity: (requiredNodeTerms(spec ?? {}) ?? []).map(({ matchExpressions = [] }) =>
        matchExpressions.map(({ key, operator, values }) => ({
          key,
          operator,
          values: values?.map(interned),
        })),
      ),
      priority: spec?.priority ?? 0,
      node: spec?.nodeName,
    }),
  };
}

export function answersIn(
  namespace: string,
  autoscaler: Autoscaler,
): WatchSpec<kube.EventObject, AutoscalerAnswer> {
  return {
    resource: kube.EVENTS,
    namespace,
    project(event) {
      const { metadata, involvedObject, message = '' } = event;
      const verdict = autoscaler.verdictOf(event);
      const placeholderUid = involvedObject.uid ?? '';
      return verdict && { placeholderUid, version: metadata.resourceVersion, verdict, message };
    },
  };
}

/** By the UID of each placeholder. An autoscaler may accept what it has declined, as it does after a back-off. */
export function latestAnswers(all: readonly AutoscalerAnswer[]): Map<string, AutoscalerAnswer> {
  const oldestFirst = all.toSorted((a, b) => (kube.isNewer(a.version, b.version) ? 1 : -1));
  return new Map(oldestFirst.map((answer) => [answer.placeholderUid, answer]));
}

export interface PlaceholderParts {
  name: string;
  choice: PoolChoice;
  /** It is undefined if the gate may not make a PriorityClass. */
  priority: number | undefined;
  startupTolerations: readonly StartupToleration[];
  owner: kube.OwnerReference;
}

export function placeholderPod(
  { name, choice, priority, startupTolerations, owner }: PlaceholderParts,
  { poolLabel, image, pullSecrets }: AutoscaleSettings,
  { placeholderAnnotations, removesEmptyNodes }: Autoscaler,
): object {
  const { pool, affinity, tolerations, key } = choice;
  const container = {
    name: 'placeholder',
    // The node is added whether or not the container can start, so without an image of ours nothing is pulled.
    ...(image === undefined ? { image: 'csi-capacity', imagePullPolicy: 'Never' } : { image }),
    args: removesEmptyNodes ? ['gate', 'placeholder'] : ['--version'],
    // A ResourceQuota refuses a pod that leaves any of these out.
    resources: { requests: { cpu: '10m', memory: '16Mi' }, limits: { cpu: '200m', memory: '128Mi' } },
    securityContext: RESTRICTED,
  };
  const nodeSelectorTerms = affinity.map((matchExpressions) => ({ matchExpressions }));
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: {
      name,
      labels: LABELS,
      annotations: { [POOL]: pool.name, [KEY]: key, ...placeholderAnnotations },
      ownerReferences: [owner],
    },
    spec: {
      nodeSelector: { [poolLabel]: pool.name },
      affinity: {
        nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
        podAntiAffinity: {
          requiredDuringSchedulingIgnoredDuringExecution: [
            { labelSelector: { matchLabels: LABELS }, topologyKey: HOSTNAME },
          ],
        },
      },
      tolerations: [...tolerations, ...startupTolerations],
      ...(priority !== undefined && prioritySpec(priority)),
      ...(removesEmptyNodes && { activeDeadlineSeconds: LONGEST_RUN_SECONDS }),
      containers: [container],
      imagePullSecrets: pullSecrets.map((secret) => ({ name: secret })),
      restartPolicy: 'Never',
      terminationGracePeriodSeconds: 0,
      automountServiceAccountToken: false,
      enableServiceLinks: false,
    },
  };
}
