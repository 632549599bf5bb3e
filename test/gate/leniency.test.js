// Where a refusal would do more harm than letting the pod through.
import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

const TWO = ['6Gi', '6Gi'];
const provision = async (rig, pod, size, node = 'a') => {
  rig.addPod(pod, [size]);
  assert.equal(await rig.schedule(pod, node), 'admitted');
  rig.bind(`${pod}-0`);
  rig.remove('pods', pod);
};
const stepsAside = async (rig) => {
  await rig.clock.advance(0);
  const text = await rig.gate.metrics.render(true, [], 0, 0);
  const counted = [...text.matchAll(/stepped_aside_total\{reason="(\w+)"\} ([1-9]\d*)/g)];
  return {
    events: rig.events.map(({ reason, involvedObject }) => `${reason} ${involvedObject.name}`),
    reasons: Object.fromEntries(counted.map(([, reason, count]) => [reason, Number(count)])),
  };
};

describe('the gate steps aside', () => {
  it('for a pod that preempts a second time', async () => {
    const rig = new GateRig({ a: '10Gi' });
    rig.addPod('db', TWO);
    rig.recordUnschedulable('db', 'Insufficient cpu', 'a');
    rig.recordUnschedulable('db', 'Insufficient cpu, and the victim is still terminating', 'a');
    assert.match(await rig.schedule('db', 'a'), /refused/);
    assert.match(await rig.schedule('db', 'a'), /refused/);
    rig.recordUnschedulable('db', 'Insufficient cpu', 'a');
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
    assert.deepEqual(await stepsAside(rig), { events: ['GateSteppedAside db'], reasons: { preempts: 1 } });
    assert.match(rig.events[0].message, /need 12Gi together.*preempted other pods twice/);
  });

  it('but not for a pod that the scheduler only nominates on its way to binding it', async () => {
    const rig = new GateRig({ a: '10Gi' });
    rig.addPod('db', TWO);
    for (let round = 0; round < 3; round++) {
      rig.recordUnschedulable('db', 'Insufficient cpu');
      rig.recordUnschedulable('db', 'Insufficient cpu', 'a');
      assert.match(await rig.schedule('db', 'a'), /refused/);
    }
  });

  describe('when too many pods are waiting', () => {
    const full = async (nodes) => {
      const rig = new GateRig({ a: '10Gi', ...nodes }, { maxWaitingPods: 2 });
      for (const pod of ['one', 'two']) {
        rig.addPod(pod, ['9Gi', '9Gi', '9Gi']);
        assert.match(await rig.schedule(pod, 'a'), /No other node/);
      }
      for (const pod of ['three', 'four']) rig.addPod(pod, TWO);
      return rig;
    };

    it('and those keep their places, also over a restart', async () => {
      const rig = await full();
      rig.restart();
      for (const pod of ['three', 'four']) assert.equal(await rig.schedule(pod, 'a'), 'admitted');
      assert.match(await rig.schedule('one', 'a'), /refused/);
      assert.deepEqual((await stepsAside(rig)).reasons, { too_many_waiting: 2 });
    });

    it('until one of them is gone, or no longer retried', async () => {
      const rig = await full();
      rig.remove('pods', 'one');
      rig.recordUnschedulable('two');
      for (const pod of ['three', 'four']) assert.match(await rig.schedule(pod, 'a'), /refused/);
    });

    it('but still sends a pod to a node with room', async () => {
      const rig = await full({ b: '24Gi' });
      for (const pod of ['three', 'four']) assert.match(await rig.schedule(pod, 'a'), /Node b has room/);
    });

    it("but not into room that is held for another pod's volumes", async () => {
      const rig = await full({ b: '13Gi' });
      assert.equal(await rig.schedule('three', 'b'), 'admitted');
      assert.match(await rig.schedule('four', 'b'), /refused/);
      // That refusal has not won the pod a place among those that wait.
      assert.equal(await rig.schedule('four', 'a'), 'admitted');
    });
  });

  it('for the pods of a scheduler that does not retry, but counts their volumes', async () => {
    const rig = new GateRig({ a: '10Gi' });
    rig.addPod('db', ['6Gi', '3Gi', '6Gi'], { schedulerName: 'yunikorn' });
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
    assert.equal(await rig.roomOn('a'), 1);
  });
});

