import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { GI } from '../support/driver.js';
import * as build from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

async function selections(world) {
  const claims = await world.client.list('PersistentVolumeClaim');
  return claims.flatMap(({ metadata }) => metadata.annotations?.[build.SELECTED_NODE] ?? []).sort();
}

function refusedForRoom(world, podName) {
  return eventually(async () => {
    const { status } = await world.client.get('Pod', podName);
    assert.match(status.conditions[0].message, /did not have enough free storage/);
  });
}

async function addPodWithClaim(world, name, size) {
  await world.addClaim(name, 'fast', size);
  await world.addPod(name, { claims: [name] });
}

describe('with the real scheduler', () => {
  scenario('a pod lands on the one node that has room', async (world) => {
    await world.addNodes('a', 'b', 'c');
    await world.addClass('fast');
    await world.addCsiDriver();
    await addPodWithClaim(world, 'first', '50Gi');
    world.driver.answer = ({ pair }) => (pair === 'fast/b' ? 100n * GI : 10n * GI);
    await refusedForRoom(world, 'first');

    world.start();
    await eventually(async () => assert.deepEqual(await selections(world), [world.name('b')]));
    const claimRef = {
      ...build.referenceTo(await world.client.get('PersistentVolumeClaim', 'first')),
      namespace: world.namespace,
    };
    await world.addVolume(
      'first',
      { node: 'b' },
      { size: '50Gi', storageClassName: world.name('fast'), claimRef },
    );
    await eventually(async () =>
      assert.equal((await world.client.get('Pod', 'first')).spec.nodeName, world.name('b')),
    );
  });

  scenario('with reservations, eight claims of 6Gi on four nodes of 10Gi get four nodes', async (world) => {
    const nodes = ['a', 'b', 'c', 'd'];
    await world.addNodes(...nodes);
    await world.addClass('fast');
    await world.addCsiDriver();
    world.start(['--capacity-reserve-pending']);
    await world.expect(Object.fromEntries(nodes.map((node) => [`fast/${node}`, '10Gi'])));

    for (let index = 0; index < 8; index++) {
      await addPodWithClaim(world, `pod-${index}`, '6Gi');
      // The claims come 300 ms apart. On a loaded machine a write can take longer, which is not what is tested.
      await sleep(300);
      const reserved = async () =>
        Object.values(await world.table()).filter((value) => value === '4Gi').length;
      await eventually(async () => (await reserved()) === Math.min(index + 1, 4));
    }
    for (let index = 4; index < 8; index++) await refusedForRoom(world, `pod-${index}`);
    assert.deepEqual(
      await selections(world),
      nodes.map((node) => world.name(node)),
    );
  });

  for (const way of ['its volume is bound', 'the reservation expires']) {
    scenario(`a retried pod that meets its own reservation proceeds once ${way}`, async (world) => {
      await world.addNode('a');
      await world.addClass('fast');
      await world.addCsiDriver();
      // This is how a claim is left when the scheduler's first attempt has timed out.
      const claim = await world.addClaim('data', 'fast', '6Gi', 'a');
      const sidecar = world.start(['--capacity-reserve-pending']);
      await world.expect({ 'fast/a': '4Gi' });
      await world.addPod('db', { claims: ['data'] });
      await refusedForRoom(world, 'db');

      if (way === 'the reservation expires') {
        await sidecar.stop();
        world.start(['--capacity-reserve-pending', '--capacity-reserve-timeout=1s']);
        // The scheduler nominates the node while it waits for the volume.
        await eventually(async () =>
          assert.equal((await world.client.get('Pod', 'db')).status.nominatedNodeName, world.name('a')),
        );
      }
      const claimRef = { ...build.referenceTo(claim), namespace: world.namespace };
      await world.addVolume(
        'data',
        { node: 'a' },
        { size: '6Gi', storageClassName: world.name('fast'), claimRef },
      );
      await eventually(async () =>
        assert.equal((await world.client.get('Pod', 'db')).spec.nodeName, world.name('a')),
      );
    });
  }
});
