// A reservation ends only when the driver's number has it. In virtual time.
import assert from 'node:assert/strict';
import { GI } from '../../support/driver.js';
import * as build from '../../support/objects.js';
import { NAMESPACE, Rig } from '../../support/virtual/rig.js';
import { filledTables } from '../../support/virtual/tables.js';

const RESERVE = [
  '--capacity-reserve-pending',
  '--capacity-reserve-timeout=1m',
  '--capacity-poll-interval=7s',
];
const LAG = '--capacity-driver-lag=30s';

/** One node with 100Gi. */
async function begin(...args) {
  const rig = new Rig().fill(1);
  const says = (answer) => (rig.answer = () => (typeof answer === 'number' ? BigInt(answer) * GI : answer));
  says(100);
  let sidecar = rig.start(...RESERVE, ...args);
  await rig.clock.advance(5000);
  const restart = async (whileDown) => {
    sidecar.kill();
    whileDown?.();
    sidecar = rig.start(...RESERVE, ...args);
    await rig.clock.advance(200);
  };
  return {
    rig,
    says,
    restart,
    shown: rig.record('fast/n0'),
    wait: (seconds) => rig.clock.advance(seconds * 1000),
  };
}

async function withVolume(...args) {
  const begun = await begin(...args);
  begun.rig.addClaim('a', '90Gi');
  await begun.wait(1);
  begun.rig.provision('a');
  return begun;
}

describe('with a driver that lags', () => {
  it('the room does not come back before the lag has passed', async () => {
    const { says, shown, wait } = await withVolume(LAG);
    await wait(29);
    says(10);
    await wait(120);
    assert.deepEqual(shown, ['100Gi', '10Gi']);
  });

  it('a reading from after the lag ends the reservation, even if it has not dropped', async () => {
    const { shown, wait } = await withVolume(LAG, '--capacity-poll-interval=8760h');
    await wait(29.9);
    assert.deepEqual(shown, ['100Gi', '10Gi']);
    await wait(0.3);
    assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi']);
  });

  it('an earlier reading that has dropped by its size ends it, and nothing is subtracted twice', async () => {
    const { says, shown, wait } = await withVolume(LAG);
    await wait(1);
    says(10);
    await wait(8);
    says(50);
    await wait(8);
    assert.deepEqual(shown, ['100Gi', '10Gi', '50Gi']);
  });

  it('one drop accounts for one volume only', async () => {
    const { rig, says, shown, wait } = await begin(LAG);
    for (const name of ['a', 'b']) rig.addClaim(name, '30Gi');
    await wait(1);
    for (const name of ['a', 'b']) rig.provision(name);
    await wait(1);
    says(70);
    await wait(20);
    says(40);
    await wait(60);
    assert.deepEqual(shown.slice(shown.indexOf('40Gi')), ['40Gi']);
  });

  it('the drop for a volume that has gone meanwhile is not taken for that of another', async () => {
    const { rig, says, shown, wait } = await withVolume(LAG);
    await wait(1);
    rig.removeClaim('a');
    rig.storage.delete('PersistentVolume', { name: 'a' });
    await wait(1);
    rig.addClaim('b', '50Gi');
    await wait(1);
    rig.provision('b');
    for (const gibibytes of [10, 100]) {
      says(gibibytes);
      await wait(8);
    }
    assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi', '50Gi', '0', '50Gi']);
  });

  it('a restart does not bring the room back either', async () => {
    const { says, restart, shown, wait } = await withVolume(LAG);
    await wait(1);
    await restart();
    await wait(25);
    says(10);
    await wait(60);
    assert.deepEqual(shown, ['100Gi', '10Gi']);
  });

  it("after a restart, the late drop for an earlier volume is not taken for a new one's", async () => {
    const { rig, says, restart, shown, wait } = await withVolume(LAG);
    await wait(1);
    await restart();
    rig.addClaim('b', '5Gi');
    await wait(10);
    says(10);
    await wait(35);
    rig.provision('b');
    await wait(20);
    assert.deepEqual(shown, ['100Gi', '10Gi', '5Gi']);
  });

  it('a claim from before a restart keeps its own drop', async () => {
    const { rig, says, restart, shown, wait } = await begin(LAG);
    rig.addClaim('a', '30Gi');
    await wait(1);
    await restart();
    rig.provision('a');
    rig.addClaim('b', '30Gi');
    await wait(10);
    rig.provision('b');
    says(70);
    await wait(25);
    assert.deepEqual(shown, ['100Gi', '70Gi', '40Gi']);
  });

  it('a drop counts even if it is in the first reading after a restart', async () => {
    const { rig, says, restart, shown, wait } = await begin(LAG);
    rig.annotate('fast', { headroom: '10Gi' });
    await wait(1);
    rig.addClaim('a', '30Gi');
    await wait(1);
    await restart(() => says('Internal'));
    rig.provision('a');
    await wait(1);
    says(70);
    await wait(60);
    assert.deepEqual(shown, ['100Gi', '90Gi', '60Gi']);
  });

  it('any event is followed by one more call once the lag has passed', async () => {
    const { rig, says, shown, wait } = await begin(
      LAG,
      '--capacity-reserve-pending=false',
      '--capacity-poll-interval=8760h',
    );
    for (const [zone, left] of [
      ['n0', 99],
      [undefined, 98],
    ]) {
      rig.addVolume(`v${left}`, zone);
      await wait(29.9);
      says(left);
      await wait(0.3);
      assert.equal(shown.at(-1), `${left}Gi`);
    }
  });

  it('by default, the first reading after the volume ends the reservation', async () => {
    const { shown, wait } = await withVolume();
    await wait(0.1);
    assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi']);
  });
});