describe('the gate lets a pod try', () => {
  it('whose volumes are larger than the free space of a driver that offers larger ones', async () => {
    for (const sizes of [['50Gi'], ['30Gi', '30Gi']]) {
      const rig = new GateRig({ a: '40Gi' });
      rig.publish('a', '40Gi', { maximumVolumeSize: '100Gi' });
      rig.addPod('db', sizes);
      assert.equal(await rig.schedule('db', 'a'), 'admitted');
    }
  });

  it('but not if that driver has shown that it runs out, and the pod has two volumes', async () => {
    const rig = new GateRig({ a: '40Gi' });
    await provision(rig, 'first', '5Gi');
    rig.publish('a', '35Gi', { maximumVolumeSize: '100Gi' });
    rig.addPod('db', ['30Gi', '30Gi']);
    rig.addPod('single', ['50Gi']);
    assert.match(await rig.schedule('db', 'a'), /refused/);
    assert.equal(await rig.schedule('single', 'a'), 'admitted');
  });

  it('in a thin pool, after a few tries of nodes where its volumes would fit', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi', c: '20Gi', d: '20Gi', e: '20Gi' });
    await provision(rig, 'first', '5Gi');
    await rig.clock.advance(10_000);
    rig.addPod('db', TWO);
    for (let round = 0; round < 3; round++) {
      assert.match(await rig.schedule('db', 'a'), /has room/);
      await rig.nominationOf('db');
    }
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
  });

  describe('that has one new volume', () => {
    let rig;
    beforeEach(async () => {
      rig = new GateRig({ a: '10Gi' }, { driverLagMs: 600_000 });
      for (const pod of ['first', 'second']) rig.addPod(pod, ['6Gi']);
      await rig.schedule('first', 'a');
      assert.match(await rig.schedule('second', 'a'), /refused/);
    });

    it('2 s after the volume that took the room was made', async () => {
      rig.bind('first-0');
      assert.match(await rig.schedule('second', 'a'), /refused/);
      await rig.clock.advance(2000);
      assert.equal(await rig.schedule('second', 'a'), 'admitted');
    });

    it('after 30 s, if that volume is still not made', async () => {
      await rig.clock.advance(29_999);
      assert.match(await rig.schedule('second', 'a'), /refused/);
      await rig.clock.advance(1);
      assert.equal(await rig.schedule('second', 'a'), 'admitted');
    });

    it("after three refusals, if the scheduler keeps seeing more room than the gate's watch", async () => {
      rig.publish('a', '1Gi');
      for (let round = 0; round < 2; round++) assert.match(await rig.schedule('second', 'a'), /only 1Gi/);
      assert.equal(await rig.schedule('second', 'a'), 'admitted');
    });
  });
});

describe('the gate gives freed room', () => {
  const waiting = async (priorities, cpus = {}) => {
    const rig = new GateRig({ a: '6Gi' });
    for (const [pod, priority] of Object.entries(priorities)) {
      rig.addPod(pod, TWO, { priority, containers: [{ resources: { requests: { cpu: cpus[pod] } } }] });
      await rig.schedule(pod, 'a');
      await rig.clock.advance(1000);
    }
    rig.publish('a', '13Gi');
    return rig;
  };

  it('to the waiting pod of the highest priority, before its retry', async () => {
    const rig = await waiting({ low: 1, high: 9, later: 9 });
    rig.addPod('job', ['7Gi']);
    for (const pod of ['job', 'low', 'later']) assert.match(await rig.schedule(pod, 'a'), /refused/);
    assert.equal(await rig.nominationOf('high'), 'a');
    assert.equal(await rig.schedule('high', 'a'), 'admitted');
  });

  it('to a newcomer of a still higher priority', async () => {
    const rig = await waiting({ low: 1 });
    await rig.clock.advance(1000);
    rig.addPod('urgent', TWO, { priority: 9 });
    assert.equal(await rig.schedule('urgent', 'a'), 'admitted');
    assert.match(await rig.schedule('low', 'a'), /refused/);
  });

  it('to the next pod if the first cannot use the node, or never comes', async () => {
    const rig = await waiting({ busy: 9, gone: 5, low: 1 }, { busy: '6', gone: '2' });
    await rig.clock.advance(1000);
    assert.equal(await rig.nominationOf('busy'), 'a');
    rig.recordUnschedulable('busy', 'Insufficient cpu');
    await rig.clock.advance(1000);
    assert.equal(await rig.nominationOf('gone'), 'a');
    await rig.clock.advance(16_000);
    assert.equal(await rig.schedule('low', 'a'), 'admitted');
  });
});

describe('the gate, when a watch fails', () => {
  it('gives up after a minute, and not if the watch has come back', async () => {
    const rig = new GateRig();
    const { failed, recovered } = rig.watcherOf('pods');
    failed.emit();
    await rig.clock.advance(59_000);
    failed.emit();
    assert.equal(rig.gate.watches.hasFailedTooLong, false);
    await rig.clock.advance(2000);
    assert.equal(rig.gate.watches.hasFailedTooLong, true);
    recovered.emit();
    assert.equal(rig.gate.watches.hasFailedTooLong, false);
  });

  it('has kube-scheduler try an unknown pod again, but lets other senders through', async () => {
    const rig = new GateRig({ a: '10Gi' }, { watchDelaysMs: { pods: 60_000 } });
    rig.readFailure = new Error('the server is restarting');
    rig.watcherOf('pods').failed.emit();
    rig.addPod('db', TWO);
    const asked = ['system:kube-scheduler', 'someone'].map((username) =>
      rig.ask('db-0', 'a', { userInfo: { username } }),
    );
    const claim = rig.claim('db-0');
    rig.put('persistentvolumeclaims', {
      ...claim,
      metadata: { ...claim.metadata, managedFields: [{ manager: 'kube-scheduler' }] },
    });
    asked.push(rig.ask('db-0', 'a', { userInfo: { username: 'a second scheduler' } }));
    await rig.clock.advance(1000);
    assert.deepEqual(
      (await Promise.all(asked)).map(({ outcome }) => outcome),
      ['refused', 'not_judged', 'refused'],
    );
  });
});
