import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import * as build from '../support/objects.js';
import { scenario } from '../support/scenario.js';

async function start(world, level, args = []) {
  await world.addNode('a');
  await world.addClass('fast');
  return world.start([`--capacity-ownerref-level=${level}`, ...args], { env: { POD_NAME: 'pod' } });
}

const setOwner = (world, kind, name, owner) =>
  world.client.patch(kind, name, {
    metadata: { ownerReferences: owner ? [build.referenceTo(owner)] : null },
  });

describe('the owner', () => {
  const LEVELS = [
    [0, ['StatefulSet'], ['pods']],
    [1, ['StatefulSet'], ['pods']],
    [1, ['DaemonSet'], ['pods']],
    [2, ['Deployment', 'ReplicaSet'], ['pods', 'replicasets']],
  ];
  for (const [level, kinds, read] of LEVELS) {
    scenario(
      `at level ${level} under a ${kinds[0]} is found by reading only ${read.join(' and ')}`,
      async (world) => {
        const chain = await world.addChain('pod', ...kinds);
        await start(world, level);
        await world.expectOwner('fast/a', chain.at(-1 - level));
        assert.deepEqual(
          world.front.seen({ verb: 'get' }).flatMap(({ resource }) => resource ?? []),
          read,
        );
      },
    );
  }

  scenario('can be reached through a cluster-scoped custom resource', async (world) => {
    const top = await world.create('StorageCluster', { metadata: { name: world.name('top') } });
    const middle = await world.create('StorageCluster', {
      metadata: { name: world.name('middle'), ownerReferences: [build.referenceTo(top)] },
    });
    await world.addPod('pod', { owner: middle, schedulerName: 'none' });
    await start(world, 2);
    await world.expectOwner('fast/a', top);
  });

  scenario('replaces an outdated one, but not at level -1', async (world) => {
    const [statefulSet, pod] = await world.addChain('pod', 'StatefulSet');
    await world.addObject('csisc-old', 'fast', { node: 'a' }, '1Gi', {
      metadata: { ownerReferences: [build.referenceTo(pod)] },
    });
    const first = await start(world, -1);
    await world.expect({ 'fast/a': '10Gi' });
    await world.expectOwner('fast/a', pod);
    await first.stop();
    world.start(['--capacity-ownerref-level=1'], { env: { POD_NAME: 'pod' } });
    await world.expectOwner('fast/a', statefulSet);
  });

  scenario('is retried while it may not be read', async (world) => {
    const [statefulSet] = await world.addChain('pod', 'StatefulSet');
    const permit = world.front.refuse({ resource: 'pods' }, 403);
    const sidecar = await start(world, 1);
    await sidecar.logged(/not permitted to get pods/);
    assert.deepEqual(world.front.writes, []);
    permit();
    await world.expectOwner('fast/a', statefulSet);
  });

  scenario('is restored after a new walk when someone removes it', async (world) => {
    const [statefulSet] = await world.addChain('pod', 'StatefulSet');
    await start(world, 1);
    await world.expectOwner('fast/a', statefulSet);
    await setOwner(world, 'CSIStorageCapacity', (await world.object('fast/a')).metadata.name, undefined);
    await world.expectOwner('fast/a', statefulSet);
    assert.ok(world.front.seen({ resource: 'pods' }).length > 1);
  });

  scenario('is left out while the pod is an orphan, and set again when it is adopted', async (world) => {
    const [statefulSet] = await world.addChain('pod', 'StatefulSet');
    const sidecar = await start(world, 1, ['--capacity-poll-interval=100ms']);
    await world.expectOwner('fast/a', statefulSet);
    await setOwner(world, 'Pod', 'pod', undefined);
    await setOwner(world, 'CSIStorageCapacity', (await world.object('fast/a')).metadata.name, undefined);
    await sidecar.logged(/publishing without an owner/);

    world.driver.answer = () => GI;
    await world.addNode('b');
    await world.expect({ 'fast/a': '1Gi', 'fast/b': '1Gi' });
    for (const pair of ['fast/a', 'fast/b']) await world.expectOwner(pair, undefined);

    const successor = await world.create('StatefulSet', build.workload('successor'));
    await setOwner(world, 'Pod', 'pod', successor);
    for (const pair of ['fast/a', 'fast/b']) await world.expectOwner(pair, successor);
  });

  scenario('gets no object back once the pod is terminating', async (world) => {
    await world.addChain('pod', 'StatefulSet');
    await world.client.patch('Pod', 'pod', { metadata: { finalizers: ['example.com/hold'] } });
    const sidecar = await start(world, 1, ['--capacity-poll-interval=100ms']);
    await world.expect({ 'fast/a': '10Gi' });
    await world.client.delete('Pod', 'pod');
    await world.client.delete('CSIStorageCapacity', (await world.object('fast/a')).metadata.name);
    await sidecar.logged(/creating no objects.*is terminating/);
    await world.polled('fast/a');
    assert.deepEqual(await world.table(), {});
  });

  scenario('with another UID than its reference has ends the process', async (world) => {
    const [, replicaSet] = await world.addChain('pod', 'Deployment', 'ReplicaSet');
    const impostor = { ...replicaSet, metadata: { ...replicaSet.metadata, uid: 'another-uid' } };
    world.front.intercept({ resource: 'replicasets' }, ({ response }) =>
      response.end(JSON.stringify(impostor)),
    );
    const sidecar = await start(world, 2);
    assert.equal(await sidecar.exited, 1);
    assert.match(sidecar.stderr, /ReplicaSet \S+ now has UID another-uid/);
  });
});
