// A world in which the real scheduler places pods whose volumes come from disks that fill up.
import assert from 'node:assert/strict';
import { Disks } from './disks.js';
import { SELECTED_NODE, workload } from './objects.js';
import { eventually } from './wait.js';

export const TWO_VOLUMES = ['6Gi', '6Gi'];

/** `count` nodes with disks of one size, named `prefix-0` and so on. */
export function nodesOf(prefix, count, size) {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}-${index}`, size]));
}

/**
 * Adds the nodes, the StorageClass `fast`, a provisioner and the sidecar, and waits for the numbers. A class that is not
 * tracked is left to the gate.
 */
export async function setUpStorage(world, sizes, { sidecarFlags = [], isTracked = true, ...options } = {}) {
  const disks = new Disks(world, options);
  for (const [node, size] of Object.entries(sizes)) disks.add(node, size);
  const metadata = { name: world.name('fast'), annotations: isTracked ? {} : { 'csi-capacity/gate': 'on' } };
  await Promise.all([
    world.addCsiDriver(isTracked),
    world.addClass('fast', { metadata }),
    world.addNodes(...Object.keys(sizes)),
  ]);
  await disks.provision();
  world.start(sidecarFlags);
  await world.expectFast(sizes);
  return disks;
}

/** A pod with a PVC of each size, named `pod-0`, `pod-1` and so on. */
export async function addPodWithClaims(world, name, sizes, spec) {
  const claims = sizes.map((_, index) => `${name}-${index}`);
  await Promise.all(claims.map((claim, index) => world.addClaim(claim, 'fast', sizes[index])));
  return world.addPod(name, { claims, ...spec });
}

/** Deletes the pod and its PVCs, as when a job has finished. */
export async function removePodWithClaims(world, name) {
  const { spec } = await world.client.delete('Pod', name, { gracePeriodSeconds: 0 });
  for (const { persistentVolumeClaim } of spec.volumes)
    await world.client.delete('PersistentVolumeClaim', persistentVolumeClaim.claimName);
}

/** A ReplicaSet or StatefulSet. No kubelet ends its pods, so they get no grace period. */
export function addWorkload(world, kind, name, fields, podSpec) {
  const { metadata, spec } = workload(name);
  const common = { nodeSelector: { scenario: world.id }, terminationGracePeriodSeconds: 0 };
  Object.assign(spec.template.spec, common, podSpec);
  return world.create(kind, { metadata, spec: { ...spec, ...fields } });
}

/**
 * The names of the pods that have an Event with this reason.
 * @returns {Promise<string[]>}
 */
export async function podsWithEvent(world, reason) {
  const events = (await world.client.list('Event')).filter((event) => event.reason === reason);
  return [...new Set(events.map(({ involvedObject }) => involvedObject.name))].sort();
}

/** The containers of a pod that requests so much CPU. */
export function asking(cpu) {
  return [{ name: 'main', image: 'example.invalid/pause', resources: { requests: { cpu } } }];
}

/** The part of a pod's spec that gives it a high priority. */
export async function highPriority(world, fields) {
  const name = world.name('high');
  if (!(await world.client.exists('PriorityClass', name)))
    await world.create('PriorityClass', { metadata: { name }, value: 1000, ...fields });
  return { priorityClassName: name };
}

/** Each node gets a pod that takes nearly all its CPU. With no kubelet, only a pod without a grace period can end. */
export async function occupy(world, nodes) {
  const spec = { containers: asking('63'), terminationGracePeriodSeconds: 0 };
  for (const node of nodes) await world.addPod(`on-${node}`, { nodeName: world.name(node), ...spec });
}

export async function evictedFrom(world, nodes) {
  const placed = await placedPods(world);
  return nodes.filter((node) => !placed[`on-${node}`]);
}

/** The short name of the pod's node, once it has one. */
export function nodeOf(world, pod) {
  return eventually(
    async () => (await world.client.get('Pod', pod)).spec.nodeName?.slice(world.name('').length) ?? false,
    { everyMs: 200, patienceMs: 180_000 },
  );
}

export function addPods(world, count, sizes) {
  return Promise.all(
    Array.from({ length: count }, (_, index) => addPodWithClaims(world, `pod${index}`, sizes)),
  );
}

/**
 * From each pod that has a node to that node's short name.
 * @returns {Promise<Record<string, string>>}
 */
export async function placedPods(world) {
  const pods = (await world.client.list('Pod')).filter(({ spec }) => spec.nodeName);
  return Object.fromEntries(
    pods.map(({ metadata, spec }) => [metadata.name, spec.nodeName.slice(world.name('').length)]),
  );
}

export function allPlaced(world, count) {
  return eventually(
    async () => {
      const placed = await placedPods(world);
      assert.equal(Object.keys(placed).length, count, 'pods with a node');
      return placed;
    },
    { everyMs: 200, patienceMs: 180_000 },
  );
}

/** The message of the pod's PodScheduled condition, once it matches. */
export function conditionOf(world, name, pattern) {
  return eventually(
    async () => {
      const { conditions } = (await world.client.get('Pod', name)).status;
      const { message } = conditions.find(({ type }) => type === 'PodScheduled');
      assert.match(message, pattern);
      return message;
    },
    { everyMs: 100 },
  );
}

/** How often the gate has refused the pod. The scheduler's Events would not tell, because it reports repeats late. */
export function refusalsOf(world, name) {
  const pattern = new RegExp(`refused a node.*${world.namespace}/${name}-\\d`);
  return world.programs.flatMap((program) => program.lines(pattern)).length;
}

export function refusedTimes(world, name, times) {
  return eventually(() => refusalsOf(world, name) >= times);
}

/**
 * Stands in for a scheduler that retries without a pause, with a pod whose PVCs do not fit on `node` together. It meets
 * a gap in the gate's work that the real scheduler, which waits up to 10 s, would meet only now and then. It starts at the
 * first refusal. `neverAdmitted` waits for some more answers, and fails if any since the start was not a refusal.
 */
export async function keepAsking(world, nodeName, patience) {
  await addPodWithClaims(world, 'asker', TWO_VOLUMES, { schedulerName: 'none' });
  const path = `/api/v1/namespaces/${world.namespace}/persistentvolumeclaims/asker-0?dryRun=All`;
  const ask = () =>
    world.client.request('PATCH', path, { metadata: { annotations: { [SELECTED_NODE]: nodeName } } }).then(
      () => `admitted at ${new Date().toISOString()}`,
      ({ message }) => (/need 12Gi together/.test(message) ? 'refused' : message),
    );
  await eventually(async () => assert.equal(await ask(), 'refused'), patience);

  const answers = [];
  let isOver = false;
  const asking = eventually(async () => isOver || !answers.push(await ask()), { patienceMs: Infinity });
  world.defer(() => ((isOver = true), asking));
  return {
    async neverAdmitted() {
      const goal = answers.length + 10;
      await eventually(() => answers.length >= goal, patience);
      const others = answers.filter((answer) => answer !== 'refused');
      assert.equal(others.length, 0, `${others.length} of ${answers.length} were not refused: ${others[0]}`);
    },
  };
}
