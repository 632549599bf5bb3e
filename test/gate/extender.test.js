import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

const TWO = ['6Gi', '6Gi'];
const passing = async (rig, pod, nodes) => (await rig.extend('filter', pod, nodes)).NodeNames;
const wokenAt = (rig, pod) => rig.get('pods', pod).metadata.annotations?.['csi-capacity/woken-at'];

/** Does as the scheduler when the extender leaves it no node. */
async function rejectEverywhere(rig, pod, nodes) {
  const { NodeNames, FailedAndUnresolvableNodes } = await rig.extend('filter', pod, nodes);
  assert.deepEqual(NodeNames, []);
  rig.recordUnschedulable(
    pod,
    `0/${nodes.length} nodes are available: ${FailedAndUnresolvableNodes[nodes[0]]}`,
  );
}

function untracked(nodes) {
  const rig = new GateRig(nodes);
  rig.turnTrackingOff();
  return rig;
}

describe("the gate's extender", () => {
  it('rejects the nodes where the volumes do not fit, counts the holds, and gives one reason for all', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi', c: '20Gi' });
    for (const pod of ['first', 'db']) rig.addPod(pod, TWO);
    await rig.schedule('first', 'b');
    const why =
      'The placement gate refused the node: PVCs db-0 and db-1 need 12Gi together, but StorageClass fast has less room there';
    assert.deepEqual(await rig.extend('filter', 'db', ['a', 'b', 'c']), {
      NodeNames: ['c'],
      FailedAndUnresolvableNodes: { a: why, b: why },
    });
    assert.equal(rig.holds.length, 2);
  });

  it('leaves the victims only on nodes with room', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi' });
    rig.addPod('db', TWO);
    assert.deepEqual(await rig.extend('preempt', 'db', ['a', 'b']), {
      NodeNameToMetaVictims: { b: { Pods: [{ UID: 'victim-on-b' }] } },
    });
    assert.deepEqual(await rig.extend('preempt', 'db', ['a']), { NodeNameToMetaVictims: {} });
  });

  for (const [what, setUp] of Object.entries({
    'with --report-only': (rig) => (rig.policy.mode = 'report-only'),
    'for a skipped scheduler': (rig) => (rig.policy.skippedSchedulers = ['default-scheduler']),
    'for a StorageClass that has opted out': (rig) =>
      rig.addClass('fast', { annotations: { 'csi-capacity/gate': 'off' } }),
    'for a PVC that it does not know': (rig) => rig.remove('persistentvolumeclaims', 'db-2'),
    'that has no object although the scheduler has seen one': (rig) =>
      rig.remove('csistoragecapacities', 'fast-a'),
    'that already has one of the volumes': (rig) => rig.select('db-0', 'a'),
  })) {
    it(`rejects no node ${what}`, async () => {
      const rig = new GateRig({ a: '10Gi' });
      rig.addPod('db', [...TWO, '6Gi']);
      setUp(rig);
      assert.deepEqual((await Promise.all([passing(rig, 'db', ['a']), rig.clock.advance(50)]))[0], ['a']);
    });
  }

  it('prefers a node with room for a driver that overcommits, but leaves the pod the others', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi' });
    rig.publish('a', '10Gi', { maximumVolumeSize: '100Gi' });
    rig.addPod('db', TWO);
    assert.deepEqual([await passing(rig, 'db', ['a', 'b']), await passing(rig, 'db', ['a'])], [['b'], ['a']]);
  });

  it('prefers it also for a replica that has no preferences of its own', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi' });
    rig.publish('a', '10Gi', { maximumVolumeSize: '100Gi' });
    rig.addPod('db', TWO, {
      labels: { app: 'db' },
      ownerReferences: [{ kind: 'StatefulSet', controller: true }],
    });
    assert.deepEqual(await passing(rig, 'db', ['a', 'b']), ['b']);
  });

  it("with tracking off, applies the scheduler's own rule, as the webhook does", async () => {
    const rig = untracked({ small: '5Gi', capped: '50Gi', good: '6Gi' });
    rig.publish('capped', '50Gi', { maximumVolumeSize: '5Gi' });
    rig.addNode('bare');
    rig.addPod('db', ['6Gi']);
    assert.deepEqual(await passing(rig, 'db', ['small', 'capped', 'bare', 'good']), ['good']);
    for (const node of ['small', 'capped', 'bare', 'small', 'bare'])
      assert.match(await rig.schedule('db', node), /refused/);
    rig.addClass('fast');
    assert.deepEqual(await passing(rig, 'db', ['small', 'bare']), ['small', 'bare']);
  });

  describe('scores the nodes', () => {
    const NODES = { small: '10Gi', medium: '100Gi', large: '1000Gi' };
    const scores = async (rig, nodes = Object.keys(NODES)) => {
      const reply = await rig.extend('prioritize', 'db', nodes);
      assert.deepEqual(
        reply.map(({ Host }) => Host),
        nodes,
      );
      return reply.map(({ Score }) => Score);
    };

    it('by the share of the free space that is left, and tells them apart for a small volume too', async () => {
      const rig = untracked(NODES);
      rig.addPod('db', ['4Gi', '4Gi']);
      assert.deepEqual(await scores(rig), [2, 9, 10]);
      rig.addPod('db', ['1Gi']);
      assert.deepEqual(await scores(rig, [...Object.keys(NODES), 'unknown']), [9, 9, 10, 0]);
    });

    it('after the holds', async () => {
      const rig = untracked(NODES);
      rig.addPod('first', ['980Gi']);
      await rig.schedule('first', 'large');
      rig.addPod('db', ['10Gi']);
      assert.deepEqual(await scores(rig), [1, 10, 6]);
    });

    it('equally with tracking on, and not at all with --report-only', async () => {
      const rig = new GateRig(NODES);
      rig.addPod('db', TWO);
      assert.deepEqual(await scores(rig), [10, 10, 10]);
      rig.policy.mode = 'report-only';
      assert.deepEqual(await rig.extend('prioritize', 'db', ['small']), []);
    });
  });

  describe('leaves no pod forgotten', () => {
    const small = Array.from({ length: 100 }, (_, index) => `small${index}`);
    const withRoomy = (...roomy) =>
      untracked(
        Object.fromEntries([...small.map((node) => [node, '10Gi']), ...roomy.map((node) => [node, '20Gi'])]),
      );

    it("whose node is not in the scheduler's sample", async () => {
      const rig = withRoomy('large');
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', small);
      await rig.clock.advance(200);
      assert.equal(await rig.nominationOf('db'), 'large');
      assert.ok(wokenAt(rig, 'db'));
    });

    it('but does not send it to a node that the scheduler has just looked at', async () => {
      const rig = withRoomy('busy');
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', small.slice(1));
      await rig.clock.advance(60_000);
      assert.equal(await rig.nominationOf('db'), undefined);
    });

    it('nor to a node where the scheduler has found nothing to preempt', async () => {
      const rig = withRoomy('busy');
      rig.addPod('db', TWO);
      assert.deepEqual(await rig.extend('preempt', 'db', small.slice(1)), { NodeNameToMetaVictims: {} });
      rig.recordUnschedulable('db');
      await rig.clock.advance(60_000);
      assert.equal(await rig.nominationOf('db'), undefined);
    });

    it('whose only node was busy at first, and tries that node less and less often', async () => {
      const rig = withRoomy('large');
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', small);
      const seconds = [];
      for (let second = 1; second <= 600; second++) {
        await rig.clock.advance(1000);
        if (!(await rig.nominationOf('db'))) continue;
        seconds.push(second);
        await rejectEverywhere(rig, 'db', small);
      }
      assert.deepEqual(seconds, [1, 22, 63, 148, 238, 318, 398, 478, 558]);
    });

    it('and slows down when one nominated node after another is busy', async () => {
      const rig = withRoomy(...Array.from({ length: 50 }, (_, index) => `busy${index}`));
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', small);
      const tried = [];
      for (let second = 0; second < 120; second++) {
        await rig.clock.advance(1000);
        const node = await rig.nominationOf('db');
        if (!node) continue;
        tried.push(node);
        await rejectEverywhere(rig, 'db', small);
      }
      assert.ok(tried.length > 3 && tried.length < 10, tried.join());
      assert.equal(new Set(tried).size, tried.length);
    });

    it('but leaves a pod alone that has preempted on the node that the gate chose', async () => {
      const rig = untracked({ small: '10Gi', c: '10Gi', d: '10Gi' });
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', ['small']);
      rig.publish('c', '13Gi');
      await rig.clock.advance(200);
      assert.equal(await rig.nominationOf('db'), 'c');
      await rig.extend('filter', 'db', ['small']);
      await rig.extend('preempt', 'db', ['c', 'd']);
      rig.recordUnschedulable('db', 'preempted', 'c');
      await rig.extend('filter', 'db', ['small']);
      assert.equal(await rig.roomOn('c'), 1);
      rig.publish('d', '13Gi');
      await rig.clock.advance(60_000);
      assert.deepEqual([await rig.nominationOf('db'), await rig.roomOn('d')], ['c', 13]);
    });

    for (const restarts of [false, true]) {
      it(`when a hold ends${restarts ? ', after a restart' : ''}`, async () => {
        const rig = untracked({ a: '20Gi' });
        for (const pod of ['first', 'db']) rig.addPod(pod, TWO);
        await rig.schedule('first', 'a');
        await rejectEverywhere(rig, 'db', ['a']);
        if (restarts) rig.restart();
        await rig.clock.advance(5000);
        assert.equal(await rig.nominationOf('db'), undefined);
        for (const claim of ['first-0', 'first-1']) rig.remove('persistentvolumeclaims', claim);
        await rig.clock.advance(200);
        assert.equal(await rig.nominationOf('db'), 'a');
      });
    }

    for (const [what, spec, message] of [
      ['that may not preempt', { preemptionPolicy: 'Never' }, 'Insufficient cpu'],
      ['for which the scheduler found no victim', {}, 'preemption: no candidate node for preemption'],
      ['that the scheduler has yet to try again', {}, undefined],
    ]) {
      it(`${what}, if a restart finds the gate's nomination on it`, async () => {
        const rig = untracked({ small: '10Gi', busy: '10Gi', later: '10Gi' });
        rig.addPod('db', TWO, spec);
        await rejectEverywhere(rig, 'db', ['small']);
        rig.publish('busy', '13Gi');
        await rig.clock.advance(200);
        assert.equal(await rig.nominationOf('db'), 'busy');
        rig.stop();
        if (message) rig.recordUnschedulable('db', message, 'busy');
        rig.restart();
        await rig.clock.advance(16_000);
        rig.publish('later', '13Gi');
        await rig.clock.advance(200);
        assert.equal(await rig.nominationOf('db'), 'later');
      });
    }

    it('that has one volume, and may soon try its luck', async () => {
      const rig = untracked({ a: '10Gi' });
      for (const pod of ['first', 'db']) rig.addPod(pod, ['6Gi']);
      await rig.schedule('first', 'a');
      await rejectEverywhere(rig, 'db', ['a']);
      await rig.clock.advance(20_000);
      assert.equal(wokenAt(rig, 'db'), undefined);
      rig.bind('first-0');
      await rig.clock.advance(2000);
      assert.ok(wokenAt(rig, 'db'));
      assert.deepEqual(await passing(rig, 'db', ['a']), ['a']);
    });

    it('when its StorageClass turns out to be thin', async () => {
      const rig = untracked({ a: '10Gi' });
      rig.addPod('db', TWO);
      await rejectEverywhere(rig, 'db', ['a']);
      rig.addClaim('other', '1Gi', 'fast', 'a');
      rig.bind('other');
      await rig.clock.advance(10_000);
      assert.ok(wokenAt(rig, 'db'));
      assert.deepEqual(await passing(rig, 'db', ['a']), ['a']);
    });
  });
});
