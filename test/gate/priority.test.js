// Priority works as it does for CPU, and one tenant's trouble stays its own.
import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

const TWO = ['6Gi', '6Gi'];
const NO_STORAGE = '0/1 nodes are available: 1 node(s) did not have enough free storage.';

describe('the gate saves up freed room', () => {
  let rig, free, jobs;
  const endJob = async (index) => {
    rig.release(`job${index}`);
    rig.remove('persistentvolumes', `pv-job${index}`);
    rig.publish('a', `${(free += 3)}Gi`);
    await rig.clock.advance(1000);
  };
  const admitsJob = async (spec) => {
    const name = `late${jobs++}`;
    rig.addPod(name, ['3Gi'], spec);
    const { outcome } = await rig.ask(`${name}-0`, 'a', { dryRun: true });
    rig.remove('pods', name);
    return outcome === 'admitted';
  };
  const waitFor = (sizes, spec) => {
    rig.addPod('db', sizes, { priority: 9, ...spec });
    rig.recordUnschedulable('db', NO_STORAGE);
  };
  beforeEach(async () => {
    [rig, free, jobs] = [new GateRig({ a: '18Gi' }), 0, 0];
    for (let index = 0; index < 6; index++) {
      rig.addClaim(`job${index}`, '3Gi', 'fast', 'a');
      rig.bind(`job${index}`);
    }
    rig.publish('a', '0');
  });

  it('for a pod with two PVCs, as long as the room keeps growing', async () => {
    waitFor(TWO);
    for (let index = 0; index < 4; index++) {
      await endJob(index);
      await rig.clock.advance(25_000);
      assert.equal(await admitsJob(), false, `after job ${index}`);
    }
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
  });

  it('but not against a pod of a higher priority', async () => {
    waitFor(TWO);
    for (const index of [0, 1]) await endJob(index);
    assert.equal(await admitsJob({ priority: 10 }), true);
  });

  it('and against an equal only the room for whole PVCs, which it would have taken without the gate', async () => {
    waitFor(TWO);
    const admitted = [];
    for (const index of [0, 1, 2]) {
      await endJob(index);
      admitted.push(await admitsJob({ priority: 9 }));
    }
    assert.deepEqual(admitted, [true, false, true]);
  });

  it('and gives it back 30 s after it has last grown', async () => {
    waitFor(TWO);
    for (const index of [0, 1]) await endJob(index);
    assert.match(await rig.schedule('db', 'a'), /refused/);
    await rig.clock.advance(28_000);
    assert.equal(await admitsJob(), false);
    await rig.clock.advance(2000);
    assert.equal(await admitsJob(), true);
    await endJob(2);
    assert.equal(await rig.roomOn('a'), 3);
  });

  it('and only twice on a node that the pod does not take when there is enough', async () => {
    waitFor(['3Gi', '3Gi']);
    const kept = [];
    for (let round = 0; round < 4; round++) {
      for (const room of ['3Gi', '6Gi']) {
        rig.publish('a', room);
        await rig.clock.advance(1000);
      }
      kept.push(!(await admitsJob()));
      await rig.clock.advance(200_000);
      rig.publish('a', '0');
    }
    assert.deepEqual(kept, [true, true, false, false]);
  });

  for (const [what, sizes, spec] of [
    ['that would not fit on the empty node', ['10Gi', '10Gi']],
    ['that may not use the node', TWO, { nodeSelector: { node: 'b' } }],
    ['with one PVC, for which the scheduler saves nothing either', ['12Gi']],
  ]) {
    it(`but not for a pod ${what}`, async () => {
      rig.addClaim('never-made', '500Gi', 'fast', 'a');
      waitFor(sizes, spec);
      await endJob(0);
      assert.equal(await admitsJob(), true);
    });
  }
});

describe('the limit on waiting pods', () => {
  let rig;
  const waits = async (pod, spec, sizes = TWO) => {
    if (!rig.get('pods', pod)) rig.addPod(pod, sizes, spec);
    await rig.clock.advance(1000);
    const { outcome, message } = await rig.ask(`${pod}-0`, 'a');
    if (outcome === 'refused') rig.recordRefusal(pod, message);
    else rig.remove('pods', pod);
    return outcome === 'refused';
  };
  const waitAll = async (pods, ...rest) => {
    const answers = [];
    for (const pod of pods) answers.push(await waits(pod, ...rest));
    return answers;
  };
  const FIRST = ['one', 'two', 'three', 'four'];
  beforeEach(async () => {
    rig = new GateRig({ a: '10Gi' }, { maxWaitingPods: 4 });
    rig.addClass('other');
    rig.publish('a', '10Gi', { className: 'other' });
    assert.deepEqual(await waitAll([...FIRST, 'five'], { priority: 1 }), [true, true, true, true, false]);
  });

  it('gives a place to a pod of a higher priority, in place of the newest', async () => {
    assert.equal(await waits('urgent', { priority: 9 }), true);
    assert.deepEqual(await waitAll([...FIRST, 'urgent']), [true, true, true, false, true]);
  });

  for (const [what, spec, sizes] of [
    ['namespace', { priority: 1, namespace: 'other' }, TWO],
    ['StorageClass', { priority: 1 }, TWO.map((size) => [size, 'other'])],
  ]) {
    it(`is shared evenly with another ${what}`, async () => {
      assert.deepEqual(await waitAll(['x', 'y', 'z'], spec, sizes), [true, true, false]);
      assert.deepEqual(await waitAll(FIRST), [true, true, false, false]);
    });
  }

  it('leaves one place to a namespace whose pods have a lower priority', async () => {
    assert.deepEqual(await waitAll(['x', 'y'], { namespace: 'other' }), [true, false]);
  });
});

