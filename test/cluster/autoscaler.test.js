// The gate with the real cluster autoscaler and a scripted cloud. CLUSTER_AUTOSCALER names a binary that has the
// provider `externalgrpc`.
import assert from 'node:assert/strict';
import {
  arePlaced,
  eventsOn,
  placeholdersOf,
  runPlaceholders,
  withPools,
} from '../support/autoscaler/world.js';
import { addPods, addPodWithClaims, asking } from '../support/placement.js';
import { eventually } from '../support/wait.js';

const { CLUSTER_AUTOSCALER } = process.env;
const TWO_VOLUMES = ['6Gi', '6Gi'];
const FULL = { disk: '10Gi', min: 2, used: '9Gi' };
const EMPTY = { disk: '10Gi', min: 2 };
/** The autoscaler looks every 2 s, so this is longer than the gate and the autoscaler take to order another node. */
const ENOUGH_LOOKS = 8;

for (const hasExtender of [false, true]) {
  const setUp = hasExtender ? 'the extender and tracking off' : 'the webhook alone';
  (CLUSTER_AUTOSCALER ? describe : describe.skip)(`the cluster autoscaler, with ${setUp},`, () => {
    const adds = (title, expected, pools, options, body) =>
      it(`adds ${title}`, () =>
        withPools(pools, { hasExtender, ...options }, async (parts) => {
          const { world, cloud, disks } = parts;
          runPlaceholders(world);
          const looked = await cloud.startAutoscaler(CLUSTER_AUTOSCALER, options.autoscalerFlags);
          const startedAt = performance.now();
          await body({ ...parts, looked });
          console.log(`      after ${Math.round((performance.now() - startedAt) / 1000)} s:`);
          await looked(ENOUGH_LOOKS);
          if (expected) assert.deepEqual(cloud.added, expected);
          assert.deepEqual(disks.refused, []);
        }));
    const places =
      (count, sizes) =>
      async ({ world }) => {
        await addPods(world, count, sizes);
        await arePlaced(world, /^pod/, count);
      };

    adds('one node for a pod', ['a'], { a: FULL }, {}, places(1, ['6Gi']));

    adds('twelve nodes at once for twelve pods', Array(12).fill('a'), { a: FULL }, {}, async (parts) => {
      const placed = places(12, ['6Gi'])(parts);
      await eventually(async () => (await parts.world.client.list('Node')).length > FULL.min, {
        everyMs: 250,
      });
      assert.equal(parts.cloud.added.length, 12);
      await placed;
    });

    adds('one node although its driver is late', ['a'], { a: FULL }, { driverMs: 5000 }, places(1, ['6Gi']));

    adds(
      'a node of the pool that is large enough',
      ['b'],
      { a: EMPTY, b: { disk: '20Gi' } },
      { declared: 'b=20Gi' },
      places(1, TWO_VOLUMES),
    );

    adds('no node if none would do', [], { a: EMPTY }, {}, async ({ world }) => {
      await addPods(world, 1, TWO_VOLUMES);
      assert.match((await eventsOn(world, 'pod0', 'NodeNotOrdered')).join(), /a new node of a has 10Gi/);
    });

    adds(
      'one node although the gate dies and the pod is replaced',
      ['a'],
      { a: FULL },
      { driverMs: 15_000 },
      async ({ world, cloud, gate, installed }) => {
        await addPodWithClaims(world, 'first', ['6Gi']);
        await eventually(() => cloud.added.length > 0);
        await gate.stop('SIGKILL');
        await world.client.delete('Pod', 'first');
        await installed.start();
        await places(1, ['6Gi'])({ world });
      },
    );

    adds(
      'one node for a size that was declared wrongly',
      ['b'],
      { a: EMPTY, b: { disk: '10Gi' } },
      { declared: 'b=20Gi' },
      async ({ world, cloud }) => {
        await addPods(world, 1, TWO_VOLUMES);
        assert.match((await eventsOn(world, 'pod0', 'NodeDidNotHelp')).join(), /a new node of b has 10Gi/);
        await eventually(() => cloud.removed.includes('b'), { patienceMs: 120_000 });
      },
    );

    adds(
      'no node beyond the maximum of a pool',
      ['a'],
      { a: { ...FULL, max: 3 } },
      {},
      async ({ world, looked }) => {
        await places(1, ['6Gi'])({ world });
        await addPodWithClaims(world, 'more', ['6Gi']);
        await eventsOn(world, 'more', 'NodeNotAdded');
        await looked(3);
        assert.match(
          (await eventsOn(world, 'more', 'NodeNotAdded')).join('\n'),
          /^.*max node group size reached$/,
        );
        assert.equal((await placeholdersOf(world)).length, 1);
      },
    );

    adds(
      'the node after a back-off, while the larger pool is at its maximum',
      ['a'],
      { a: { ...FULL, failures: 1 }, b: { disk: '20Gi', min: 1, max: 1, used: '19Gi' } },
      { autoscalerFlags: { 'initial-node-group-backoff-duration': '40s' } },
      async (parts) => {
        await places(1, ['6Gi'])(parts);
        assert.match((await eventsOn(parts.world, 'pod0', 'NodeNotAdded')).join(), /backoff/);
      },
    );

    adds('no node for pods that a queue holds', [], { a: EMPTY }, {}, async ({ world, looked }) => {
      const message = 'pod group is not ready, 4 Pending, 4 minAvailable; Pending: 4 Unschedulable';
      const conditions = [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable', message }];
      for (const name of ['pod0', 'pod1', 'pod2', 'pod3']) {
        await addPodWithClaims(world, name, ['4Gi'], { schedulerName: 'volcano' });
        await world.client.patch('Pod', `${name}/status`, { status: { conditions } });
      }
      // That is longer than the gate gives the scheduler to use the room that there is.
      await looked(35);
    });

    adds(
      'one node although it has a start-up taint for a while',
      ['a'],
      { a: FULL },
      { startupTaints: [{ key: 'node.cilium.io/agent-not-ready', effect: 'NoSchedule' }], driverMs: 10_000 },
      places(1, ['6Gi']),
    );

    adds(
      'a node only for the pod whose priority reaches its cutoff',
      ['a'],
      { a: FULL },
      { autoscalerFlags: { 'expendable-pods-priority-cutoff': 1 } },
      async ({ world, looked }) => {
        const priorityClassName = world.name('high');
        await world.create('PriorityClass', { metadata: { name: priorityClassName }, value: 100 });
        await addPodWithClaims(world, 'expendable', ['7Gi']);
        await addPodWithClaims(world, 'pod0', ['6Gi'], { priorityClassName });
        await arePlaced(world, /^pod/, 1);
        await looked(10);
      },
    );

    if (hasExtender)
      adds(
        'a node that is too small if the gate orders none, of which check warns',
        ['a'],
        { a: { disk: '10Gi', min: 1 } },
        { gateFlags: [] },
        async ({ world, cloud }) => {
          await addPodWithClaims(world, 'pod0', ['1Gi'], { containers: asking('6') });
          await arePlaced(world, /^pod/, 1);
          await addPodWithClaims(world, 'large', ['20Gi'], { containers: asking('6') });
          await eventually(() => cloud.added.length > 0);
          const { findings } = JSON.parse((await world.inspect(['check', '-o', 'json'])).stdout);
          assert.ok(findings.some(({ code }) => code === 'autoscaler-blind'));
        },
      );

    // The autoscaler acts on this pod by itself. With tracking on, it adds a spare node while the driver is late.
    adds(
      'nodes without the gate for a pod that lacks only CPU',
      hasExtender ? ['a'] : undefined,
      { a: { disk: '10Gi', min: 1 } },
      { driverMs: 5000 },
      async ({ world, gate }) => {
        for (const count of [1, 2]) {
          await addPodWithClaims(world, `pod${count}`, ['1Gi'], { containers: asking('6') });
          await arePlaced(world, /^pod/, count);
        }
        assert.equal((await gate.metrics())['csi_capacity_gate_node_orders_total{result="created"}'], 0);
      },
    );
  });
}
