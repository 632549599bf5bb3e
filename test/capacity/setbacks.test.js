// One fault on top of another, in virtual time.
import assert from 'node:assert/strict';
import { Rig, running } from '../support/virtual/rig.js';

const RESERVE = ['--capacity-reserve-pending', '--capacity-poll-interval=1h'];

const theObject = ({ storage }) => ({
  ...storage.list('CSIStorageCapacity')[0].metadata,
  resourceVersion: undefined,
});
const edit = (rig) => rig.storage.patch('CSIStorageCapacity', theObject(rig), { capacity: '5Gi' });

function failOnly({ network }, fault, isAffected) {
  Object.assign(network, { fault, isAffected });
}

describe('a delete that keeps failing', () => {
  for (const status of [403, 503]) {
    it(`with ${status} backs off, and is logged once`, async () => {
      const { rig, sidecar, clock } = await running(1);
      failOnly(sidecar, status, ({ verb }) => verb === 'delete');
      rig.storage.delete('Node', { name: 'n0' });
      await clock.advance(300_000);
      assert.ok(sidecar.network.writes.length <= 11, `${sidecar.network.writes.length} writes`);
      assert.equal(sidecar.log.filter((line) => line.includes('a write failed')).length, 1);
      sidecar.network.fault = undefined;
      await clock.advance(310_000);
      assert.deepEqual(rig.table(), {});
    });
  }
});

describe('a repair', () => {
  it('of a deleted object does not wait for the back-off of earlier edits', async () => {
    const { rig, clock } = await running(1);
    for (let round = 0; round < 40; round++) {
      edit(rig);
      await clock.advance(1000);
    }
    rig.storage.delete('CSIStorageCapacity', theObject(rig));
    await clock.advance(100);
    assert.deepEqual(rig.table(), { 'fast/n0': '1Ki' });
  });

  it('while the driver fails restores the zero of --capacity-max-age', async () => {
    const { rig, clock } = await running(1, '--capacity-max-age=30s');
    rig.answer = () => 'Internal';
    await clock.advance(120_000);
    edit(rig);
    await clock.advance(100);
    assert.deepEqual(rig.table(), { 'fast/n0': '0' });
  });

  it('that waits for a failing driver does not hold back a reservation', async () => {
    const { rig, clock } = await running(1, ...RESERVE);
    rig.answer = () => 'Internal';
    edit(rig);
    await clock.advance(1000);
    assert.deepEqual(rig.table(), { 'fast/n0': '5Gi' });
    rig.addClaim('claim', '1000');
    await clock.advance(100);
    assert.deepEqual(rig.table(), { 'fast/n0': '24' });
  });

  it('creates nothing for a Node that cannot be looked up', async () => {
    const rig = new Rig().fill(0);
    rig.addNode('node');
    const sidecar = rig.start('--node-deployment', '--capacity-owner=node');
    await rig.clock.advance(1000);
    assert.deepEqual(rig.table(), { 'fast/here': '1Ki' });
    failOnly(sidecar, 429, ({ verb }) => verb === 'get');
    rig.storage.delete('Node', { name: 'node' });
    rig.storage.delete('CSIStorageCapacity', theObject(rig));
    await rig.clock.advance(60_000);
    assert.deepEqual(rig.table(), {});
  });
});

describe('reservations', () => {
  it('do not stop the publishing when the volumes cannot be listed', async () => {
    const rig = new Rig().fill(1);
    failOnly(rig.start(...RESERVE), 500, ({ resource }) => resource === 'persistentvolumes');
    await rig.clock.advance(1000);
    assert.deepEqual(rig.table(), { 'fast/n0': '1Ki' });
  });

  for (const status of [403, 429]) {
    it(`stay subtracted after a restart while the PVCs get ${status}, but no longer than their timeout`, async () => {
      const { rig, sidecar, clock } = await running(1, ...RESERVE);
      rig.addClaim('claim', '1000');
      await clock.advance(1000);
      const shown = rig.record('fast/n0');
      const restart = (old) => {
        old.kill();
        const next = rig.start(...RESERVE);
        failOnly(next, status, ({ resource }) => resource === 'persistentvolumeclaims');
        return next;
      };
      const second = restart(sidecar);
      await clock.advance(60_000);
      second.network.fault = undefined;
      await clock.advance(60_000);
      assert.ok(second.state.controller);
      restart(second);
      await clock.advance(299_000);
      assert.deepEqual(shown, ['24']);
      await clock.advance(3000);
      assert.deepEqual(shown, ['24', '1Ki']);
    });
  }

  it('that end in a burst cost a handful of calls', async () => {
    const { rig, clock } = await running(1, ...RESERVE);
    for (let index = 0; index < 200; index++) {
      rig.addClaim(`claim-${index}`, '1');
      rig.addVolume(`claim-${index}`, 'n0');
      await clock.advance(10);
    }
    await clock.advance(10_000);
    assert.ok(rig.calls.length <= 6, `${rig.calls.length} calls`);
    assert.deepEqual(rig.table(), { 'fast/n0': '1Ki' });
  });
});
