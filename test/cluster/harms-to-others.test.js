// A pod that the gate refuses must cost the other pods nothing. Each outcome here is the one without a gate, or better.
import assert from 'node:assert/strict';
import { gatedCluster } from '../support/gated-cluster.js';
import * as build from '../support/objects.js';
import {
  addPods,
  addPodWithClaims,
  addWorkload,
  allPlaced,
  conditionOf,
  highPriority,
  nodesOf,
  podsWithEvent,
  refusedTimes,
  removePodWithClaims,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually } from '../support/wait.js';

async function timesSteppedAside(gate, reason) {
  return (await gate.metrics())[`csi_capacity_gate_stepped_aside_total{reason="${reason}"}`];
}

describe('the gate, beside other pods,', () => {
  const test = gatedCluster();

  test(
    'does not let a pod that fits nowhere evict again and again',
    { sizes: nodesOf('node', 2, '10Gi') },
    async (world, disks, installed) => {
      const gate = await installed.start();
      // A node has 64 CPUs, so it runs one of these.
      const containers = [
        { name: 'main', image: 'example.invalid/pause', resources: { requests: { cpu: '48' } } },
      ];
      await addWorkload(world, 'ReplicaSet', 'web', { replicas: 2 }, { containers });
      await allPlaced(world, 2);
      await addPodWithClaims(world, 'db', TWO_VOLUMES, { containers, ...(await highPriority(world)) });

      // With one volume made, the scheduler sees for itself that no eviction would help.
      const evictions = async () => (await podsWithEvent(world, 'Preempted')).length;
      await eventually(async () => disks.volumes.size > 0 || (await evictions()) > 2, { everyMs: 200 });
      assert.equal(disks.volumes.size, 1, `it still waits after ${await evictions()} evictions`);
      await conditionOf(world, 'db', /enough free storage/);
      await allPlaced(world, 2);
      assert.ok([1, 2].includes(await evictions()), `${await evictions()} evictions`);
      await eventually(async () => assert.deepEqual(await podsWithEvent(world, 'GateSteppedAside'), ['db']));
      assert.equal(await timesSteppedAside(gate, 'preempts'), 1);
    },
  );

  test(
    'lets only so many pods wait, says which ones it let through, and still saves the others',
    {
      sizes: nodesOf('node', 6, '10Gi'),
      gateFlags: ['--max-waiting-pods=3'],
      sidecarFlags: ['--capacity-poll-interval=1s'],
    },
    async (world, disks, installed) => {
      const gate = await installed.start();
      await addPods(world, 3, TWO_VOLUMES);
      for (const name of ['pod0', 'pod1', 'pod2']) await conditionOf(world, name, /need 12Gi together/);
      for (const name of ['late0', 'late1']) {
        await addPodWithClaims(world, name, TWO_VOLUMES);
        await eventually(() => disks.refused.some((claim) => claim.startsWith(name)));
      }
      await eventually(async () =>
        assert.deepEqual(await podsWithEvent(world, 'GateSteppedAside'), ['late0', 'late1']),
      );
      assert.equal(await timesSteppedAside(gate, 'too_many_waiting'), 2);

      disks.add('large', '36Gi');
      await world.addNode('large');
      assert.deepEqual(await allPlaced(world, 3), { pod0: 'large', pod1: 'large', pod2: 'large' });
    },
  );

  test(
    'does not count a pod towards that limit while it is only being sent to another node',
    {
      sizes: { ...nodesOf('small', 12, '10Gi'), ...nodesOf('large', 4, '25Gi') },
      gateFlags: ['--max-waiting-pods=1'],
    },
    async (world, disks, installed) => {
      await installed.start();
      await addPods(world, 8, TWO_VOLUMES);
      await allPlaced(world, 8);
      assert.deepEqual(disks.refused, []);
    },
  );

  test(
    'gives freed room to the waiting pod of the highest priority',
    { sizes: { node: '13Gi' } },
    async (world, disks, installed) => {
      await installed.start();
      await addPodWithClaims(world, 'job0', ['7Gi']);
      await allPlaced(world, 1);
      await world.expectFast({ node: '6Gi' });
      await addPodWithClaims(world, 'db', TWO_VOLUMES, await highPriority(world));
      // By its fourth refusal the pod pauses for 8 s, so a job is always back before it.
      await refusedTimes(world, 'db', 4);

      for (let overtakers = 0; ; overtakers++) {
        assert.ok(overtakers <= 1, `${overtakers} later jobs have overtaken it`);
        const [running, next] = [`job${overtakers}`, `job${overtakers + 1}`];
        await addPodWithClaims(world, next, ['7Gi']);
        await conditionOf(world, next, /enough free storage/);
        await removePodWithClaims(world, running);
        if ((await allPlaced(world, 1)).db) break;
      }
      assert.deepEqual(disks.refused, []);
    },
  );

  for (const [claims, size] of [
    [['data'], '10Gi'],
    [['data', 'log'], '13Gi'],
  ]) {
    test(
      `keeps apart replicas that prefer it, when each has the PVCs ${claims.join(' and ')}`,
      { sizes: { ...nodesOf('node', 21, size), roomy: '500Gi' } },
      async (world, disks, installed) => {
        await installed.start();
        const sets = Array.from({ length: 7 }, (_, index) => `db${index}`);
        const volumeClaimTemplates = claims.map((name) => build.claim(name, world.name('fast'), '6Gi'));
        const fields = { replicas: 3, podManagementPolicy: 'Parallel', volumeClaimTemplates };
        const apart = (app) => {
          const podAffinityTerm = { labelSelector: { matchLabels: { app } }, topologyKey: world.key('node') };
          const preferredDuringSchedulingIgnoredDuringExecution = [{ weight: 100, podAffinityTerm }];
          return { affinity: { podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution } } };
        };
        await Promise.all(sets.map((set) => addWorkload(world, 'StatefulSet', set, fields, apart(set))));

        const placed = await allPlaced(world, 21);
        const nodesOfSet = (set) => [0, 1, 2].map((index) => placed[`${set}-${index}`]);
        assert.deepEqual(
          sets.map(nodesOfSet).filter((nodes) => new Set(nodes).size < 3),
          [],
        );
      },
    );
  }
});