describe('a pod that could preempt', () => {
  const full = Array.from({ length: 100 }, (_, index) => `full${index}`);
  const candidatesLeft = async (rig, pod, nodes) => {
    const [reply] = await Promise.all([rig.extend('preempt', pod, nodes), rig.clock.advance(50)]);
    return Object.keys(reply.NodeNameToMetaVictims);
  };
  /** Does as the scheduler whose sample has no room, and which finds victims on the node `busy`. */
  const attempt = async (rig) => {
    await rig.extend('filter', 'db', full);
    const [node] = await candidatesLeft(rig, 'db', ['busy']);
    const why = node ? '' : 'preemption: no candidate node for preemption';
    rig.recordUnschedulable(
      'db',
      `The placement gate refused the node. ${why}`,
      node ?? (await rig.nominationOf('db')),
    );
    await rig.clock.advance(1200);
    return { hasPreempted: node !== undefined, node: await rig.nominationOf('db') };
  };
  const withRoomy = (...roomy) => {
    const sizes = [...full.map((node) => [node, '10Gi']), ...roomy.map((node) => [node, '20Gi'])];
    const rig = new GateRig(Object.fromEntries(sizes));
    rig.addPod('db', TWO, { priority: 9 });
    return rig;
  };

  it("first tries the nodes with room that the scheduler's sample has missed", async () => {
    const rig = withRoomy('busy', 'unseen');
    assert.deepEqual(await attempt(rig), { hasPreempted: false, node: 'unseen' });
    assert.deepEqual(await attempt(rig), { hasPreempted: true, node: 'busy' });
  });

  it('tries them only until the scheduler has had time to see every node', async () => {
    const rig = withRoomy('busy', ...Array.from({ length: 50 }, (_, index) => `unseen${index}`));
    let attempts = 1;
    while (!(await attempt(rig)).hasPreempted) assert.ok(attempts++ < 10);
    assert.equal(attempts, 5);
  });

  it('preempts at once if the scheduler has seen every node', async () => {
    const rig = withRoomy('busy', 'unseen');
    await rig.extend('filter', 'db', full.slice(1));
    assert.deepEqual(await candidatesLeft(rig, 'db', ['busy']), ['busy']);
  });

  for (const delayMs of [0, 20, 500]) {
    it(`has the room for itself, although the gate sees its nomination after ${delayMs} ms`, async () => {
      const rig = new GateRig({ a: '13Gi', b: '13Gi' });
      for (const pod of ['one', 'two']) rig.addPod(pod, TWO, { priority: 9 });
      rig.watchDelaysMs.pods = delayMs;
      assert.deepEqual(await candidatesLeft(rig, 'one', ['a', 'b']), ['a', 'b']);
      rig.recordUnschedulable('one', 'Insufficient cpu', 'a');
      assert.deepEqual(await candidatesLeft(rig, 'two', ['a', 'b']), delayMs < 50 ? ['b'] : []);
      await rig.clock.advance(120_000);
      rig.restart();
      assert.deepEqual(await candidatesLeft(rig, 'two', ['a', 'b']), ['b']);
    });
  }

  it('does not wait long for another that keeps asking and evicts nobody', async () => {
    const rig = new GateRig({ a: '13Gi' });
    for (const pod of ['idle', 'db']) rig.addPod(pod, TWO, { priority: 9 });
    for (let call = 0; call < 10; call++) {
      await candidatesLeft(rig, 'idle', ['a']);
      await rig.clock.advance(500);
    }
    assert.deepEqual(await candidatesLeft(rig, 'db', ['a']), ['a']);
  });

  it('gives the room back when the scheduler takes its nomination away', async () => {
    const rig = new GateRig({ a: '13Gi' });
    rig.addPod('db', TWO);
    rig.recordUnschedulable('db', 'Insufficient cpu', 'a');
    assert.equal(await rig.roomOn('a'), 1);
    rig.recordUnschedulable('db', 'Insufficient cpu');
    assert.equal(await rig.roomOn('a'), 13);
  });
});
