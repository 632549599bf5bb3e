import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

const CLAIMS = 'persistentvolumeclaims';

describe("the gate's holds", () => {
  let rig;
  const expectRoom = async (gibibytes, className) =>
    assert.equal(await rig.roomOn('a', className), gibibytes);
  const admit = async (pod, ...sizes) => {
    rig.addPod(pod, sizes);
    assert.equal(await rig.schedule(pod, 'a'), 'admitted');
  };
  const provision = async (pod, size) => {
    await admit(pod, size);
    rig.bind(`${pod}-0`);
    rig.remove('pods', pod);
  };
  /** Asserts that the last hold ends after exactly so long. */
  const expectEndAfter = async (ms) => {
    await rig.clock.advance(ms - 1);
    assert.notDeepEqual(rig.holds, []);
    await rig.clock.advance(1);
    assert.deepEqual(rig.holds, []);
  };
  beforeEach(async () => {
    rig = new GateRig({ a: '20Gi' });
    await rig.clock.advance(1000);
  });

  for (const order of [
    'bind, fall',
    'fall, bind',
    'deduct, bind, fall',
    'bind, deduct, fall',
    // The sidecar does not rewrite an object whose number stays the same, so its note stays too.
    'deduct, bind',
    'deduct, fall, bind',
    'deduct, restart, fall, bind',
  ]) {
    it(`count a volume once at every step of: ${order}`, async () => {
      const steps = {
        bind: () => rig.bind('db-0'),
        fall: () => rig.publish('a', '14Gi'),
        deduct: () => rig.publish('a', '14Gi', { deducted: ['db-0'] }),
        restart: () => rig.restart(),
      };
      await admit('db', '6Gi');
      await expectRoom(14);
      for (const step of order.split(', ')) {
        steps[step]();
        await expectRoom(14);
      }
      assert.deepEqual(rig.holds, []);
    });
  }

  it('let each byte of a fall count for one volume only', async () => {
    await provision('one', '6Gi');
    await provision('two', '6Gi');
    rig.publish('a', '14Gi');
    await expectRoom(8);
    rig.publish('a', '8Gi');
    await expectRoom(8);
    assert.deepEqual(rig.holds, []);
  });

  it('do not take a smaller fall, an earlier one or a deduction for another PVC as their own', async () => {
    rig.publish('a', '30Gi');
    await admit('slow', '6Gi');
    rig.publish('a', '29Gi');
    await expectRoom(23);
    rig.publish('a', '23Gi');
    await provision('quick', '2Gi');
    await expectRoom(21);
    await admit('named', '4Gi');
    rig.publish('a', '19Gi', { deducted: ['named-0'] });
    await expectRoom(17);
  });

  it('credit a fall to no volume that the sidecar still subtracts', async () => {
    for (const pod of ['named', 'other']) await admit(pod, '6Gi');
    rig.publish('a', '8Gi', { deducted: ['named-0'] });
    for (const claim of ['named-0', 'other-0']) rig.bind(claim);
    await expectRoom(8);
    assert.deepEqual(rig.holds, []);
  });

  it('last until every StorageClass of the pool includes the volume', async () => {
    for (const className of ['fast', 'twin'])
      rig.addClass(className, { annotations: { 'csi-capacity/pool': 'vg' } });
    rig.publish('a', '20Gi', { className: 'twin' });
    await provision('db', '6Gi');
    rig.publish('a', '14Gi');
    await expectRoom(14);
    await expectRoom(14, 'twin');
    rig.publish('a', '14Gi', { className: 'twin' });
    assert.deepEqual(rig.holds, []);
  });

  it('follow each of two objects for the same segment on its own', async () => {
    const twin = (capacity) => rig.publish('a', capacity, { metadata: { name: 'twin' } });
    twin('20Gi');
    await provision('one', '6Gi');
    await provision('two', '6Gi');
    rig.publish('a', '14Gi');
    await expectRoom(8);
    twin('14Gi');
    await expectRoom(8);
  });

  it('count a PVC that got its node without the gate', async () => {
    rig.addClaim('unasked', '6Gi', 'fast', 'a');
    await expectRoom(14);
  });

  it("count a volume populator's two PVCs as one volume, before it is made and while it is filled", async () => {
    await admit('vm', '6Gi');
    const prime = `prime-${rig.claim('vm-0').metadata.uid}`;
    rig.addClaim(prime, '6Gi', 'fast', 'a');
    await expectRoom(14);
    rig.restart();
    await expectRoom(14);
    rig.bind(prime);
    rig.publish('a', '14Gi');
    await expectRoom(14);
    await rig.clock.advance(60_000);
    rig.restart();
    await expectRoom(14);
    assert.deepEqual(rig.holds, []);
  });

  it('end 5 s after an admitted update that is never stored', async () => {
    rig.addPod('db', ['6Gi', '6Gi']);
    await rig.ask('db-0', 'a');
    await rig.clock.advance(3000);
    await expectRoom(8);
    await expectEndAfter(2000);
  });

  it("keep the room for a pod's second PVC, also over a restart, but not once the pod is deleted", async () => {
    rig.addPod('db', ['6Gi', '6Gi']);
    await rig.ask('db-0', 'a');
    rig.select('db-0', 'a');
    await rig.clock.advance(59_000);
    await expectRoom(8);
    rig.restart();
    await expectRoom(8);
    rig.remove('pods', 'db');
    await expectRoom(14);
  });

  for (const [what, step] of Object.entries({
    'the provisioner gives the PVC back': () => rig.select('db-0', undefined),
    'the PVC is deleted': () => rig.remove(CLAIMS, 'db-0'),
  })) {
    it(`end when ${what}`, async () => {
      await admit('db', '6Gi');
      step();
      assert.deepEqual(rig.holds, []);
    });
  }

  it('end when the PVC is bound to an existing PV instead', async () => {
    rig.addPod('db', ['6Gi']);
    await rig.ask('db-0', 'a');
    await expectRoom(14);
    const { metadata, spec } = rig.claim('db-0');
    rig.put(CLAIMS, { metadata, spec: { ...spec, volumeName: 'static' } });
    assert.deepEqual(rig.holds, []);
  });

  it('ignore a note on deductions that is not JSON', async () => {
    await admit('db', '6Gi');
    const annotations = { 'csi-capacity/deducted': `{"claims":["${rig.claim('db-0').metadata.uid}"` };
    rig.publish('a', '20Gi', { metadata: { name: 'fast-a', annotations } });
    await expectRoom(14);
  });

  it('give up the room of a PVC that has no volume after 5 minutes', async () => {
    await admit('db', '6Gi');
    await rig.clock.advance(299_999);
    await expectRoom(14);
    await rig.clock.advance(1);
    await expectRoom(20);
  });

  it('outlast a deleted PVC for as long as its PV exists', async () => {
    await provision('db', '6Gi');
    rig.release('db-0');
    await expectRoom(14);
    rig.remove('persistentvolumes', 'pv-db-0');
    await expectRoom(20);
  });

  it('count a restore once, since the PVC with the selector gets no volume of its own', async () => {
    const { spec, ...claim } = rig.addClaim('restored', '6Gi');
    rig.put(CLAIMS, { ...claim, spec: { ...spec, selector: { matchLabels: { restore: '1' } } } });
    rig.addPod('db', [], { claims: ['restored'] });
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
    await expectRoom(20);
    rig.addClaim('mover', '6Gi', 'fast', 'a');
    await expectRoom(14);
  });

  it('outlast their promise while the watch of PVCs is behind', async () => {
    rig.addPod('db', ['6Gi', '6Gi']);
    rig.watchDelaysMs[CLAIMS] = 40_000;
    await rig.schedule('db', 'a');
    for (let second = 0; second < 45; second++) {
      await rig.clock.advance(1000);
      await expectRoom(8);
    }
  });

  describe('when one volume is made and another deleted', () => {
    beforeEach(async () => {
      await provision('old', '6Gi');
      rig.publish('a', '14Gi');
    });
    const steps = {
      make: () => provision('new', '6Gi'),
      release: () => rig.release('old-0'),
      delete: () => rig.remove('persistentvolumes', 'pv-old-0'),
      ...Object.fromEntries([8, 14, 20].map((size) => [size, () => rig.publish('a', `${size}Gi`)])),
    };
    // Each step is followed by the room that the gate must see after it.
    for (const order of [
      'make 8, release 8, delete 14',
      'release 14, delete 14, make 14',
      'make 8, release 8, delete 14, 8 8, 14 14',
      'release 14, 20 20, make 14, delete 14, 14 14',
      'release 14, make 8, 20 8, delete 14, 14 14',
    ]) {
      it(`never offer too much, and end with the right room: ${order}`, async () => {
        for (const [step, room] of order.split(', ').map((each) => each.split(' '))) {
          await rig.clock.advance(10);
          await steps[step]();
          assert.ok((await rig.roomOn('a')) >= Number(room), `after ${step}`);
          assert.ok((await rig.roomOn('a')) <= (step === '20' ? 20 : 14), `after ${step}`);
        }
        await expectRoom(14);
        assert.deepEqual(rig.holds, []);
      });
    }

    it('do not count on the room of a retained PV at once', async () => {
      await provision('new', '6Gi');
      const volume = rig.get('persistentvolumes', 'pv-old-0');
      rig.put('persistentvolumes', { ...volume, status: { phase: 'Released' } });
      rig.remove('persistentvolumes', 'pv-old-0');
      await expectRoom(8);
    });
  });

  it('do not keep back the room of a disk that has grown', async () => {
    await provision('db', '6Gi');
    rig.publish('a', '14Gi');
    rig.publish('a', '34Gi');
    await expectRoom(34);
  });

  it('shed an error that has crept in, although volumes keep coming and going', async () => {
    await provision('job0', '6Gi');
    rig.publish('a', '14Gi');
    for (let job = 1; job < 40; job++) {
      await provision(`job${job}`, '6Gi');
      await rig.clock.advance(1000);
      rig.release(`job${job - 1}-0`);
      rig.remove('persistentvolumes', `pv-job${job - 1}-0`);
      if (job === 3) rig.publish('a', '17Gi');
      await rig.clock.advance(2000);
    }
    await expectRoom(17);
  });

  it('are found again after a restart for a volume that is too young to be in the number', async () => {
    await provision('db', '6Gi');
    await rig.clock.advance(5000);
    rig.restart();
    await expectRoom(14);
    await expectEndAfter(6000);
  });

  describe('wait for a number that does not fall', () => {
    it('for 10 s, and then hold nothing more, as it is a thin pool', async () => {
      await provision('one', '6Gi');
      await expectEndAfter(10_000);
      rig.restart();
      await provision('two', '6Gi');
      await expectRoom(20);
    });

    it('for 10 s again if a deleted PV may have hidden the fall', async () => {
      rig.addVolume('old', '2Gi', 'a');
      await provision('one', '6Gi');
      rig.remove('persistentvolumes', 'old');
      await expectEndAfter(10_000);
      await provision('two', '6Gi');
      await expectEndAfter(10_000);
    });

    it('for as long as the publisher is busy with the numbers of other nodes, up to 5 minutes', async () => {
      rig.addNode('b');
      rig.publish('b', '999Gi');
      await provision('db', '6Gi');
      for (let step = 1; step < 60; step++) {
        rig.addClaim(`other${step}`, '1Gi', 'fast', 'b');
        rig.publish('b', `${999 - step}Gi`);
        rig.bind(`other${step}`);
        await rig.clock.advance(5000);
        await expectRoom(14);
      }
      await expectEndAfter(5000);
    });

    it('for 75 s if the numbers of the StorageClass have fallen for another volume', async () => {
      await provision('one', '6Gi');
      await provision('two', '6Gi');
      rig.publish('a', '14Gi');
      await expectEndAfter(75_000);
    });

    it('for 75 s after a fall that came too late', async () => {
      await provision('one', '6Gi');
      await rig.clock.advance(40_000);
      rig.publish('a', '14Gi');
      await provision('two', '6Gi');
      await expectEndAfter(75_000);
    });

    it('for 10 s again once the StorageClass has been made anew', async () => {
      await provision('one', '6Gi');
      await rig.clock.advance(75_000);
      rig.remove('storageclasses', 'fast');
      rig.addClass('fast');
      await provision('two', '6Gi');
      await expectEndAfter(10_000);
    });

    it('for at least --driver-lag', async () => {
      rig = new GateRig({ a: '20Gi' }, { driverLagMs: 300_000 });
      await provision('one', '6Gi');
      await expectEndAfter(300_000);
    });
  });
});