describe('--capacity-reserve-timeout', () => {
  it('does not end a reservation whose volume exists, while GetCapacity fails', async () => {
    const { rig, says, shown, wait } = await begin();
    says('Internal');
    rig.addClaim('a', '90Gi');
    await wait(1);
    rig.provision('a');
    await wait(600);
    assert.deepEqual(shown, ['100Gi', '10Gi']);
  });

  for (const [news, tell] of Object.entries({
    'the volume': (rig) => rig.addVolume('a', 'n0'),
    'the binding': (rig) =>
      rig.storage.patch(
        'PersistentVolumeClaim',
        { namespace: NAMESPACE, name: 'a' },
        { spec: { volumeName: 'a' } },
      ),
  })) {
    it(`ends one without a volume, which holds again when ${news} is seen after all`, async () => {
      const { rig, shown, wait } = await begin(LAG);
      rig.addClaim('a', '90Gi');
      await wait(61);
      tell(rig);
      await wait(1);
      assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi', '10Gi']);
    });
  }

  it('begins anew with a restart', async () => {
    const { rig, restart, shown, wait } = await begin();
    rig.addClaim('a', '90Gi');
    await wait(61);
    await restart();
    await wait(61);
    assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi', '10Gi', '100Gi']);
  });
});

for (const answer of ['Internal', 'DeadlineExceeded']) {
  describe(`after a restart, while GetCapacity ends in ${answer}`, () => {
    it('a new claim is subtracted at once, and given back when it goes', async () => {
      const { rig, says, restart, shown, wait } = await begin();
      await restart(() => says(answer));
      rig.addClaim('a', '90Gi');
      await wait(0.1);
      assert.deepEqual(shown, ['100Gi', '10Gi']);
      rig.removeClaim('a');
      await wait(0.1);
      assert.deepEqual(shown, ['100Gi', '10Gi', '100Gi']);
    });

    it('a claim that came while the sidecar was down is subtracted', async () => {
      const { rig, says, restart, shown } = await begin();
      await restart(() => (says(answer), rig.addClaim('a', '90Gi')));
      assert.deepEqual(shown, ['100Gi', '10Gi']);
    });

    it('nothing is subtracted twice, however many restarts follow', async () => {
      const { rig, says, restart, shown, wait } = await begin();
      rig.annotate('fast', { headroom: '10Gi' });
      await wait(1);
      rig.addClaim('a', '30Gi');
      await wait(1);
      await restart(() => says(answer));
      rig.addClaim('b', '20Gi');
      await wait(1);
      await restart();
      await restart();
      says(100);
      await wait(30);
      assert.deepEqual(shown, ['100Gi', '90Gi', '60Gi', '40Gi']);
    });
  });
}

