// The volumes, claims and pods of a cluster in use.
import { randomUUID } from 'node:crypto';
import { pathOf } from '../../test/support/kinds.js';
import * as build from '../../test/support/objects.js';
import { inParallel, range } from '../tools/loops.ts';
import { progress } from '../tools/time.ts';
import { APPS_NAMESPACE, type Arena } from './arena.ts';
import { className, DRIVER_NAME, nodeName, TOPOLOGY_KEY } from './names.ts';

export function addVolume(
  arena: Arena,
  name: string,
  node: string,
  driver = DRIVER_NAME,
  spec = {},
): Promise<void> {
  return arena.add('PersistentVolume', build.volume(name, driver, '1Gi', { [TOPOLOGY_KEY]: node }, spec));
}

/** Volumes, each with the claim that it is bound to, evenly over the nodes. */
export async function addBoundVolumes(
  arena: Arena,
  count: number,
  isOurs: (index: number) => boolean,
): Promise<void> {
  progress(`adding ${count} volumes and as many claims`);
  // Measures share a cluster, and each may add its own.
  const batch = randomUUID().slice(0, 8);
  await inParallel(count, async (index) => {
    const [name, node] = [`bound-${batch}-${index}`, nodeName(Math.floor((index * arena.nodes) / count))];
    const [storageClass, driver] = isOurs(index)
      ? [className(0), DRIVER_NAME]
      : ['other', 'other.example.com'];
    const claim = build.claim(name, storageClass, '1Gi', node);
    const { metadata } = await arena.client.create('PersistentVolumeClaim', {
      ...claim,
      spec: { ...claim.spec, volumeName: name },
    });
    await addVolume(arena, name, node, driver, {
      claimRef: { name, namespace: APPS_NAMESPACE, uid: metadata.uid },
    });
  });
}

/** One for each StorageClass and node, as a publisher would have left them. */
export function addCapacityObjects(arena: Arena, gibibytesOn: (node: number) => number): Promise<void> {
  return inParallel(arena.pairs, (pair) => {
    const node = pair % arena.nodes;
    return arena.add('CSIStorageCapacity', {
      metadata: { name: `pair-${pair}` },
      storageClassName: className(Math.floor(pair / arena.nodes)),
      nodeTopology: { matchLabels: { [TOPOLOGY_KEY]: nodeName(node) } },
      capacity: `${gibibytesOn(node)}Gi`,
    });
  });
}

const CONTAINER = {
  name: 'main',
  image: 'example.invalid/app:1',
  env: range(8).map((index) => ({ name: `SETTING_${index}`, value: `the value of setting ${index}` })),
  resources: { requests: { cpu: '100m', memory: '128Mi' } },
};

/** Running pods, evenly over the nodes. */
export async function addPods(arena: Arena, count: number): Promise<void> {
  progress(`adding ${count} pods`);
  await inParallel(count, async (index) => {
    const name = `app-${index}`;
    await arena.add('Pod', {
      metadata: { name, labels: { app: `app-${index % 500}` } },
      spec: { nodeName: nodeName(index % arena.nodes), containers: [CONTAINER] },
    });
    // There is no kubelet to say so.
    const status = `${pathOf('Pod', { namespace: APPS_NAMESPACE, name })}/status`;
    await arena.send('PATCH', status, 'application/merge-patch+json', { status: { phase: 'Running' } });
  });
}

/** Pods that wait for a node, each with a claim of its own, of various sizes. */
export async function addPendingPods(arena: Arena, count: number): Promise<void> {
  await inParallel(count, async (index) => {
    const name = `pending-${index}`;
    await arena.add('PersistentVolumeClaim', build.claim(name, className(0), `${50 + (index % 20)}Gi`));
    await arena.add('Pod', build.pod(name, { claims: [name] }));
  });
}
