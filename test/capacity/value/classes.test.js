// What a class's annotations, and its being made anew, do to its numbers. In virtual time.
import assert from 'node:assert/strict';
import { GI } from '../../support/driver.js';
import { NAMESPACE, Rig, running } from '../../support/virtual/rig.js';

const NO_POLL = '--capacity-poll-interval=8760h';

async function begin(...args) {
  const rig = new Rig().fill(1);
  rig.answer = () => ({ capacity: 100n * GI, maximumVolumeSize: 500n * GI });
  for (const name of ['twin', 'apart']) rig.addClass(name);
  const sidecar = rig.start(NO_POLL, ...args);
  await rig.clock.advance(5000);
  rig.calls = [];
  return { rig, sidecar, clock: rig.clock };
}

describe('csi-capacity/headroom', () => {
  for (const [headroom, expected] of [
    ['20Gi', '80Gi max 80Gi'],
    ['0', '100Gi max 100Gi'],
    ['1Ti', '0 max 0'],
  ]) {
    it(`of ${headroom} gives ${expected} at once and without a call, until it is removed`, async () => {
      const { rig, clock } = await begin();
      const shown = rig.record('fast/n0');
      for (const value of [headroom, null]) {
        rig.annotate('fast', { headroom: value });
        await clock.advance(100);
      }
      assert.deepEqual([shown, rig.calls], [['100Gi max 500Gi', expected, '100Gi max 500Gi'], []]);
      assert.ok(
        rig.storage
          .list('CSIStorageCapacity')
          .every(({ metadata }) => !metadata.annotations?.['csi-capacity/deducted']),
      );
    });
  }
});

describe('csi-capacity/pool', () => {
  it('has classes share their reservations, at once and without a call', async () => {
    const { rig, clock } = await begin('--capacity-reserve-pending');
    const [twin, apart] = [rig.record('twin/n0'), rig.record('apart/n0')];
    rig.addClaim('a', '30Gi');
    for (const [name, pool] of [
      ['apart', 'hdd'],
      ['twin', 'ssd'],
      ['fast', 'ssd'],
      ['fast', null],
    ]) {
      rig.annotate(name, { pool });
      await clock.advance(100);
    }
    assert.deepEqual(twin, ['100Gi max 500Gi', '70Gi max 70Gi', '100Gi max 500Gi']);
    assert.deepEqual([apart, rig.calls], [['100Gi max 500Gi'], []]);
  });

  it('keeps a reservation for a class whose own reading does not have it yet', async () => {
    const { rig, clock } = await begin('--capacity-reserve-pending');
    for (const name of ['fast', 'twin']) rig.annotate(name, { pool: 'ssd' });
    rig.addClaim('a', '30Gi');
    await clock.advance(100);
    rig.answer = (pair) => (pair === 'twin/n0' ? 'Internal' : 70n * GI);
    rig.provision('a');
    await clock.advance(600_000);
    assert.deepEqual([rig.table()['fast/n0'], rig.table()['twin/n0']], ['70Gi', '70Gi']);
  });
});

describe('a bad annotation', () => {
  for (const settings of [
    { headroom: 'lots' },
    { headroom: '-1Gi' },
    { headroom: '' },
    { headroom: '20%' },
    { pool: '' },
    { pool: 'a\nb' },
  ]) {
    it(`${JSON.stringify(settings)} is logged once with the class's name, and ignored`, async () => {
      const { rig, sidecar, clock } = await begin();
      const shown = rig.record('fast/n0');
      rig.annotate('fast', settings);
      await clock.advance(1000);
      rig.annotate('fast', { unrelated: 'change' });
      rig.storage.compact();
      sidecar.network.cut();
      await clock.advance(60_000);
      assert.equal(
        sidecar.log.filter((line) => /annotation of a StorageClass is ignored class="fast"/.test(line))
          .length,
        1,
      );
      assert.deepEqual(shown, ['100Gi max 500Gi']);
    });
  }
});

describe('a class that is made anew', () => {
  for (const when of ['runs', 'is down']) {
    const remake = async (pool, answer) => {
      const { rig, sidecar, clock } = await running(1, NO_POLL);
      const shown = rig.record('fast/n0');
      if (when === 'is down') sidecar.stop();
      rig.answer = () => answer;
      rig.storage.delete('StorageClass', { name: 'fast' });
      await clock.advance(500);
      rig.addClass('fast', pool);
      if (when === 'is down') rig.start(NO_POLL);
      await clock.advance(60_000);
      return shown;
    };

    for (const code of ['InvalidArgument', 'NotFound']) {
      it(`while the sidecar ${when} shows zero if the driver rejects its new parameters with ${code}`, async () => {
        assert.deepEqual(await remake('typo', code), ['1Ki', '0 max 0']);
      });
    }

    it(`while the sidecar ${when} keeps its values if it is the same, although the driver fails`, async () => {
      assert.deepEqual(await remake('fast', 'Unavailable'), ['1Ki']);
    });

    it(`while the sidecar ${when} takes its new pool's number with no gap`, async () => {
      assert.deepEqual(await remake('other', 5n), ['1Ki', '5']);
    });
  }

  it('is not suspected when only the sidecar restarts', async () => {
    const { rig, sidecar, clock } = await running(1);
    sidecar.stop();
    rig.answer = () => 'InvalidArgument';
    rig.start();
    await clock.advance(60_000);
    assert.deepEqual(rig.table(), { 'fast/n0': '1Ki' });
  });
});

describe('--capacity-skip-empty', () => {
  it('writes zero to an object that a finalizer will hold', async () => {
    const { rig, clock } = await running(1, '--capacity-skip-empty');
    const id = { namespace: NAMESPACE, name: rig.storage.list('CSIStorageCapacity')[0].metadata.name };
    rig.storage.patch('CSIStorageCapacity', id, { metadata: { finalizers: ['example.com/hold'] } });
    rig.answer = () => 0n;
    await clock.advance(70_000);
    const { capacity, metadata } = rig.storage.get('CSIStorageCapacity', id);
    assert.deepEqual([capacity, typeof metadata.deletionTimestamp], ['0', 'string']);
  });
});
