// One update that passes unjudged strands its pod, also a pod that had been waiting safely. So while any copy of the
// gate lives, there must be no gap in its work.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:tls';
import { hang } from '../support/driver.js';
import { GATE } from '../support/gate.js';
import { GateService } from '../support/gate-service.js';
import { gatedCluster } from '../support/gated-cluster.js';
import {
  addPods,
  addPodWithClaims,
  allPlaced,
  conditionOf,
  keepAsking,
  nodesOf,
  refusedTimes,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually } from '../support/wait.js';

const SMALL = { sizes: nodesOf('small', 4, '10Gi') };

/** Resolves with the Service, its copies, and what keeps asking them. */
async function startCopies(world, installed, count) {
  const service = await GateService.start(world, installed);
  const copies = await Promise.all(Array.from({ length: count }, () => service.addCopy()));
  return { service, copies, asker: await keepAsking(world, world.name('small-0')) };
}

/** Adds a pod whose volumes fit on no node together, and expects it to be refused before any of them is made. */
async function addWaitingPod(world, disks, name) {
  await addPodWithClaims(world, name, TWO_VOLUMES);
  await conditionOf(world, name, /need 12Gi together|enough free storage|provisioning failed/);
  assert.deepEqual([...disks.volumes.values()], []);
}

/** Adds nodes with room for exactly so many pods, and expects them all to get there. */
async function expectSaved(world, disks, count) {
  for (const [node, size] of Object.entries(nodesOf('large', count, '12Gi'))) {
    disks.add(node, size);
    await world.addNode(node);
  }
  await allPlaced(world, count);
  assert.deepEqual(disks.refused, []);
}

describe('the gate strands no pod', () => {
  const test = gatedCluster();

  test('while its connection to the API server is dropped', SMALL, async (world, disks, installed) => {
    const { copies, asker } = await startCopies(world, installed, 1);
    const [{ front }] = copies;
    await addWaitingPod(world, disks, 'before');
    const { connections } = front;
    front.down();
    await eventually(() => front.connections > connections);
    await asker.neverAdmitted();
    front.up();
    await addWaitingPod(world, disks, 'after');
    await asker.neverAdmitted();
  });

  test('while its watch of pods is closed and cannot resume', SMALL, async (world, disks, installed) => {
    const { copies, asker } = await startCopies(world, installed, 1);
    const [{ front }] = copies;
    const allow = front.refuse({ verb: 'watch', resource: 'pods' }, 500);
    for (const { response } of front.watches('pods')) response.destroy();
    await eventually(() => front.seen({ resource: 'pods', status: 500 }).length > 0);
    await addWaitingPod(world, disks, 'db');
    await asker.neverAdmitted();
    allow();
    await expectSaved(world, disks, 1);
  });

  for (const resources of [['pods'], ['persistentvolumeclaims'], ['pods', 'persistentvolumeclaims']]) {
    test(`while it is behind on ${resources.join(' and ')}`, SMALL, async (world, disks, installed) => {
      const [{ front }] = (await startCopies(world, installed, 1)).copies;
      for (const watch of resources.flatMap((resource) => front.watches(resource))) watch.pause();
      await addWaitingPod(world, disks, 'db');
    });
  }

  test(
    'while it is behind on pods, and the API server is too slow to read them',
    SMALL,
    async (world, disks, installed) => {
      const [{ front }] = (await startCopies(world, installed, 1)).copies;
      const [watch] = front.watches('pods');
      watch.pause();
      front.intercept({ verb: 'list', resource: 'pods' }, hang);
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      await conditionOf(world, 'db', /cannot read the pod|enough free storage|provisioning failed/);
      assert.deepEqual([...disks.volumes.values()], []);
      watch.resume();
      await expectSaved(world, disks, 1);
    },
  );

  test(
    'by closing a connection that the API server has not used yet',
    SMALL,
    async (world, disks, installed) => {
      await installed.start();
      const { webhooks } = await world.client.get('ValidatingWebhookConfiguration', GATE);
      const socket = connect({
        host: '127.0.0.1',
        port: installed.port,
        ca: atob(webhooks[0].clientConfig.caBundle),
      });
      let answer = '';
      socket.on('data', (text) => (answer += text)).on('error', ({ message }) => (answer += message));
      await once(socket, 'secureConnect');
      // The scheduler's pauses before a fourth attempt add up to 7 s, which is longer than a request may take.
      await addWaitingPod(world, disks, 'db');
      await refusedTimes(world, 'db', 4);
      socket.write('GET /readyz HTTP/1.1\r\nHost: gate\r\nConnection: close\r\n\r\n');
      await eventually(() => socket.closed);
      assert.match(answer, /^HTTP\/1.1 200 /);
    },
  );

  test(
    'when two copies each get a part of a burst',
    { sizes: { ...SMALL.sizes, ...nodesOf('large', 12, '12Gi') } },
    async (world, disks, installed) => {
      const { copies, asker } = await startCopies(world, installed, 2);
      await addPods(world, 12, TWO_VOLUMES);
      await allPlaced(world, 12);
      assert.deepEqual(disks.refused, []);
      assert.ok(
        copies.every(({ connections }) => connections > 0),
        'only one copy was called',
      );
      await asker.neverAdmitted();
    },
  );

  test('while a rollout replaces both copies', SMALL, async (world, disks, installed) => {
    const { service, copies, asker } = await startCopies(world, installed, 2);
    for (const name of ['one', 'two', 'three']) await addWaitingPod(world, disks, name);
    const leader = await service.leader();
    const stopped = [];
    for (const copy of [leader, copies.find((each) => each !== leader)]) {
      await service.addCopy();
      stopped.push(copy.stop());
    }
    assert.deepEqual(await Promise.all(stopped), [0, 0]);
    await asker.neverAdmitted();
    await expectSaved(world, disks, 3);
  });

  test('after the copy that holds the Lease is killed', SMALL, async (world, disks, installed) => {
    const service = await GateService.start(world, installed);
    await Promise.all([service.addCopy(), service.addCopy()]);
    // A request that the copy has already taken dies with it, so none is sent before.
    await (await service.leader()).stop('SIGKILL');
    const asker = await keepAsking(world, world.name('small-0'));
    for (const name of ['one', 'two', 'three']) await addWaitingPod(world, disks, name);
    await expectSaved(world, disks, 3);
    await service.leader();
    await asker.neverAdmitted();
  });
});
