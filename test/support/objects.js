// Builders of the least API objects that a real server accepts.

export const SELECTED_NODE = 'volume.kubernetes.io/selected-node';
export const DRIVER_LABEL = 'csi.storage.k8s.io/drivername';
export const MANAGER_LABEL = 'csi.storage.k8s.io/managed-by';

const CONTAINERS = [{ name: 'main', image: 'example.invalid/pause' }];

export function node(name, labels) {
  const resources = { cpu: '64', memory: '256Gi', pods: '1000' };
  return { metadata: { name, labels }, status: { capacity: resources, allocatable: resources } };
}

export function registration(driverName, nodeName, topologyKeys) {
  return { drivers: [{ name: driverName, nodeID: nodeName, topologyKeys }] };
}

/** @returns {object} */
export function storageClass(name, provisioner, fields) {
  return { metadata: { name }, provisioner, volumeBindingMode: 'WaitForFirstConsumer', ...fields };
}

/** With `labels`, its node affinity asks for them. */
export function volume(name, driver, size, labels, spec) {
  const matchExpressions = Object.entries(labels ?? {}).map(([key, value]) => ({
    key,
    operator: 'In',
    values: [value].flat(),
  }));
  return {
    metadata: { name },
    spec: {
      capacity: { storage: size },
      accessModes: ['ReadWriteOnce'],
      csi: { driver, volumeHandle: `handle-${name}` },
      nodeAffinity: labels && { required: { nodeSelectorTerms: [{ matchExpressions }] } },
      ...spec,
    },
  };
}

export function claim(name, storageClassName, size, selectedNode) {
  return {
    metadata: { name, annotations: selectedNode && { [SELECTED_NODE]: selectedNode } },
    spec: { storageClassName, accessModes: ['ReadWriteOnce'], resources: { requests: { storage: size } } },
  };
}

/**
 * @param {string} name
 * @param {{ owner?: import('./client.js').Stored, claims?: string[], [field: string]: unknown }} [options]
 */
export function pod(name, { owner, claims = [], ...spec } = {}) {
  const volumes = claims.map((claimName) => ({ name: claimName, persistentVolumeClaim: { claimName } }));
  return {
    metadata: { name, ownerReferences: owner && [referenceTo(owner)] },
    spec: { containers: CONTAINERS, volumes, ...spec },
  };
}

/** A claim and its volume, as the volume controller leaves them once it has bound them. */
export function bound(claim, volume, namespace) {
  const annotations = { ...claim.metadata.annotations, 'pv.kubernetes.io/bind-completed': 'yes' };
  return {
    claim: {
      metadata: { ...claim.metadata, annotations },
      spec: { ...claim.spec, volumeName: volume.metadata.name },
      status: { phase: 'Bound' },
    },
    volume: { ...volume, spec: { ...volume.spec, claimRef: { namespace, name: claim.metadata.name } } },
  };
}

/** The Event in which a sidecar reports that the driver fails for a class, which must be as the server returned it. */
export function failureEvent({ metadata: { name, uid }, provisioner }, message, { node, ageMs = 0 } = {}) {
  const time = new Date(Date.now() - ageMs).toISOString().replace(/\.\d+/, '');
  return {
    metadata: {
      namespace: 'default',
      name: `${name}.${node ?? 'central'}`,
      labels: { [DRIVER_LABEL]: provisioner, 'csi-capacity/ongoing': 'true' },
    },
    involvedObject: { apiVersion: 'storage.k8s.io/v1', kind: 'StorageClass', name, uid },
    type: 'Warning',
    reason: 'DriverFailing',
    source: { component: 'csi-capacity', host: node },
    firstTimestamp: time,
    lastTimestamp: time,
    message,
  };
}

/** A Deployment, ReplicaSet, StatefulSet or DaemonSet. */
export function workload(name, owner) {
  const labels = { app: name };
  return {
    metadata: { name, ownerReferences: owner && [referenceTo(owner)] },
    spec: {
      selector: { matchLabels: labels },
      template: { metadata: { labels }, spec: { containers: CONTAINERS } },
    },
  };
}

export function referenceTo({ apiVersion, kind, metadata: { name, uid } }) {
  return { apiVersion, kind, name, uid, controller: true };
}
