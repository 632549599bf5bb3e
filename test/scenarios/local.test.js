import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import * as build from '../support/objects.js';
import { scenario } from '../support/scenario.js';

const LOCAL = '--capacity-controller-deployment-mode=local';

describe('local mode', () => {
  scenario(
    "publishes for its node, adopts the Go sidecar's object, and reads nothing of other nodes",
    async (world) => {
      await world.addClass('fast');
      await world.addClass('slow');
      const managedBy = (manager) => ({
        metadata: { labels: { [build.DRIVER_LABEL]: world.driver.name, [build.MANAGER_LABEL]: manager } },
      });
      const manager = 'extern-53f40b57-ip-10-120-131-142.eu-central-1.compute.internal';
      await world.addObject('mine', 'fast', { node: 'a' }, '10Gi', managedBy(manager));
      await world.addObject('neighbour', 'fast', { node: 'b' }, '1Gi', managedBy('external-provisioner-b'));
      world.driver.nodeTopology = world.labels({ node: 'a' });
      const args = [
        '--enable-capacity',
        '--node-deployment',
        '--capacity-ownerref-level=-1',
        `--csi-address=${world.driver.address}`,
      ];
      world.launch(args, {
        env: { KUBECONFIG: world.kubeconfig, NODE_NAME: 'ip-10-120-131-142.eu-central-1.compute.internal' },
      });

      await world.expect({ 'fast/a': '10Gi', 'slow/a': '10Gi', 'fast/b': '1Gi' });
      assert.deepEqual(
        world.front.writes.map(({ body }) => body.metadata.labels[build.MANAGER_LABEL]),
        [manager],
      );
      assert.deepEqual(
        world.front.seen(({ resource }) => ['nodes', 'csinodes'].includes(resource)),
        [],
      );
      for (const { query } of world.front.seen({ method: 'GET', resource: 'csistoragecapacities' }))
        assert.ok(query.labelSelector.endsWith(manager));
    },
  );

  scenario('refreshes and reserves only for its own node', async (world) => {
    await world.addClass('fast');
    world.startLocal('a', ['--capacity-reserve-pending']);
    await world.expectFast({ a: '10Gi' });
    await world.addVolume('elsewhere', { node: 'b' });
    await world.addClaim('elsewhere', 'fast', '1Gi', 'b');
    await world.addClaim('here', 'fast', '2Gi', 'a');
    await world.expectFast({ a: '8Gi' });
    assert.equal(world.driver.calls.length, 1);

    world.driver.answer = () => 5n * GI;
    await world.addVolume('here', { node: 'a' });
    await world.expectFast({ a: '3Gi' });
  });

  scenario('with --capacity-owner=node follows its Node as it goes and returns', async (world) => {
    const node = await world.addNode('a');
    await world.addClass('fast');
    const sidecar = world.startLocal('a', ['--capacity-owner=node', '--capacity-poll-interval=100ms']);
    await world.expectOwner('fast/a', node);
    const { name } = (await world.object('fast/a')).metadata;

    await world.remove('Node', 'a');
    // Where a collector runs, it may be first.
    await world.client.delete('CSIStorageCapacity', name).catch((error) => assert.equal(error.status, 404));
    await sidecar.logged(/creating no objects.*is gone/);
    await world.polled('fast/a');
    assert.equal(world.front.writes.length, 1);

    await world.expectOwner('fast/a', await world.addNode('a', { node: 'a' }, null));
    for (const { name, query } of world.front.seen({ resource: 'nodes' }))
      assert.ok((name ?? query.fieldSelector).endsWith(world.name('a')));
  });

  const REFUSALS = [
    [
      'a driver without topology',
      { hasTopology: false },
      [LOCAL],
      /has no topology \(it lacks VOLUME_ACCESSIBILITY_CONSTRAINTS\)/,
    ],
    ['a node without topology', {}, [LOCAL], /has no topology \(NodeGetInfo returned none\)/],
    [
      'a topology that is no label',
      { nodeTopology: { zone: 'a,b' } },
      [LOCAL],
      /"zone=a,b", which is not a valid label/,
    ],
    ['leader election', {}, [LOCAL, '--leader-election'], /--leader-election does not go with local mode/],
    [
      'the node as the owner in central mode',
      {},
      ['--capacity-owner=node'],
      /--capacity-owner=node needs local mode/,
    ],
  ];
  for (const [title, driver, args, message] of REFUSALS) {
    scenario(`refuses ${title}`, async (world) => {
      Object.assign(world.driver, driver);
      const sidecar = world.start(args, { env: { NODE_NAME: 'a' } });
      assert.notEqual(await sidecar.exited, 0);
      assert.match(sidecar.stderr, message);
    });
  }
});
