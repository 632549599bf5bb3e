// The kinds of object that tests create, and where they live in the API.

const kind = (apiVersion, plural, namespaced = false) => ({ apiVersion, plural, namespaced });

export const KINDS = {
  Namespace: kind('v1', 'namespaces'),
  ConfigMap: kind('v1', 'configmaps', true),
  Event: kind('v1', 'events', true),
  Node: kind('v1', 'nodes'),
  Pod: kind('v1', 'pods', true),
  PersistentVolume: kind('v1', 'persistentvolumes'),
  PersistentVolumeClaim: kind('v1', 'persistentvolumeclaims', true),
  Deployment: kind('apps/v1', 'deployments', true),
  ReplicaSet: kind('apps/v1', 'replicasets', true),
  StatefulSet: kind('apps/v1', 'statefulsets', true),
  DaemonSet: kind('apps/v1', 'daemonsets', true),
  Job: kind('batch/v1', 'jobs', true),
  CronJob: kind('batch/v1', 'cronjobs', true),
  ResourceQuota: kind('v1', 'resourcequotas', true),
  LimitRange: kind('v1', 'limitranges', true),
  PriorityClass: kind('scheduling.k8s.io/v1', 'priorityclasses'),
  Lease: kind('coordination.k8s.io/v1', 'leases', true),
  ValidatingWebhookConfiguration: kind('admissionregistration.k8s.io/v1', 'validatingwebhookconfigurations'),
  CSIDriver: kind('storage.k8s.io/v1', 'csidrivers'),
  CSINode: kind('storage.k8s.io/v1', 'csinodes'),
  CSIStorageCapacity: kind('storage.k8s.io/v1', 'csistoragecapacities', true),
  StorageClass: kind('storage.k8s.io/v1', 'storageclasses'),
  VolumeSnapshot: kind('snapshot.storage.k8s.io/v1', 'volumesnapshots', true),
  VolumeSnapshotContent: kind('snapshot.storage.k8s.io/v1', 'volumesnapshotcontents'),
  // A cluster-scoped custom resource whose plural cannot be guessed, as an operator would own a driver's workload.
  StorageCluster: kind('operator.example.com/v1', 'storagefleet'),
};

export const CUSTOM_KINDS = ['VolumeSnapshotContent', 'StorageCluster'];

/**
 * Without a namespace, the path of a namespaced kind covers all of them.
 * @param {{ namespace?: string, name?: string }} [place]
 */
export function pathOf(kindName, { namespace, name } = {}) {
  const { apiVersion, plural, namespaced } = KINDS[kindName];
  const scope = namespaced && namespace ? `/namespaces/${namespace}` : '';
  return `/${apiVersion === 'v1' ? 'api' : 'apis'}/${apiVersion}${scope}/${plural}${name ? `/${name}` : ''}`;
}

/** What a request is about, in the words of RBAC. */
export function describeRequest(method, url) {
  const { pathname, searchParams } = new URL(url, 'http://server');
  const [, apiVersion, namespace, resource, name] =
    /^\/(?:api|apis(?=\/[^/]+\/))\/(v1|[^/]+\/[^/]+)(?:\/namespaces\/([^/]+)(?=\/))?(?:\/([^/]+))?(?:\/([^/]+))?/.exec(
      pathname,
    ) ?? [];
  const query = Object.fromEntries(searchParams);
  const read = query.watch ? 'watch' : name || !resource ? 'get' : 'list';
  const verb = { GET: read, POST: 'create', PUT: 'update', PATCH: 'patch', DELETE: 'delete' }[method];
  return { verb, apiVersion, namespace, resource, name: name && decodeURIComponent(name), query };
}

export function statusObject(code, message = `status ${code}`) {
  return { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Failure', code, message };
}
