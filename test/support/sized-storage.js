// A world whose provisioner reports no capacity and never refuses a volume, as local-path-provisioner does.
import { GI } from './driver.js';
import { accessOfAccount } from './gate.js';
import * as build from './objects.js';
import { addPodWithClaims } from './placement.js';

export const HOSTNAME = 'kubernetes.io/hostname';

/** Adds the nodes and the StorageClass `fast`. There is neither a CSIDriver nor a CSINode. */
export async function addSizedStorage(world, provisioner, nodes, size) {
  const metadata = { name: world.name('fast'), annotations: { 'csi-capacity/size': size } };
  await world.addClass('fast', { metadata, provisioner });
  for (const node of nodes) {
    const labels = { [HOSTNAME]: world.name(node), scenario: world.id, ...world.labels({ node }) };
    await world.create('Node', build.node(world.name(node), labels));
  }
}

/** Runs the publisher of a Deployment that has been applied, with its arguments, its roles and a pod of its own. */
export async function startInstalledPublisher(world) {
  const listed = await world.client.list('Deployment');
  const { name } = listed.find(({ metadata }) => metadata.labels['csi-capacity'] === 'sizes').metadata;
  const deployment = await world.client.get('Deployment', name);
  const replicaSet = await world.create('ReplicaSet', build.workload('publisher', deployment));
  await world.addPod('publisher', { owner: replicaSet, schedulerName: 'none' });
  const { serviceAccountName, containers } = deployment.spec.template.spec;
  const { kubeconfig } = await accessOfAccount(world, serviceAccountName);
  const args = [...containers[0].args, `--kubeconfig=${kubeconfig}`, '--http-endpoint=127.0.0.1:0'];
  return { deployment, publisher: world.launch(args, { env: { POD_NAME: 'publisher' } }) };
}

/** Pods with one volume each, which the scheduler would all send to the same node. */
export function addPodsPreferring(world, node, count, size) {
  const matchExpressions = [{ key: HOSTNAME, operator: 'In', values: [world.name(node)] }];
  const preferredDuringSchedulingIgnoredDuringExecution = [{ weight: 100, preference: { matchExpressions } }];
  const affinity = { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution } };
  return Promise.all(
    Array.from({ length: count }, (_, index) => addPodWithClaims(world, `pod${index}`, [size], { affinity })),
  );
}

/** From the short name of each node that has volumes to their size in gibibytes. */
export function usageOf(disks) {
  const usage = {};
  for (const { node, bytes } of disks.volumes.values()) usage[node] = (usage[node] ?? 0) + Number(bytes / GI);
  return usage;
}
