// The objects that install a publisher of declared sizes. Each provisioner gets a set of its own, so one can be removed
// without the others. The gate's chart restates them, and a test keeps the two equal.
import { fromField, RESTRICTED, roleAndBinding, spreadOverNodes } from '../gate/pod-parts.ts';
import { type ContainerResources, withChoice } from '../kube/compute.ts';
import { slug } from '../kube/names.ts';
import { EVENT_NAMESPACE } from '../storage/events.ts';
import { leaseNameOf } from '../storage/labels.ts';

export interface SizesInstallation {
  provisioner: string;
  image: string;
  namespace: string;
  /** More flags for the publisher. */
  flags: readonly string[];
  /** The user's requests and limits. */
  resources: ContainerResources;
}

const HTTP_PORT = 9810;
const RESOURCES = { requests: { cpu: '50m', memory: '128Mi' }, limits: { cpu: '1', memory: '256Mi' } };
const READ = ['list', 'watch'];
const LEASES = { apiGroups: ['coordination.k8s.io'], resources: ['leases'] };

const CLUSTER_RULES = [
  { apiGroups: [''], resources: ['nodes', 'persistentvolumeclaims', 'persistentvolumes'], verbs: READ },
  { apiGroups: ['storage.k8s.io'], resources: ['storageclasses'], verbs: READ },
];
const EVENT_RULES = [{ apiGroups: [''], resources: ['events'], verbs: ['get', 'create', 'patch'] }];

/** It is also the value of a label, so it may have 63 characters. */
export function publisherNameOf(provisioner: string): string {
  return slug(`csi-capacity-for-${slug(provisioner)}`.slice(0, 63));
}

export function publisherArgs(provisioner: string, flags: readonly string[]): string[] {
  return [
    '--capacity-controller-deployment-mode=central',
    `--provisioner=${provisioner}`,
    `--http-endpoint=:${HTTP_PORT}`,
    '--capacity-ownerref-level=2',
    '--leader-election',
    ...flags,
  ];
}

export function publisherObjects(installation: SizesInstallation): object[] {
  const { provisioner, namespace } = installation;
  const name = publisherNameOf(provisioner);
  const labels = { 'app.kubernetes.io/name': name, 'csi-capacity': 'sizes' };
  const [account, metadata] = [
    { name, namespace },
    { name, namespace, labels },
  ];
  const rules = [
    {
      apiGroups: ['storage.k8s.io'],
      resources: ['csistoragecapacities'],
      verbs: ['get', ...READ, 'create', 'patch', 'delete'],
    },
    // These two lead to the Deployment, which owns the capacity objects.
    { apiGroups: [''], resources: ['pods'], verbs: ['get'] },
    { apiGroups: ['apps'], resources: ['replicasets'], verbs: ['get'] },
    { ...LEASES, verbs: ['create'] },
    { ...LEASES, resourceNames: [leaseNameOf(provisioner)], verbs: ['get', ...READ, 'update'] },
  ];
  const ofEvents = { name: `${name}-events`, namespace: EVENT_NAMESPACE, labels };
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
    ...roleAndBinding('ClusterRole', { name, labels }, CLUSTER_RULES, account),
    ...roleAndBinding('Role', metadata, rules, account),
    ...roleAndBinding('Role', ofEvents, EVENT_RULES, account),
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec: deploymentSpec(installation, labels) },
  ];
}

function deploymentSpec(
  { provisioner, image, flags, resources }: SizesInstallation,
  labels: Record<string, string>,
): object {
  const probe = (path: string): object => ({ httpGet: { path, port: 'capacity-http' }, timeoutSeconds: 5 });
  const container = {
    name: 'csi-capacity',
    image,
    args: publisherArgs(provisioner, flags),
    env: [fromField('POD_NAME', 'metadata.name'), fromField('POD_NAMESPACE', 'metadata.namespace')],
    ports: [{ name: 'capacity-http', containerPort: HTTP_PORT }],
    livenessProbe: { ...probe('/healthz/leader-election'), failureThreshold: 6 },
    readinessProbe: probe('/readyz'),
    resources: withChoice(RESOURCES, resources),
    securityContext: RESTRICTED,
  };
  const serviceAccountName = publisherNameOf(provisioner);
  return {
    // While no replica runs, the numbers do not fall, and the nodes can be overbooked.
    replicas: 2,
    selector: { matchLabels: labels },
    template: {
      metadata: { labels },
      spec: { serviceAccountName, ...spreadOverNodes(labels), containers: [container] },
    },
  };
}
