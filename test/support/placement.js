// A world in which the real scheduler places pods whose volumes come from disks that fill up.
import assert from 'node:assert/strict';
import { Disks } from './disks.js';
import { eventually } from './wait.js';

/** `count` nodes with disks of one size, named `prefix-0` and so on. */
export function nodesOf(prefix, count, size) {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}-${index}`, size]));
}

/** Adds the nodes, the StorageClass `fast`, a provisioner and the sidecar, and waits for the numbers. */
export async function setUpStorage(world, sizes, { sidecarFlags = [], ...options } = {}) {
  const disks = new Disks(world, options);
  for (const [node, size] of Object.entries(sizes)) disks.add(node, size);
  await Promise.all([world.addCsiDriver(), world.addClass('fast'), world.addNodes(...Object.keys(sizes))]);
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