describe('a volume populator', () => {
  const id = (name) => ({ namespace: NAMESPACE, name });
  const uidOf = (rig, name) => rig.storage.get('PersistentVolumeClaim', id(name)).metadata.uid;

  for (const prefix of ['prime', 'vs-prime', 'tmp-pvc']) {
    for (const restarts of [false, true]) {
      it(`with a PVC ${prefix}-<uid> takes the room once${restarts ? ', across restarts' : ''}`, async () => {
        const { rig, says, restart, shown, wait } = await begin(LAG);
        const pause = async (seconds) => {
          await wait(1);
          if (restarts) await restart();
          await wait(seconds);
        };
        rig.addClaim('disk', '40Gi');
        await pause(1);
        const temporary = `${prefix}-${uidOf(rig, 'disk')}`;
        rig.addClaim(temporary, '40Gi');
        await pause(1);
        rig.provision(temporary);
        await pause(10);
        says(60);
        // Filling the volume takes longer than a reservation lasts.
        await pause(600);
        const claimRef = { uid: uidOf(rig, 'disk') };
        rig.storage.patch('PersistentVolume', { name: temporary }, { spec: { claimRef } });
        await pause(1);
        rig.removeClaim(temporary);
        await pause(1);
        rig.storage.patch('PersistentVolumeClaim', id('disk'), { spec: { volumeName: temporary } });
        await pause(60);
        assert.deepEqual(shown, ['100Gi', '60Gi']);
      });
    }
  }

  it('takes it once if its PVC is listed before the original', async () => {
    const { rig, restart, shown, wait } = await begin();
    await restart(() => {
      rig.addClaim('disk', '40Gi');
      rig.addClaim(`prime-${uidOf(rig, 'disk')}`, '40Gi');
      const { list } = rig.storage;
      rig.storage.list = (kind) => list.call(rig.storage, kind).reverse();
    });
    await wait(10);
    assert.deepEqual(shown, ['100Gi', '60Gi']);
  });

  it('takes more room for its scratch PVC, which is a volume of its own', async () => {
    const { rig, wait } = await begin();
    rig.addClaim('disk', '40Gi');
    for (const suffix of ['', '-scratch']) rig.addClaim(`prime-${uidOf(rig, 'disk')}${suffix}`, '40Gi');
    await wait(1);
    assert.deepEqual(rig.table(), { 'fast/n0': '20Gi' });
  });
});

describe('a restore by Velero', () => {
  it('takes the room once, because the PVC with a selector gets the volume of another', async () => {
    const { rig, says, shown, wait } = await begin();
    const target = { namespace: NAMESPACE, name: 'data' };
    const { metadata, spec } = build.claim('data', 'fast', '40Gi', 'n0');
    rig.storage.create('PersistentVolumeClaim', {
      metadata: { ...metadata, ...target },
      spec: { ...spec, selector: { matchLabels: { 'velero.io/dynamic-pv-restore': 'data' } } },
    });
    await wait(1);
    rig.addClaim('restore', '40Gi');
    await wait(1);
    says(60);
    rig.provision('restore');
    await wait(20);
    rig.removeClaim('restore');
    rig.storage.patch('PersistentVolumeClaim', target, { spec: { volumeName: 'restore' } });
    await wait(120);
    assert.deepEqual(shown, ['100Gi', '60Gi']);
  });
});

describe('a reservation that no reading can end is forgotten', () => {
  const remove = (rig, kind) =>
    rig.storage.list(kind).forEach(({ metadata }) => rig.storage.delete(kind, metadata));
  const CASES = {
    'on a standby': () => undefined,
    'when its node is deleted': (rig) => remove(rig, 'Node'),
    'when its class is deleted': (rig) => remove(rig, 'StorageClass'),
    'when the driver fails until the volume is deleted': (rig) => {
      rig.answer = () => 'Internal';
      remove(rig, 'PersistentVolumeClaim');
      remove(rig, 'PersistentVolume');
    },
  };
  for (const [title, change] of Object.entries(CASES)) {
    it(title, async () => {
      const rig = new Rig().fill(1);
      const replicas = [0, 1].map(() => rig.start(...RESERVE, LAG, '--leader-election'));
      const held = () =>
        replicas.map(({ state }) => filledTables(state.view.reservations)['sidecar.byClaim']);
      await rig.clock.advance(2000);
      rig.addClaim('a', '1');
      await rig.clock.advance(1000);
      rig.provision('a');
      await rig.clock.advance(1000);
      assert.deepEqual(held(), [1, 1]);
      change(rig);
      await rig.clock.advance(91_000);
      assert.deepEqual(held(), [undefined, undefined]);
    });
  }
});
