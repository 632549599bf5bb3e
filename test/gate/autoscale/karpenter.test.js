// What is different when the gate orders nodes from Karpenter.
import assert from 'node:assert/strict';
import { formatTerm, matches } from '../../../src/kube/selectors.ts';
import { failed, HOSTNAME, MINUTE, OrderRig, termsOf } from './rig.js';

const NODE_POOL = 'karpenter.sh/nodepool';
const inNodePool = (name) => ({ labels: { [NODE_POOL]: name } });
const STORAGE = inNodePool('storage');

/** The instance type `small` has a full node of 10Gi in the NodePool `storage`. */
function withKarpenter() {
  const rig = new OrderRig({ autoscaler: 'karpenter', declared: 'large=25Gi' });
  rig.addFullNode('s0', 'small', STORAGE);
  return rig;
}

function withOrder(size = '6Gi', rig = withKarpenter()) {
  rig.addPod('pod', [size]);
  return rig.start();
}

const admits = (placeholder, labels) =>
  termsOf(placeholder).some(({ matchExpressions }) => matches(labels, matchExpressions));

describe('with Karpenter, the gate', () => {
  for (const [count, size, expected] of [
    [1, '6Gi', ['small']],
    [1, '20Gi', ['large']],
    [6, '20Gi', Array(6).fill('large')],
    [1, '40Gi', []],
  ]) {
    it(`orders ${expected.length} × ${expected[0] ?? 'any type'} for ${count} × ${size}`, async () => {
      const rig = withKarpenter();
      rig.addPods(count, [size]);
      assert.deepEqual((await rig.start()).ordered, expected);
    });
  }

  it("asks first for a node without the driver's label, and then for one with a new value", async () => {
    const [placeholder] = (await withOrder()).pending;
    const inStorage = { key: NODE_POOL, operator: 'In', values: ['storage'] };
    assert.deepEqual(
      termsOf(placeholder).map(({ matchExpressions }) => formatTerm(matchExpressions)),
      [
        formatTerm([inStorage, { key: 'node', operator: 'DoesNotExist' }]),
        formatTerm([inStorage, { key: 'node', operator: 'NotIn', values: ['s0'] }]),
      ],
    );
    const tolerated = placeholder.spec.tolerations.map(({ key }) => key);
    for (const key of ['karpenter.sh/unregistered', 'node.kubernetes.io/not-ready'])
      assert.ok(tolerated.includes(key), key);
  });

  it('avoids a NodePool whose nodes lack the driver, but may try one that has no nodes', async () => {
    const rig = withKarpenter();
    rig.addNode('w0', 'large', inNodePool('web'));
    const [placeholder] = (await withOrder('20Gi', rig)).pending;
    assert.deepEqual(
      ['storage', 'empty', 'web'].map((name) => admits(placeholder, inNodePool(name).labels)),
      [true, true, false],
    );
    assert.equal(admits(placeholder, {}), false, 'a node that Karpenter does not manage');
  });

  it("orders nothing, and says why, if the driver's only key is the host name", async () => {
    const rig = new OrderRig({ autoscaler: 'karpenter' });
    rig.addNode('s0', 'small', { used: '9Gi', ...STORAGE });
    rig.publish('s0', '1Gi', { key: HOSTNAME });
    await withOrder('6Gi', rig);
    assert.equal(rig.creates, 0);
    assert.match(rig.eventsOf('pod').join(), /^NodeNotOrdered: .*only topology key is the host name/);
  });

  it("takes Karpenter's FailedScheduling as a decline, but not the scheduler's", async () => {
    const rig = await withOrder();
    rig.answer('default-scheduler', 'FailedScheduling', '0/1 nodes are available');
    await rig.settle();
    assert.deepEqual(rig.ordered, ['small']);
    rig.answer('karpenter', 'FailedScheduling', 'Failed to schedule pod, no instance type has the offering');
    await rig.settle();
    assert.deepEqual(rig.ordered, ['large']);
    assert.match(rig.eventsOf('pod').join(), /NodeNotAdded: Karpenter .*no instance type has the offering/);
  });

  it('keeps the placeholder running on its node until the driver has started and the pod is there', async () => {
    const rig = await withOrder();
    assert.deepEqual(rig.pending[0].spec.containers[0].args, ['gate', 'placeholder']);
    rig.deliver('new', STORAGE);
    await rig.settle(5 * MINUTE);
    rig.publish('new', '10Gi');
    await rig.start(30_000);
    assert.equal(rig.placeholders.length, 1);
    rig.place('pod', 'new', '4Gi');
    await rig.settle();
    assert.deepEqual([rig.creates, rig.placeholders], [1, []]);
  });

  for (const [title, node, minutes] of [
    ['the scheduler does not use', { free: '10Gi' }, 2],
    ['is too small', { free: '5Gi' }, 0.5],
    ['never gets the driver', {}, 11],
  ]) {
    it(`lets go of a node that ${title}, and orders no other`, async () => {
      const rig = await withOrder();
      rig.deliver('new', { ...STORAGE, ...node });
      await rig.settle(minutes * MINUTE);
      assert.deepEqual(
        [rig.creates, rig.placeholders, rig.reasonsOf('pod').at(-1)],
        [1, [], 'NodeDidNotHelp'],
      );
    });
  }

  it('leaves a pod that lacks only CPU to Karpenter', async () => {
    const rig = withKarpenter();
    rig.addNode('s1', 'small', { free: '10Gi', ...STORAGE });
    rig.addPod('pod', ['6Gi'], failed('Unschedulable', '0/2 nodes are available: 2 Insufficient cpu.'));
    assert.equal((await rig.start(3 * MINUTE)).creates, 0);
  });

  it('orders a node for a pod of any priority, as Karpenter does', async () => {
    const rig = withKarpenter();
    rig.addPod('pod', ['6Gi'], { priority: -100 });
    assert.deepEqual((await rig.start()).ordered, ['small']);
  });
});
