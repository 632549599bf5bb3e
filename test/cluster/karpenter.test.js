// The gate with the real Karpenter. KARPENTER names a binary that has the provider `kwok`, and KARPENTER_SOURCE the folder
// that it was built from.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { addNodePool, withKarpenter } from '../support/autoscaler/karpenter.js';
import { arePlaced, eventsOn, placeholdersOf } from '../support/autoscaler/world.js';
import { addPods, addPodWithClaims, asking } from '../support/placement.js';
import { eventually } from '../support/wait.js';

const { KARPENTER: binary, KARPENTER_SOURCE: source } = process.env;
/** This is longer than the gate and Karpenter take to launch another node. */
const QUIET_MS = 15_000;
const PATIENTLY = { everyMs: 250, patienceMs: 120_000 };

function declare(world, sizes) {
  const annotations = { 'csi-capacity/new-node-capacity': sizes };
  return world.client.patch('StorageClass', world.name('fast'), { metadata: { annotations } });
}

for (const hasExtender of [false, true]) {
  const setUp = hasExtender ? 'the extender and tracking off' : 'the webhook alone';
  (binary ? describe : describe.skip)(`Karpenter, with ${setUp},`, () => {
    const launches = (title, expected, body) =>
      it(`launches ${title}`, () =>
        withKarpenter({ binary, source }, { hasExtender }, async (parts) => {
          await body(parts);
          await eventually(async () => assert.deepEqual(await placeholdersOf(parts.world), []), PATIENTLY);
          await sleep(QUIET_MS);
          assert.match(parts.machines.launched.toSorted().join(' '), expected);
          assert.deepEqual(parts.disks.refused, []);
        }));
    const places = async ({ world }, count, size) => {
      await addPods(world, count, [size]);
      await arePlaced(world, /^pod/, count);
    };

    launches('one small node for 6Gi', /^small$/, (parts) => places(parts, 1, '6Gi'));

    launches('one small node although its driver is 45 s late', /^small$/, (parts) => {
      parts.machines.driverMs = 45_000;
      return places(parts, 1, '6Gi');
    });

    launches('one large node for 20Gi', /^large$/, (parts) => places(parts, 1, '20Gi'));

    launches('one large node for a pod that lacks CPU too', /^large( small)?$/, async ({ world }) => {
      await world.addPod('busy', { containers: asking('6') });
      await arePlaced(world, /^busy/, 1);
      await addPodWithClaims(world, 'pod', ['20Gi'], { containers: asking('6') });
      await arePlaced(world, /^pod/, 1);
    });

    launches('six large nodes together for six pods', /^(large ?){6}$/, async (parts) => {
      const placed = places(parts, 6, '20Gi');
      await eventually(async () => (await parts.world.objects()).length > 1, PATIENTLY);
      assert.equal(parts.machines.launched.length, 6);
      await placed;
    });

    launches(
      'one node for a size that was declared wrongly, and removes it',
      /^large$/,
      async ({ world }) => {
        await declare(world, 'large=40Gi');
        await addPods(world, 1, ['30Gi']);
        await eventsOn(world, 'pod0', 'NodeDidNotHelp');
        await eventually(async () => (await world.client.list('Node')).length === 1, PATIENTLY);
      },
    );

    launches('no node for 40Gi', /^$/, async ({ world }) => {
      await addPods(world, 1, ['40Gi']);
      assert.match((await eventsOn(world, 'pod0', 'NodeNotOrdered')).join(), /a new node of large has 25Gi/);
    });

    launches(
      'the node in the NodePool that has the driver, although it prefers another',
      /^large$/,
      async (parts) => {
        await addNodePool(parts.world, 'web', { weight: 100 });
        await places(parts, 1, '20Gi');
      },
    );

    launches('the next instance type if it declines one', /^large$/, async (parts) => {
      const { world } = parts;
      await declare(world, 'retired=20Gi,large=25Gi');
      await places(parts, 1, '20Gi');
      assert.match(
        (await eventsOn(world, 'pod0', 'NodeNotAdded')).join(),
        /^Karpenter adds no node to the pool retired/,
      );
    });
  });
}
