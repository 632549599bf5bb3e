import assert from 'node:assert/strict';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { DRIVER_LABEL, MANAGER_LABEL } from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { eventually, gate } from '../support/wait.js';

const POLL = '--capacity-poll-interval=100ms';

describe('publishing', () => {
  scenario('makes one object for each segment and each waiting class of the driver', async (world) => {
    await world.addNodes('a', 'b');
    await world.addClass('fast');
    await world.addClass('slow');
    await world.addClass('now', { volumeBindingMode: 'Immediate' });
    await world.addClass('other', { provisioner: 'other.example.com' });
    world.driver.answer = ({ pair }) => (pair === 'fast/a' ? { capacity: 5n * GI, max: GI } : 10n * GI);
    world.start();

    await world.expect({ 'fast/a': '5Gi max 1Gi', 'fast/b': '10Gi', 'slow/a': '10Gi', 'slow/b': '10Gi' });
    const { metadata, nodeTopology } = await world.object('fast/a');
    assert.match(metadata.name, new RegExp(`^csisc-${world.id}-fast-a-[0-9a-f]{10}$`));
    assert.deepEqual(metadata.labels, {
      [DRIVER_LABEL]: world.driver.name,
      [MANAGER_LABEL]: 'external-provisioner',
    });
    assert.deepEqual(nodeTopology, { matchLabels: world.labels({ node: 'a' }) });
    assert.equal(metadata.ownerReferences, undefined);
    assert.equal(world.front.writes.length, 4);
  });

  scenario('follows each kind of answer with one write, and repeats none', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    const sidecar = world.start([POLL]);
    await world.expect({ 'fast/a': '10Gi' });

    const steps = [
      [2n ** 63n - 1n, '9223372036854775807'],
      [2n ** 53n + 1n, '9007199254740993'],
      // The server respells it.
      [5_000_000n, '5M'],
      [{ capacity: GI, max: 0n }, '1Gi max 0'],
      [GI, '1Gi'],
      [{ capacity: -1n, max: -5n }, '0 max 0'],
      [0n, '0'],
    ];
    for (const [answer, published] of steps) {
      world.driver.answer = () => answer;
      await world.expect({ 'fast/a': published });
      await world.polled('fast/a', 2);
    }
    assert.equal(world.front.writes.length, 1 + steps.length);
    assert.equal(sidecar.lines(/WARN.*negative/).length, 1);
  });

  scenario('publishes for Immediate classes, and sends raw parameters, only when told to', async (world) => {
    const parameters = { pool: 'now', 'csi.storage.k8s.io/fstype': 'xfs' };
    await world.addNode('a');
    await world.addClass('now', { volumeBindingMode: 'Immediate', parameters });
    const first = world.start(['--capacity-for-immediate-binding']);
    await world.expect({ 'now/a': '10Gi' });
    assert.deepEqual(world.driver.calls, [
      { pair: 'now/a', parameters: { pool: 'now' }, segments: world.labels({ node: 'a' }) },
    ]);

    await first.stop();
    world.start(['--enable-capacity=immediate-binding', '--capacity-raw-parameters']);
    await eventually(() => assert.deepEqual(world.driver.calls.at(-1).parameters, parameters));
  });

  scenario('keeps no object for an empty pair with --capacity-skip-empty', async (world) => {
    await world.addNodes('a', 'b');
    await world.addClass('fast');
    let full = 'fast/a';
    world.driver.answer = ({ pair }) => (pair === full ? 0n : GI);
    world.start([POLL, '--capacity-skip-empty']);
    await world.expect({ 'fast/b': '1Gi' });
    full = 'fast/b';
    await world.expect({ 'fast/a': '1Gi' });
  });

  scenario(
    'gives a driver without topology one object for all nodes, and watches no nodes',
    async (world) => {
      world.driver.hasTopology = false;
      await world.addNodes('a', 'b');
      await world.addClass('fast');
      world.start([POLL]);
      await world.expect({ 'fast/': '10Gi' });
      await world.polled('fast/');
      assert.deepEqual((await world.object('fast/')).nodeTopology, {});
      assert.equal(world.driver.calls[0].segments, undefined);
      assert.equal(world.front.writes.length, 1);
      assert.deepEqual(world.front.seen({ resource: 'nodes' }), []);
    },
  );

  scenario('drops the answer to the old question when a class is re-created', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    const oldAnswer = gate();
    world.driver.answer = ({ pair }) => (pair === 'fast/a' ? oldAnswer.opened.then(() => GI) : 2n * GI);
    world.start(['--capacity-threads=2', '--timeout=5m']);
    await world.polled('fast/a', 1);

    await world.remove('StorageClass', 'fast');
    await world.addClass('fast', { parameters: { pool: 'new' } });
    // Classes come in order, so this one's object shows that the new one has been seen.
    await world.addClass('later');
    await world.expect({ 'later/a': '2Gi' });
    oldAnswer.open();
    await world.expect({ 'fast/a': '2Gi', 'later/a': '2Gi' });
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.capacity),
      ['2Gi', '2Gi'],
    );
  });

  for (const resource of ['nodes', 'csinodes', 'storageclasses', 'csistoragecapacities']) {
    scenario(
      `writes nothing while ${resource} may not be listed, and says which permission is missing`,
      async (world) => {
        await world.addNodes('a', 'b');
        await world.addClass('fast');
        await world.addObject('csisc-old', 'fast', { node: 'a' }, '10Gi');
        const permit = world.front.refuse({ verb: 'list', resource }, 403);
        const sidecar = world.start();
        await sidecar.logged(new RegExp(`not permitted to list ${resource}`), 2);
        assert.deepEqual(world.front.writes, []);
        assert.equal((await sidecar.fetch('/readyz')).status, 503);

        permit();
        await world.expect({ 'fast/a': '10Gi', 'fast/b': '10Gi' });
        assert.equal(world.front.writes.length, 1);
      },
    );
  }

  scenario('retries a failing write for that pair alone', async (world) => {
    await world.addNodes('a', 'b');
    await world.addClass('fast');
    const forA = ({ verb, body }) => verb === 'create' && body.metadata.name.includes('-fast-a-');
    const permit = world.front.refuse(forA, 403);
    const sidecar = world.start();
    await world.expect({ 'fast/b': '10Gi' });
    await eventually(() => world.front.seen(forA).length >= 3);
    assert.equal(sidecar.lines(/not permitted to create csistoragecapacities/).length, 1);
    permit();
    await world.expect({ 'fast/a': '10Gi', 'fast/b': '10Gi' });
  });

  scenario('never asks again after UNIMPLEMENTED', async (world) => {
    await world.addNodes('a', 'b');
    await world.addClass('fast');
    world.driver.answer = ({ pair }) =>
      pair === 'fast/a' ? Promise.reject(grpcError(GRPC.UNIMPLEMENTED)) : GI;
    const sidecar = world.start([POLL]);
    await sidecar.logged(/GetCapacity fails.*Unimplemented/);
    await world.polled('fast/b', 5);
    assert.equal(world.driver.callsFor('fast/a'), 1);
  });

  scenario(
    'ends with status 0 on SIGTERM, in the middle of a hung call, and leaves the objects',
    async (world) => {
      await world.addNode('a');
      await world.addClass('fast');
      const sidecar = world.start([POLL, '--timeout=8760h']);
      await world.expect({ 'fast/a': '10Gi' });
      const asked = gate();
      world.driver.answer = () => new Promise(asked.open);
      await asked.opened;
      assert.equal(await sidecar.stop(), 0);
      assert.deepEqual(await world.table(), { 'fast/a': '10Gi' });
    },
  );
});
