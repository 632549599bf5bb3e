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

export function pod(name, { owner, claims = [], ...spec } = {}) {
  const volumes = claims.map((claimName) => ({ name: claimName, persistentVolumeClaim: { claimName } }));
  return {
    metadata: { name, ownerReferences: owner && [referenceTo(owner)] },
    spec: { containers: CONTAINERS, volumes, ...spec },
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
