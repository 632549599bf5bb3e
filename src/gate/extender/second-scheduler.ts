// The objects of a second, unmodified kube-scheduler that calls the extender, for clusters whose own cannot be configured.
import { hash } from 'node:crypto';
import { dump } from 'js-yaml';
import { type ContainerResources, withChoice } from '../../kube/compute.ts';
import { GATE_NAME, SECOND_SCHEDULER, SECOND_SCHEDULER_LEASE } from '../../storage/gate-marks.ts';
import { schedulerConfiguration } from './scheduler-config.ts';
import { RESTRICTED, spreadOverNodes } from '../pod-parts.ts';

export interface SecondScheduler {
  image: string;
  minorVersion: number | undefined;
  /** The user's requests and limits. */
  resources: ContainerResources;
}

const NAME = 'csi-capacity-scheduler';
const LABELS = { 'app.kubernetes.io/name': NAME };
const RBAC = 'rbac.authorization.k8s.io';
const [CONFIG_FOLDER, CONFIG_FILE] = ['/etc/kube-scheduler', 'config.yaml'];
// A namespace's quota may demand limits. A scheduler's memory grows with the cluster, so they are wide.
const RESOURCES = { requests: { cpu: '100m', memory: '128Mi' }, limits: { cpu: '2', memory: '4Gi' } };

const LEASES = { apiGroups: ['coordination.k8s.io'], resources: ['leases'] };
const LEASE_RULES = [
  { ...LEASES, verbs: ['create'] },
  { ...LEASES, resourceNames: [SECOND_SCHEDULER_LEASE], verbs: ['get', 'update'] },
];

/** `caData` is the authority of the gate's certificate, in base64, if the user provides one. */
export function secondSchedulerObjects(
  { image, minorVersion, resources }: SecondScheduler,
  namespace: string,
  caData: string | undefined,
): object[] {
  const metadata = { name: NAME, namespace, labels: LABELS };
  const binding = (kind: string, role: string, own: object): object => ({
    apiVersion: `${RBAC}/v1`,
    kind: `${kind}Binding`,
    metadata: own,
    roleRef: { apiGroup: RBAC, kind, name: role },
    subjects: [{ kind: 'ServiceAccount', name: NAME, namespace }],
  });
  const configuration = schedulerConfiguration(
    {
      url: `https://${GATE_NAME}.${namespace}.svc`,
      schedulerName: SECOND_SCHEDULER,
      minorVersion,
      tlsConfig: caData === undefined ? undefined : { caData },
    },
    {
      leaderElection: {
        leaderElect: true,
        resourceNamespace: namespace,
        resourceName: SECOND_SCHEDULER_LEASE,
      },
    },
  );
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
    // The API server keeps these two roles right for its own version.
    binding('ClusterRole', 'system:kube-scheduler', { name: NAME, labels: LABELS }),
    binding('ClusterRole', 'system:volume-scheduler', { name: `${NAME}-volumes`, labels: LABELS }),
    { apiVersion: `${RBAC}/v1`, kind: 'Role', metadata, rules: LEASE_RULES },
    binding('Role', NAME, metadata),
    {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      metadata,
      data: { [CONFIG_FILE]: dump(configuration, { lineWidth: -1 }) },
    },
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec: deploymentSpec(image, resources, caData) },
  ];
}

function deploymentSpec(image: string, resources: ContainerResources, caData: string | undefined): object {
  const probe = (): object => ({
    httpGet: { path: '/healthz', port: 'https', scheme: 'HTTPS' },
    timeoutSeconds: 5,
  });
  const container = {
    name: 'kube-scheduler',
    image,
    command: ['kube-scheduler'],
    // The lookup only serves to accept client certificates for /metrics, and would need a role in kube-system.
    args: [`--config=${CONFIG_FOLDER}/${CONFIG_FILE}`, '--authentication-skip-lookup=true'],
    ports: [{ name: 'https', containerPort: 10259 }],
    livenessProbe: { ...probe(), failureThreshold: 6 },
    readinessProbe: probe(),
    resources: withChoice(RESOURCES, resources),
    volumeMounts: [{ name: 'config', mountPath: CONFIG_FOLDER, readOnly: true }],
    // The image's own user is root.
    securityContext: { ...RESTRICTED, runAsUser: 65532 },
  };
  return {
    // The pods that name this scheduler stay Pending while no replica runs.
    replicas: 2,
    selector: { matchLabels: LABELS },
    template: {
      // The scheduler reads its configuration only when it starts.
      metadata: { labels: LABELS, ...(caData && { annotations: { 'checksum/ca': hash('sha256', caData) } }) },
      spec: {
        serviceAccountName: NAME,
        ...spreadOverNodes(LABELS),
        containers: [container],
        volumes: [{ name: 'config', configMap: { name: NAME } }],
      },
    },
  };
}
