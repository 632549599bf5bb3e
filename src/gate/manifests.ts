// The objects that install the gate. `manifests/gate/gate.yaml` is this file's output, and a test keeps them equal.
import { type ContainerResources, withChoice } from '../kube/compute.ts';
import { GATE_NAME } from '../storage/gate-marks.ts';
import { admissionPolicies } from './admission-policies.ts';
import { type SecondScheduler, secondSchedulerObjects } from './extender/second-scheduler.ts';
import { fromField, RESTRICTED, roleAndBinding, spreadOverNodes } from './pod-parts.ts';

export interface ProvidedCertificate {
  secretName: string;
  /** In PEM. */
  authorities: string;
}

export interface Installation {
  image: string;
  namespace: string;
  /** Flags for `csi-capacity gate`, beyond its addresses. */
  flags: string[];
  /** The user's requests and limits for the gate's container. */
  resources: ContainerResources;
  /** What the API server does with an update that the gate has not answered. */
  failurePolicy: 'Ignore' | 'Fail';
  /** Whether the gate may create placeholder pods. */
  ordersNodes?: boolean;
  /** Whether to add admission policies, and the image that they allow for placeholders. */
  confinement?: { placeholderImage: string | undefined } | undefined;
  certificate?: ProvidedCertificate | undefined;
  scheduler?: SecondScheduler | undefined;
  /** The objects of the publishers of declared sizes. */
  publishers?: readonly object[];
}

const [WEBHOOK_PORT, HTTP_PORT] = [9443, 9810];
const LABELS = { 'app.kubernetes.io/name': GATE_NAME, 'csi-capacity': 'gate' };
// The CPU limit is for a ResourceQuota on limits.cpu. The gate decides on one thread, so it loses little by it.
const RESOURCES = { requests: { cpu: '100m', memory: '128Mi' }, limits: { cpu: '1', memory: '512Mi' } };
const TLS_FOLDER = '/etc/csi-capacity/tls';
const READ = ['list', 'watch'];

const CLUSTER_RULES = [
  {
    apiGroups: [''],
    resources: ['nodes', 'persistentvolumeclaims', 'persistentvolumes', 'pods'],
    verbs: READ,
  },
  {
    apiGroups: ['storage.k8s.io'],
    resources: ['csidrivers', 'csistoragecapacities', 'storageclasses'],
    verbs: READ,
  },
  { apiGroups: [''], resources: ['pods/status'], verbs: ['patch'] },
  { apiGroups: [''], resources: ['events'], verbs: ['create', 'list'] },
  {
    apiGroups: ['admissionregistration.k8s.io'],
    resources: ['validatingwebhookconfigurations'],
    resourceNames: [GATE_NAME],
    verbs: [...READ, 'patch'],
  },
];

const LEASES = { apiGroups: ['coordination.k8s.io'], resources: ['leases'] };
const NAMESPACE_RULES = [
  // RBAC cannot limit a create to a name.
  { ...LEASES, verbs: ['create'] },
  { ...LEASES, resourceNames: [GATE_NAME], verbs: ['get', ...READ, 'update'] },
];

const CONFIG_MAPS = { apiGroups: [''], resources: ['configmaps'] };
const AUTOSCALING_RULES = [
  { apiGroups: [''], resources: ['pods'], verbs: ['create', 'delete'] },
  { apiGroups: [''], resources: ['events'], verbs: READ },
  { ...CONFIG_MAPS, verbs: ['create'] },
  { ...CONFIG_MAPS, resourceNames: [GATE_NAME], verbs: [...READ, 'update'] },
];

const PRIORITY_RULE = { apiGroups: ['scheduling.k8s.io'], resources: ['priorityclasses'], verbs: ['create'] };

