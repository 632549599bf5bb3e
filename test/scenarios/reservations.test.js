import assert from 'node:assert/strict';
import { GI, hang } from '../support/driver.js';
import { referenceTo } from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { eventually, gate } from '../support/wait.js';

const RESERVE = ['--capacity-reserve-pending', '--capacity-refresh-on=none'];

describe('a reservation', () => {
  scenario(
    'is written without the driver, caps both numbers, and ends with its claim or its node',
    async (world) => {
      await world.addNodes('a', 'b');
      await world.addClass('fast');
      await world.addClass('slow');
      world.driver.answer = () => ({ capacity: 10n * GI, max: 8n * GI });
      const sidecar = world.start(RESERVE);
      const free = '10Gi max 8Gi';
      const expectOnA = (amounts) =>
        world.expect({ 'fast/a': amounts, 'fast/b': free, 'slow/a': free, 'slow/b': free });
      await expectOnA(free);
      world.driver.answer = hang;

      await world.addClaim('unplaced', 'fast', '1Gi');
      await world.addClaim('one', 'fast', '1Gi', 'a');
      await expectOnA('9Gi max 8Gi');
      await world.addClaim('two', 'fast', '6Gi', 'a');
      await expectOnA('3Gi max 3Gi');
      await world.addClaim('three', 'fast', '6Gi', 'a');
      await expectOnA('0 max 0');
      assert.equal(
        (await sidecar.metrics())[`csi_capacity_reserved_bytes{storage_class="${world.name('fast')}"}`],
        13 * 2 ** 30,
      );

      await world.client.delete('PersistentVolumeClaim', 'three');
      await world.selectNode('two', undefined);
      await expectOnA('9Gi max 8Gi');
      assert.equal(world.driver.calls.length, 4);
    },
  );

  scenario('outlasts its volume and an older question, so that the number never jumps up', async (world) => {
    await world.publish(['a'], [...RESERVE, '--capacity-poll-interval=100ms', '--timeout=5m']);
    const claim = await world.addClaim('data', 'fast', '6Gi', 'a');
    await world.expectFast({ a: '4Gi' });
    const [asked, oldAnswer] = [gate(), gate()];
    world.driver.answer = () => (asked.open(), oldAnswer.opened);
    await asked.opened;

    const claimRef = { ...referenceTo(claim), namespace: world.namespace };
    await world.addVolume(
      'data',
      { node: 'a' },
      { size: '6Gi', storageClassName: world.name('fast'), claimRef },
    );
    await world.client.patch('PersistentVolumeClaim', 'data', { spec: { volumeName: world.name('data') } });
    // Claims come in order, so this one's reservation shows that the binding has been seen.
    await world.addClaim('later', 'fast', '1Gi', 'a');
    await world.expectFast({ a: '3Gi' });

    world.driver.answer = () => 3n * GI;
    oldAnswer.open(10n * GI);
    await world.expectFast({ a: '2Gi' });
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.capacity),
      ['10Gi', '4Gi', '3Gi', '2Gi'],
    );
  });

  scenario('ends with a reading that its volume causes, even with refreshes off', async (world) => {
    await world.publish(['a'], RESERVE);
    const claim = await world.addClaim('data', 'fast', '6Gi', 'a');
    await world.expectFast({ a: '4Gi' });
    world.driver.answer = () => 9n * GI;
    await world.addVolume(
      'data',
      { node: 'a' },
      { claimRef: { ...referenceTo(claim), namespace: world.namespace } },
    );
    await world.expectFast({ a: '9Gi' });
  });

  scenario('is the same after a restart, without a write', async (world) => {
    const first = await world.publish(['a'], RESERVE);
    await world.addClaim('data', 'fast', '6Gi', 'a');
    await world.expectFast({ a: '4Gi' });
    await first.stop();
    world.start([...RESERVE, '--capacity-poll-interval=100ms']);
    await world.polled('fast/a');
    assert.equal(world.front.writes.length, 2);
  });

  scenario('expires', async (world) => {
    await world.publish(['a'], [...RESERVE, '--capacity-reserve-timeout=1s']);
    await world.addClaim('data', 'fast', '6Gi', 'a');
    await eventually(() =>
      assert.deepEqual(
        world.front.writes.map(({ body }) => body.capacity),
        ['10Gi', '4Gi', '10Gi'],
      ),
    );
  });

  scenario('is done without where claims may not be listed', async (world) => {
    world.front.refuse({ resource: 'persistentvolumeclaims' }, 403);
    await (await world.publish(['a'], RESERVE)).logged(/no reservation/);
  });
});
