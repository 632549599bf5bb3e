import assert from 'node:assert/strict';
import { ApiError } from '../../src/kube/client/errors.ts';
import { GateRig } from './rig.js';

describe('the gate holds only room that is really being taken', () => {
  let rig;
  const expectRoom = async (gibibytes) => assert.equal(await rig.roomOn('a'), gibibytes);
  beforeEach(async () => {
    rig = new GateRig({ a: '1000Gi' });
    await rig.clock.advance(1000);
  });

  it('so none for a volume that cannot fit, alone or after the others', async () => {
    for (const [index, size] of ['500Ti', '600Gi', '600Gi'].entries())
      rig.addClaim(`copy${index}`, size, 'fast', 'a');
    await expectRoom(400);
    rig.restart();
    await expectRoom(400);
  });

  for (const [what, setUp] of Object.entries({
    'no pod waits for': () => rig.addClaim('old-0', '900Gi', 'fast', 'a'),
    'has failed': async () => {
      rig.addPod('old', ['900Gi']);
      await rig.schedule('old', 'a');
      rig.failProvisioning('old-0');
    },
  })) {
    it(`which after a restart includes a volume that would not fit beside one that ${what}`, async () => {
      await setUp();
      await rig.clock.advance(20_000);
      rig.addPod('db', ['300Gi']);
      await rig.schedule('db', 'a');
      rig.restart();
      await expectRoom(700);
    });
  }

  for (const selected of [['db-0'], ['db-1', 'db-0']]) {
    it(`which after a restart includes a pod's last PVC, if the number shows the other and ${selected} have the node`, async () => {
      rig.addPod('db', ['200Gi', '800Gi']);
      for (const claim of selected) rig.select(claim, 'a');
      rig.publish('a', '800Gi');
      rig.restart();
      await expectRoom(0);
    });
  }

  it('so none for a review of such a volume', async () => {
    rig.addPod('own', ['5000Gi']);
    for (let second = 0; second < 10; second++) {
      await rig.ask('own-0', 'a');
      await expectRoom(1000);
      await rig.clock.advance(1000);
    }
  });

  for (const [what, setUp] of Object.entries({
    'that no pod waits for': () => rig.addClaim('db-0', '900Gi', 'fast', 'a'),
    'that the provisioner has failed to make': async () => {
      rig.addPod('db', ['900Gi']);
      await rig.schedule('db', 'a');
      rig.failProvisioning('db-0');
    },
  })) {
    it(`so only for 15 s, also over a restart, for a volume ${what}`, async () => {
      await setUp();
      await rig.clock.advance(14_000);
      rig.restart();
      await expectRoom(100);
      await rig.clock.advance(1000);
      await expectRoom(1000);
      rig.restart();
      await expectRoom(1000);
    });

    it(`and again if a volume ${what} is made after all`, async () => {
      await setUp();
      await rig.clock.advance(60_000);
      rig.bind('db-0');
      await expectRoom(100);
      rig.publish('a', '100Gi');
      await expectRoom(100);
    });
  }

  for (const [what, step] of Object.entries({
    'and has no Event': () => {},
    'and whose calls time out': () => rig.failProvisioning('db-0', 'rpc error: code = DeadlineExceeded'),
    'after an attempt that failed': async () => {
      rig.failProvisioning('db-0');
      await rig.clock.advance(2000);
      rig.failProvisioning('db-0', 'rpc error: code = Aborted desc = an operation is pending');
    },
    'on its second node': async () => {
      rig.failProvisioning('db-0', 'rpc error: code = ResourceExhausted');
      rig.select('db-0', undefined);
      await rig.clock.advance(2000);
      rig.select('db-0', 'a');
    },
    'if it may not list Events': () => (rig.readFailure = new ApiError('forbidden', 403)),
  })) {
    it(`which includes a volume that is slow ${what}`, async () => {
      rig.addPod('db', ['900Gi']);
      await rig.schedule('db', 'a');
      await step();
      await rig.clock.advance(200_000);
      await expectRoom(100);
    });
  }

  for (const [what, node] of [
    ['admitted', 'a'],
    ['refused with a nomination', 'small'],
  ]) {
    it(`so for at most 25 s for a review that is ${what} again and again`, async () => {
      for (let index = 0; index < 60; index++) rig.addNode(`twin${index}`, { labels: { node: 'a' } });
      rig.addNode('small');
      rig.publish('small', '600Gi');
      rig.addPod('own', ['450Gi', '450Gi']);
      for (let second = 0; second < 60; second++) {
        await rig.ask('own-0', node);
        if (second === 0) await expectRoom(100);
        if (second > 25) await expectRoom(1000);
        await rig.clock.advance(1000);
      }
    });
  }

  it('so not for long for the second PVC of a pod that the scheduler cannot place', async () => {
    rig.addPod('db', ['1Gi', '900Gi']);
    rig.select('db-0', 'a');
    rig.recordUnschedulable('db', 'Insufficient cpu');
    await expectRoom(99);
    await rig.clock.advance(15_000);
    await expectRoom(999);
  });
});