export function gateObjects(installation: Installation): object[] {
  const { namespace, ordersNodes, confinement, certificate, scheduler, publishers = [] } = installation;
  const caBundle = certificate && btoa(certificate.authorities);
  const global = { name: GATE_NAME, labels: LABELS };
  const metadata = { name: GATE_NAME, namespace, labels: LABELS };
  const account = { name: GATE_NAME, namespace };
  return [
    ...(confinement ? admissionPolicies({ ...confinement, writesCaBundle: !certificate }, LABELS) : []),
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
    ...roleAndBinding(
      'ClusterRole',
      global,
      [...CLUSTER_RULES, ...(ordersNodes ? [PRIORITY_RULE] : [])],
      account,
    ),
    ...roleAndBinding(
      'Role',
      metadata,
      [...NAMESPACE_RULES, ...(ordersNodes ? AUTOSCALING_RULES : [])],
      account,
    ),
    // It owns the placeholders, so they go when the gate is removed.
    ...(ordersNodes ? [{ apiVersion: 'v1', kind: 'ConfigMap', metadata }] : []),
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec: deploymentSpec(installation) },
    {
      apiVersion: 'policy/v1',
      kind: 'PodDisruptionBudget',
      metadata,
      spec: { maxUnavailable: 1, selector: { matchLabels: LABELS } },
    },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata,
      spec: { selector: LABELS, ports: [{ name: 'webhook', port: 443, targetPort: 'webhook' }] },
    },
    ...(scheduler ? secondSchedulerObjects(scheduler, namespace, caBundle) : []),
    ...publishers,
    {
      apiVersion: 'admissionregistration.k8s.io/v1',
      kind: 'ValidatingWebhookConfiguration',
      metadata: global,
      webhooks: [webhook(installation, caBundle)],
    },
  ];
}

function deploymentSpec({ image, flags, resources, certificate }: Installation): object {
  const tlsFlags = certificate ? [`--tls-cert-dir=${TLS_FOLDER}`] : [];
  const probe = (path: string): object => ({ httpGet: { path, port: 'gate-http' }, timeoutSeconds: 5 });
  const container = {
    name: 'gate',
    image,
    args: ['gate', `--listen=:${WEBHOOK_PORT}`, `--http-endpoint=:${HTTP_PORT}`, ...tlsFlags, ...flags],
    env: [fromField('POD_NAMESPACE', 'metadata.namespace'), fromField('POD_IP', 'status.podIP')],
    ports: [
      { name: 'webhook', containerPort: WEBHOOK_PORT },
      { name: 'gate-http', containerPort: HTTP_PORT },
    ],
    livenessProbe: { ...probe('/healthz'), failureThreshold: 6 },
    // The API server admits each update that it sends to a replica that hangs.
    readinessProbe: { ...probe('/readyz'), timeoutSeconds: 2, periodSeconds: 1, failureThreshold: 2 },
    resources: withChoice(RESOURCES, resources),
    ...(certificate && { volumeMounts: [{ name: 'tls', mountPath: TLS_FOLDER, readOnly: true }] }),
    securityContext: RESTRICTED,
  };
  return {
    // A pod that passes while no replica runs can get stuck, so one must outlast each rollout and each drain of a node.
    replicas: 2,
    strategy: { type: 'RollingUpdate', rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } },
    selector: { matchLabels: LABELS },
    template: {
      metadata: { labels: LABELS },
      spec: {
        serviceAccountName: GATE_NAME,
        ...spreadOverNodes(LABELS),
        containers: [container],
        ...(certificate && { volumes: [{ name: 'tls', secret: { secretName: certificate.secretName } }] }),
      },
    },
  };
}

function webhook({ namespace, failurePolicy }: Installation, caBundle: string | undefined): object {
  return {
    // The API server wants a name of at least three parts. It appears in the Events of refused pods.
    name: 'placement.gate.csi-capacity',
    admissionReviewVersions: ['v1'],
    clientConfig: {
      service: { name: GATE_NAME, namespace, path: '/validate', port: 443 },
      ...(caBundle && { caBundle }),
    },
    rules: [
      {
        apiGroups: [''],
        apiVersions: ['v1'],
        operations: ['UPDATE'],
        resources: ['persistentvolumeclaims'],
        scope: 'Namespaced',
      },
    ],
    failurePolicy,
    sideEffects: 'NoneOnDryRun',
    // By default a request that times out is admitted, which can leave its pod stuck. So a busy gate gets some time.
    timeoutSeconds: 5,
  };
}
