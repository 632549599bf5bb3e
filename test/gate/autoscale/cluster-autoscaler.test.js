// The gate orders a node only if the lack of storage stops the pod, and when the autoscaler would act for a lack of CPU.
import assert from 'node:assert/strict';
import { failed, MINUTE, OrderRig } from './rig.js';

const CILIUM = { key: 'node.cilium.io/agent-not-ready', effect: 'NoSchedule' };
const isPriorityClass = ({ resource }) => resource === 'priorityclasses';

function withFullNode(settings) {
  const rig = new OrderRig(settings);
  rig.addFullNode('s0', 'small');
  return rig;
}

/** Declines the placeholders of these pools for so long, as an autoscaler that looks every 10 s. */
async function declineFor(rig, ms, pools) {
  for (let passed = 0; passed < ms; passed += 10_000) {
    for (const each of rig.pending) if (pools.includes(each.spec.nodeSelector.pool)) rig.decline(each);
    await rig.settle(10_000);
  }
}

describe("by the cluster autoscaler's rules, the gate", () => {
  for (const [recovers, isStuck] of [
    ['small', 'large'],
    ['large', 'small'],
  ]) {
    it(`returns to the pool ${recovers} after its back-off, while ${isStuck} is at its maximum`, async () => {
      const rig = withFullNode({ declared: 'large=25Gi' });
      rig.addPod('pod', ['6Gi']);
      await rig.start();
      await declineFor(rig, 5 * MINUTE, ['small', 'large']);
      await declineFor(rig, 2 * MINUTE, [isStuck]);
      assert.deepEqual(rig.ordered, [recovers]);
      assert.ok(rig.creates <= 14, `${rig.creates} placeholders in 7 minutes`);
    });
  }

  it('keeps a declined placeholder that the autoscaler has accepted since', async () => {
    const rig = withFullNode({ declared: 'large=25Gi' });
    rig.addPod('pod', ['6Gi']);
    await rig.start();
    await declineFor(rig, 40_000, ['small', 'large']);
    const { creates } = rig;
    rig.answer('cluster-autoscaler', 'TriggeredScaleUp', 'pod triggered scale-up');
    await rig.settle(5 * MINUTE);
    assert.deepEqual([rig.creates, rig.ordered], [creates, ['small']]);
  });

  // prettier-ignore
  for (const [title, message, hasFullNode, expected] of [
    ['that Volcano holds in its queue', 'pod group is not ready, 4 Pending, 4 minAvailable; Pending: 4 Unschedulable', true, 0],
    ['that wait for the rest of their gang', '0/3 nodes are available: pre-filter pod pod0 cannot find enough sibling pods, current pods number: 4, minMember of group: 5. preemption: 0/3 nodes are available: 3 Preemption is not helpful for scheduling.', true, 0],
    ['that lack only CPU', '0/2 nodes are available: 2 Insufficient cpu.', false, 0],
    ['that lack CPU where there is storage', '0/3 nodes are available: 1 node(s) did not have enough free storage, 2 Insufficient cpu.', true, 2],
    ['that lack CPU, if the autoscaler may take a full node as its model', '0/3 nodes are available: 3 Insufficient cpu.', true, 2],
  ]) {
    it(`orders ${expected} nodes for four pods ${title}`, async () => {
      const rig = hasFullNode ? withFullNode() : new OrderRig();
      for (const name of ['s1', 's2']) rig.addNode(name, 'small', { free: '10Gi' });
      rig.addPods(4, ['5Gi'], failed('Unschedulable', message));
      await rig.start(3 * MINUTE);
      assert.equal(rig.creates, expected);
    });
  }

  it('orders a node for the part of a gang that lacks room', async () => {
    const rig = new OrderRig();
    rig.addNode('s1', 'small', { free: '10Gi' });
    rig.addPods(4, ['5Gi'], failed('Unschedulable', 'pod group is not ready, 4 Pending, 4 minAvailable'));
    await rig.start(3 * MINUTE);
    assert.equal(rig.creates, 1);
  });

  for (const [delay, early] of [
    ['2m', 0],
    ['soon', 1],
  ]) {
    it(`has ordered ${early} nodes after a minute for a pod whose scale-up delay is "${delay}"`, async () => {
      const rig = await withFullNode().start();
      const annotations = { 'cluster-autoscaler.kubernetes.io/pod-scale-up-delay': delay };
      rig.addPod('pod', ['6Gi'], { annotations });
      await rig.settle(MINUTE);
      assert.equal(rig.creates, early);
      await rig.settle(2 * MINUTE);
      assert.equal(rig.creates, 1);
    });
  }

  it("has a placeholder tolerate the start-up taints that are well known, its driver's, or on a node", async () => {
    const own = { key: 'startup-taint.cluster-autoscaler.kubernetes.io/disks', effect: 'NoSchedule' };
    const rig = withFullNode();
    rig.addFullNode('s1', 'small', { taints: [own, { key: 'dedicated', effect: 'NoSchedule' }] });
    rig.addPod('pod', ['6Gi']);
    const keys = (await rig.start()).pending[0].spec.tolerations.map(({ key }) => key);
    for (const key of [CILIUM.key, 'csi.example.com/agent-not-ready', own.key])
      assert.ok(keys.includes(key), key);
    assert.ok(!keys.includes('dedicated'));
  });

  it('waits while the first node of a pool has a start-up taint', async () => {
    const rig = new OrderRig({ declared: 'small=10Gi' });
    rig.addPod('pod', ['6Gi']);
    await rig.start();
    rig.deliver('new', { free: '10Gi', taints: [CILIUM] });
    await rig.settle(3 * MINUTE);
    assert.deepEqual([rig.creates, rig.reasonsOf('pod')], [1, ['NodeOrdered']]);
  });

  for (const [priority, expected] of [
    [undefined, 0],
    [-5, -5],
    [1000, 1000],
    [2_000_000_000, 1_000_000_000],
  ]) {
    it(`gives the placeholder of a pod with the priority ${priority} a PriorityClass of ${expected} that never preempts`, async () => {
      const rig = withFullNode();
      rig.addPod('pod', ['6Gi'], { priority });
      const { priorityClassName: name } = (await rig.start()).pending[0].spec;
      const { value, preemptionPolicy, globalDefault } = rig.storage.get('PriorityClass', { name });
      assert.deepEqual([value, preemptionPolicy, globalDefault], [expected, 'Never', undefined]);
    });
  }

  it('orders without a priority if it may not make a PriorityClass', async () => {
    const rig = withFullNode();
    Object.assign(rig.network, { fault: 403, isAffected: isPriorityClass });
    rig.addPod('pod', ['6Gi'], { priority: 1000 });
    await rig.start(5 * MINUTE);
    assert.deepEqual(
      [
        rig.creates,
        rig.pending[0].spec.priorityClassName,
        rig.network.requests.filter(isPriorityClass).length,
      ],
      [1, undefined, 1],
    );
  });

  it('orders no second node for a pod because a larger, expendable one waits too', async () => {
    const rig = withFullNode();
    rig.addPod('low', ['7Gi']);
    rig.addPod('high', ['6Gi'], { priority: 1000 });
    await rig.start();
    rig.answer(
      'cluster-autoscaler',
      'TriggeredScaleUp',
      '',
      rig.pending.find(({ spec }) => spec.priority > 0),
    );
    await rig.settle(3 * MINUTE);
    assert.equal(rig.creates, 2);
  });

  for (const [title, settings, size] of [
    ['on the same node', {}, '3Gi'],
    ['under --max-placeholders', { maxPlaceholders: 1 }, '7Gi'],
  ]) {
    it(`does not leave a pod waiting ${title} behind one that the autoscaler finds expendable`, async () => {
      const rig = withFullNode(settings);
      rig.addPod('low', ['6Gi']);
      await rig.start();
      rig.addPod('high', [size], { priority: 1000 });
      await rig.settle(MINUTE);
      assert.deepEqual(
        rig.pending.map(({ spec }) => spec.priority),
        [1000],
      );
    });
  }
});
