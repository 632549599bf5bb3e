import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const NODES = ['a', 'b', 'c', 'd', 'e', 'f'];
const uids = async (world) => (await world.objects()).map(({ metadata }) => metadata.uid).sort();
const gone = (world, kind, name) => eventually(async () => !(await world.client.exists(kind, name)));

/** The collector orphans only the dependents that it knows of. It has seen ours when it has removed a later one. */
async function collectorHasCaughtUp(world) {
  const ownerReferences = [{ apiVersion: 'v1', kind: 'Pod', name: 'none', uid: 'none' }];
  await world.addObject('marker', 'none', {}, '0', { metadata: { labels: {}, ownerReferences } });
  await gone(world, 'CSIStorageCapacity', 'marker');
}

describe('with the real garbage collector', () => {
  scenario('the objects go with their owner, and are not brought back', async (world) => {
    await world.addChain('pod', 'Deployment', 'ReplicaSet');
    const sidecar = await world.publish(
      ['a'],
      ['--capacity-ownerref-level=2', '--capacity-poll-interval=100ms'],
      { env: { POD_NAME: 'pod' } },
    );
    await world.remove('Deployment', 'pod');
    await sidecar.logged(/creating no objects/);
    await world.expect({});
    await world.polled('fast/a');
    assert.deepEqual(await world.table(), {});
  });

  scenario('the objects stay when the owner is deleted with --cascade=orphan', async (world) => {
    await world.addChain('pod', 'StatefulSet');
    const sidecar = await world.publish(
      NODES,
      ['--capacity-ownerref-level=1', '--capacity-poll-interval=100ms'],
      { env: { POD_NAME: 'pod' } },
    );
    const before = await uids(world);
    await collectorHasCaughtUp(world);
    await world.client.delete('StatefulSet', world.name('pod'), { propagationPolicy: 'Orphan' });
    await gone(world, 'StatefulSet', world.name('pod'));
    await sidecar.logged(/publishing without an owner/);

    world.driver.answer = () => GI;
    await world.expectFast(Object.fromEntries(NODES.map((node) => [node, '1Gi'])));
    for (const node of NODES) await world.expectOwner(`fast/${node}`, undefined);
    assert.deepEqual(await uids(world), before);
  });

  scenario('objects that the Node owns survive their DaemonSet, and go with the Node', async (world) => {
    const node = await world.addNode('a');
    await world.addClass('fast');
    await world.addChain('old', 'DaemonSet');
    const old = world.startLocal('a', ['--capacity-owner=node'], { POD_NAME: 'old' });
    await world.expectOwner('fast/a', node);
    const before = await uids(world);

    await old.stop();
    await world.client.delete('DaemonSet', world.name('old'), { propagationPolicy: 'Foreground' });
    await gone(world, 'DaemonSet', world.name('old'));
    await world.addChain('new', 'DaemonSet');
    const sidecar = world.startLocal('a', ['--capacity-owner=node', '--capacity-poll-interval=100ms'], {
      POD_NAME: 'new',
    });
    await world.polled('fast/a');
    assert.deepEqual(await uids(world), before);

    await world.remove('Node', 'a');
    await world.expect({});
    await sidecar.logged(/creating no objects/);
    await world.polled('fast/a');
    assert.equal(world.front.writes.length, 1);
  });
});
