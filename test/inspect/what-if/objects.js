// Manifests for the what-if tests, and the objects that their controllers would have made.
import { KINDS } from '../../support/kinds.js';

export const claimSpec = (storage, fields) => ({
  accessModes: ['ReadWriteOnce'],
  storageClassName: 'fast',
  resources: { requests: { storage } },
  ...fields,
});
export const manifest = (kind, name, spec) => ({
  apiVersion: KINDS[kind].apiVersion,
  kind,
  metadata: { name },
  spec,
});
export const pvc = (name, storage, fields) =>
  manifest('PersistentVolumeClaim', name, claimSpec(storage, fields));
export const using = (claimName) => ({ volumes: [{ name: 'data', persistentVolumeClaim: { claimName } }] });
export const scratch = (storage) => ({
  volumes: [{ name: 'scratch', ephemeral: { volumeClaimTemplate: { spec: claimSpec(storage) } } }],
});
export const cpu = (amount) => ({ containers: [{ name: 'main', resources: { requests: { cpu: amount } } }] });
export const apart = (app, side = 'podAntiAffinity') => ({
  affinity: {
    [side]: {
      requiredDuringSchedulingIgnoredDuringExecution: [
        { topologyKey: 'node', labelSelector: { matchLabels: { app } } },
      ],
    },
  },
});

export function workload(kind, name, fields = {}, podSpec = {}) {
  const labels = { app: name };
  const template = {
    metadata: { labels },
    spec: { containers: [{ name: 'main', image: 'app:1' }], ...podSpec },
  };
  return manifest(kind, name, { selector: { matchLabels: labels }, template, ...fields });
}

/** It has a claim template of each size, named data, data1 and so on. */
export function statefulSet(name, replicas, sizes, podSpec, fields) {
  const volumeClaimTemplates = sizes.map((size, index) => ({
    metadata: { name: `data${index || ''}` },
    spec: claimSpec(size),
  }));
  return workload('StatefulSet', name, { replicas, volumeClaimTemplates, ...fields }, podSpec);
}

/** Stores the workload with a running pod on each of the nodes. Each volume of such a pod has 10Gi. */
export function run(cluster, object, nodes) {
  const { kind, metadata, spec } = cluster.add(object.kind, object);
  const owner =
    kind === 'Deployment' ? { kind: 'ReplicaSet', name: `${metadata.name}-abc` } : { kind, ...metadata };
  for (const [index, nodeName] of nodes.entries()) {
    const name = `${metadata.name}-${index}`;
    const own = (spec.volumeClaimTemplates ?? []).map((template) => `${template.metadata.name}-${name}`);
    const volumes = [...own.flatMap((claim) => using(claim).volumes), ...(spec.template.spec.volumes ?? [])];
    const pod = cluster.add('Pod', {
      metadata: {
        name,
        labels: { ...spec.template.metadata.labels, 'pod-template-hash': 'abc' },
        ownerReferences: [{ kind: owner.kind, name: owner.name, uid: owner.uid, controller: true }],
      },
      spec: { ...spec.template.spec, volumes, nodeName },
      status: { phase: 'Running' },
    });
    for (const claim of own) cluster.addBoundClaim(claim, nodeName);
    for (const volume of volumes.filter(({ ephemeral }) => ephemeral)) {
      const claim = `${name}-${volume.name}`;
      cluster.addBoundClaim(claim, nodeName);
      cluster.patch('PersistentVolumeClaim', claim, {
        metadata: { ownerReferences: [{ uid: pod.metadata.uid, controller: true }] },
      });
      cluster.patch('PersistentVolume', `pv-${claim}`, { spec: { persistentVolumeReclaimPolicy: 'Delete' } });
    }
  }
  return cluster;
}

/** The node of each pod in the answer, with a dash for none. */
export const nodesOf = ({ pods }) => pods.map(({ node }) => node ?? '-').join('');
