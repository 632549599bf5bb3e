// A placeholder is a pod that only a new node of one pool can run. The scheduler finds it Unschedulable, so the cluster
// autoscaler adds a node for it. That node satisfies it, so it cannot cause a second one, even if the gate is gone.
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import * as kube from '../../kube/resources.ts';
import { HOSTNAME } from '../../scheduling/nodes.ts';
import type { PoolChoice } from './choices.ts';
import { RESTRICTED } from '../pod-parts.ts';

export interface AutoscaleSettings {
  poolLabel: string;
  maxPlaceholders: number;
  image: string | undefined;
  pullSecrets: readonly string[];
}

export interface Placeholder {
  name: string;
  uid: string;
  version: string;
  createdAtSeconds: number;
  pool: string;
  /** The `key` of its `PoolChoice`. */
  key: string;
  /** The node that it has been scheduled to. */
  node: string | undefined;
}

const LABELS = { 'csi-capacity': 'placeholder' };
const [POOL, KEY] = ['csi-capacity/node-pool', 'csi-capacity/node-constraints'];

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
      createdAtSeconds: kube.creationSeconds(metadata),
      pool: metadata.annotations?.[POOL] ?? '',
      key: metadata.annotations?.[KEY] ?? '',
      node: spec?.nodeName,
    }),
  };
}

/** From the UID of a pod to the words with which the autoscaler has declined to add a node for it. */
export function declinesIn(namespace: string): WatchSpec<kube.EventObject, { uid: string; message: string }> {
  return {
    resource: kube.EVENTS,
    namespace,
    fields: { reason: 'NotTriggerScaleUp' },
    project: ({ involvedObject, message = '' }) => ({ uid: involvedObject.uid ?? '', message }),
  };
}

export function placeholderPod(
  name: string,
  { pool, terms, tolerations, key }: PoolChoice,
  { poolLabel, image, pullSecrets }: AutoscaleSettings,
  owner: kube.OwnerReference,
): object {
  const hostnames = pool.nodes.map((node) => node.labels[HOSTNAME] ?? node.name);
  const isNew = [
    ...(hostnames.length > 0 ? [{ key: HOSTNAME, operator: 'NotIn', values: hostnames }] : []),
    // A node without the label would satisfy NotIn.
    { key: HOSTNAME, operator: 'Exists' },
  ];
  const nodeSelectorTerms = terms.map((term) => ({ matchExpressions: [...term, ...isNew] }));
  const container = {
    name: 'placeholder',
    // The node is added whether or not the container can start, so without an image of ours nothing is pulled.
    ...(image === undefined ? { image: 'csi-capacity', imagePullPolicy: 'Never' } : { image }),
    args: ['--version'],
    // A ResourceQuota refuses a pod that leaves any of these out.
    resources: { requests: { cpu: '10m', memory: '16Mi' }, limits: { cpu: '200m', memory: '128Mi' } },
    securityContext: RESTRICTED,
  };
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: {
      name,
      labels: LABELS,
      annotations: {
        [POOL]: pool.name,
        [KEY]: key,
        'cluster-autoscaler.kubernetes.io/safe-to-evict': 'true',
      },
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
      tolerations,
      containers: [container],
      imagePullSecrets: pullSecrets.map((secret) => ({ name: secret })),
      restartPolicy: 'Never',
      terminationGracePeriodSeconds: 0,
      automountServiceAccountToken: false,
      enableServiceLinks: false,
    },
  };
}
