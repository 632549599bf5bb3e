// What keeps the gate from ordering more nodes than help.
import assert from 'node:assert/strict';
import { MINUTE, OrderRig, ZONE } from './rig.js';

/** The pool `small` has a full node of 10Gi, and nodes have been ordered for `pod0` and so on, which want 6Gi each. */
async function withOrders(count = 1, settings = {}) {
  const rig = new OrderRig(settings);
  rig.addFullNode('s0', 'small');
  rig.addPods(count, ['6Gi']);
  return rig.start();
}

const isPodCreate = ({ verb, resource }) => verb === 'create' && resource === 'pods';

describe('an order for a node', () => {
  const NOT_READY = { taints: [{ key: 'node.kubernetes.io/not-ready', effect: 'NoSchedule' }] };
  const STEPS = [
    (rig) => rig.addNode('new', 'small', NOT_READY),
    (rig) => {
      rig.storage.patch('Node', { name: 'new' }, { spec: { taints: null } });
      rig.land(rig.pending[0], 'new');
    },
    (rig) => rig.publish('new', '10Gi'),
  ];
  let serial = 0;
  const DISTURBANCES = {
    'nothing else happens': () => {},
    'the gate restarts at each step': (rig) => rig.start(),
    'a controller replaces the pod and its PVC at each step': (rig) => {
      for (const { metadata } of rig.storage.list('Pod'))
        if (metadata.namespace === 'app') rig.removePod(metadata.name);
      rig.addPod(`again${serial++}`, ['6Gi']);
    },
  };
  for (const [title, disturb] of Object.entries(DISTURBANCES)) {
    it(`is the only one until the pod has been retried, if ${title}`, async () => {
      const rig = await withOrders();
      for (const step of [() => {}, ...STEPS]) {
        step(rig);
        await disturb(rig);
        await rig.settle(30_000);
        assert.equal(rig.creates, 1);
      }
      assert.deepEqual(rig.placeholders, []);
    });
  }

  it('leaves one Event, and nothing else once the pod is placed', async () => {
    const rig = await withOrders();
    await rig.start();
    rig.deliver('new', { free: '10Gi' });
    rig.place('pod0', 'new', '4Gi');
    await rig.settle(2 * MINUTE);
    assert.deepEqual(rig.reasonsOf('pod0'), ['NodeOrdered']);
    assert.deepEqual([rig.placeholders, rig.storage.list('ConfigMap')[0].data], [[], {}]);
  });

  it('is not made while a node that someone else has added is starting', async () => {
    const rig = await withOrders(0);
    rig.addNode('new', 'small');
    rig.addPod('pod', ['6Gi']);
    await rig.settle(5 * MINUTE);
    assert.equal(rig.creates, 0);
  });

  it('is not made for room that is missing only for a moment', async () => {
    const rig = await withOrders(0);
    rig.addPod('pod', ['6Gi']);
    await rig.settle(3000);
    rig.publish('s0', '10Gi');
    await rig.settle();
    assert.equal(rig.creates, 0);
  });

  it('is not made for a size that a node seems to have only because its number is late', async () => {
    const rig = new OrderRig();
    rig.addNode('s0', 'small', { free: '10Gi' });
    rig.addPod('first', ['6Gi']);
    await rig.start();
    rig.place('first', 's0', '10Gi');
    rig.addPod('pod', ['6Gi', '6Gi']);
    await rig.settle(9000);
    rig.publish('s0', '4Gi');
    await rig.settle();
    assert.equal(rig.creates, 0);
  });

  it('is made again for the next pod, once the node is full', async () => {
    const rig = await withOrders();
    for (let index = 0; index < 4; index++) {
      rig.deliver(`new${index}`, { free: '10Gi' });
      rig.place(`pod${index}`, `new${index}`, '4Gi');
      rig.addPod(`pod${index + 1}`, ['6Gi']);
      await rig.settle();
      assert.deepEqual(rig.ordered, ['small']);
    }
  });

  it('is withdrawn when its pod is deleted, or finds room', async () => {
    const rig = await withOrders(3);
    rig.removePod('pod0');
    await rig.settle();
    assert.equal(rig.placeholders.length, 2);
    rig.publish('s0', '10Gi');
    await rig.settle();
    assert.deepEqual([rig.placeholders.length, rig.creates], [1, 3]);
  });

  it('is repeated if its placeholder follows another onto the same node', async () => {
    const rig = await withOrders(1);
    for (const size of [7, 8, 9]) rig.addPod(`of${size}`, [`${size}Gi`]);
    await rig.settle();
    for (const [index, pod] of ['of9', 'of8', 'of7', 'pod0'].entries()) {
      assert.equal(rig.pending.length, 4 - index);
      const [first, ...others] = rig.pending;
      rig.deliver(`new${index}`, { free: '10Gi' }, first);
      rig.place(pod, `new${index}`, `${1 + index}Gi`);
      for (const other of others) {
        await rig.settle();
        rig.land(other, `new${index}`);
      }
      await rig.settle();
    }
    assert.deepEqual(rig.placeholders, []);
  });

  it('is not given up while its node is starting, although more such pods wait than have an order', async () => {
    const rig = await withOrders(3);
    rig.deliver('new');
    rig.addPod('late', ['6Gi']);
    await rig.settle(30_000);
    rig.publish('new', '10Gi');
    await rig.settle();
    assert.deepEqual([rig.pending.length, rig.reasonsOf('pod0')], [2, ['NodeOrdered']]);
    rig.place('pod0', 'new', '4Gi');
    await rig.settle();
    assert.deepEqual([rig.pending.length, rig.creates], [3, 4]);
  });

  it('is not given up because its pool has got a node in another zone', async () => {
    const rig = new OrderRig();
    const inZone = (zone) => ({ [ZONE]: zone });
    rig.addFullNode('s0', 'small', { labels: inZone('a') });
    rig.addPod('first', ['6Gi'], { nodeSelector: inZone('a') });
    await rig.start();
    rig.addNode('other', 'small', { free: '10Gi', labels: inZone('b') });
    rig.addPod('second', ['6Gi'], { nodeSelector: inZone('a') });
    await rig.settle(2 * MINUTE);
    assert.deepEqual([rig.ordered, rig.reasonsOf('first')], [['small', 'small'], ['NodeOrdered']]);
  });

  for (const seconds of [40, 80]) {
    it(`for a pod that is passed over outlasts restarts, and room that comes and goes every ${seconds} s`, async () => {
      const rig = new OrderRig();
      rig.addNode('busy', 'small', { free: '10Gi' });
      rig.addFullNode('s0', 'small');
      rig.addPod('pod', ['6Gi']);
      await rig.start();
      for (const free of ['7Gi', '1Gi', '7Gi', '1Gi']) {
        await rig.settle(seconds * 1000);
        rig.publish('s0', free);
      }
      await rig.start();
      assert.deepEqual([rig.creates, rig.ordered], [1, ['small']]);
    });
  }

  for (const count of [1, 3]) {
    it(`stands while the device plugin of a new node starts, with ${count} on order`, async () => {
      const rig = new OrderRig();
      const gpu = { 'example.com/gpu': '1' };
      rig.addFullNode('s0', 'small', { allocatable: gpu });
      rig.addPods(count, ['6Gi'], { requests: gpu });
      await rig.start();
      rig.deliver('new', { free: '10Gi' });
      await rig.settle(2 * MINUTE);
      assert.deepEqual(
        [rig.creates, rig.pending.length, rig.reasonsOf('pod0')],
        [count, count - 1, ['NodeOrdered']],
      );
    });
  }

  describe('whose node does not help', () => {
    it('is the last, if the other orders wait for the pool to shrink', async () => {
      const rig = await withOrders(2);
      rig.deliver('new', { free: '10Gi' });
      rig.decline();
      await rig.settle(2 * MINUTE);
      assert.deepEqual([rig.ordered, rig.reasonsOf('pod0').at(-1)], [[], 'NodeDidNotHelp']);
    });

    for (const [title, node, cause] of [
      ['is smaller than declared', { free: '10Gi' }, /a new node of big has 10Gi in fast/],
      ['has too few CPUs', { free: '20Gi', allocatable: { cpu: '1' } }, /too little cpu/],
      ['is passed over by the scheduler', { free: '20Gi' }, /the scheduler does not use it/],
      ['never gets a driver', {}, /no known room/],
    ]) {
      it(`is the last, if the node ${title}`, async () => {
        const rig = new OrderRig({ declared: 'big=20Gi,bigger=30Gi' });
        const addPod = (name) => rig.addPod(name, ['6Gi', '6Gi'], { requests: { cpu: '2' } });
        addPod('pod');
        await rig.start();
        rig.deliver('new', node);
        await rig.settle(11 * MINUTE);
        assert.deepEqual(rig.reasonsOf('pod'), ['NodeOrdered', 'NodeDidNotHelp']);
        assert.match(rig.eventsOf('pod')[1], cause);

        rig.removeNode('new');
        rig.removePod('pod');
        await rig.start();
        await rig.settle(5 * MINUTE);
        addPod('again');
        await rig.settle(5 * MINUTE);
        assert.deepEqual([rig.creates, rig.reasonsOf('again')], [1, ['NodeDidNotHelp']]);
      });
    }

    it('is the last, if the node is removed before its driver has started', async () => {
      const rig = await withOrders();
      rig.deliver('new');
      await rig.settle(5000);
      rig.removeNode('new');
      await rig.settle(5 * MINUTE);
      assert.deepEqual([rig.creates, rig.reasonsOf('pod0')], [1, ['NodeOrdered', 'NodeDidNotHelp']]);
    });

    it('is followed by one more, and no third, if other volumes fill the node', async () => {
      const rig = await withOrders();
      for (const name of ['first', 'second']) {
        rig.deliver(name, { free: '5Gi', used: '5Gi' });
        await rig.settle(MINUTE);
      }
      assert.deepEqual([rig.creates, rig.reasonsOf('pod0')], [2, ['NodeOrdered', 'NodeDidNotHelp']]);
    });

    it('is made anew after the declared sizes have been corrected', async () => {
      const rig = new OrderRig({ declared: 'small=20Gi,large=30Gi' });
      rig.addPod('pod', ['6Gi', '6Gi']);
      await rig.start();
      rig.deliver('new', { free: '10Gi' });
      await rig.settle();
      assert.deepEqual(rig.ordered, []);
      const annotations = { 'csi-capacity/new-node-capacity': 'small=10Gi,large=30Gi' };
      rig.storage.patch('StorageClass', { name: 'fast' }, { metadata: { annotations } });
      await rig.settle();
      assert.deepEqual(rig.ordered, ['large']);
    });
  });

  describe('that the autoscaler does not fill', () => {
    it('stays, with one Event that quotes the autoscaler', async () => {
      const rig = await withOrders();
      rig.decline();
      await rig.settle(20 * MINUTE);
      await rig.start();
      assert.deepEqual([rig.creates, rig.ordered], [1, ['small']]);
      assert.deepEqual(rig.reasonsOf('pod0'), ['NodeOrdered', 'NodeNotAdded']);
      assert.match(rig.eventsOf('pod0')[1], /max node group size reached/);
    });

    it('gets that Event after 15 minutes if the autoscaler says nothing', async () => {
      const rig = await withOrders();
      await rig.settle(16 * MINUTE);
      assert.deepEqual([rig.creates, rig.reasonsOf('pod0')], [1, ['NodeOrdered', 'NodeNotAdded']]);
    });

    it('moves to the next pool, and stays there', async () => {
      const rig = await withOrders(2, { declared: 'large=11Gi' });
      rig.decline();
      await rig.settle();
      await rig.start();
      await rig.settle(5 * MINUTE);
      assert.deepEqual([rig.creates, rig.ordered], [3, ['large', 'small']]);
    });
  });

  it('waits its turn, by priority, beyond the limit', async () => {
    const rig = await withOrders(0, { maxPlaceholders: 2, declared: 'other=10Gi' });
    rig.addPods(2, ['7Gi'], { nodeSelector: { pool: 'small' } });
    rig.addPods(2, ['6Gi'], { priority: 5, nodeSelector: { pool: 'other' } }, 'urgent');
    await rig.settle();
    assert.equal(rig.creates, 2);
    assert.deepEqual(rig.reasonsOf('urgent1'), ['NodeOrdered']);
    assert.match(rig.eventsOf('pod0').join(), /NodeNotOrdered.*--max-placeholders=2/);
  });

  it('takes the place of one whose node has come', async () => {
    const rig = await withOrders(5, { maxPlaceholders: 3 });
    rig.deliver('new', { free: '10Gi' });
    rig.place('pod0', 'new', '4Gi');
    await rig.settle();
    assert.deepEqual([rig.creates, rig.pending.length], [4, 3]);
  });

  it('takes the place of a declined one of another pool, and they do not take turns', async () => {
    const rig = await withOrders(0, { maxPlaceholders: 3, declared: 'other=10Gi' });
    for (const pool of ['small', 'other']) {
      rig.addPods(3, ['6Gi'], { nodeSelector: { pool } }, pool);
      await rig.settle();
      for (const each of rig.pending) if (each.spec.nodeSelector.pool === pool) rig.decline(each);
    }
    await rig.settle(3 * MINUTE);
    assert.deepEqual([rig.creates, rig.ordered], [5, ['other', 'other', 'small']]);
  });

  for (const [size, nodes] of [
    ['6Gi', 2],
    ['3Gi', 1],
  ]) {
    it(`for ${size} is made although admission refuses the placeholder of another pod`, async () => {
      const rig = await withOrders(0);
      const isAffected = (request) =>
        isPodCreate(request) && JSON.stringify(request.body).includes('forbidden');
      Object.assign(rig.network, { fault: 403, isAffected });
      rig.addPod('bad', ['7Gi'], { tolerations: [{ key: 'forbidden', operator: 'Exists' }] });
      rig.addPod('good', [size]);
      await rig.settle(30_000);
      // The other pod can use a node that has been ordered, whoever it was for.
      assert.deepEqual(
        [rig.creates, rig.pending.length, rig.reasonsOf('good')],
        [1 + nodes, nodes, ['NodeOrdered']],
      );
    });
  }

  it('is withdrawn once a minute while that fails', async () => {
    const rig = await withOrders();
    const isDelete = ({ verb }) => verb === 'delete';
    Object.assign(rig.network, { fault: 403, isAffected: isDelete });
    rig.removePod('pod0');
    await rig.settle(2 * MINUTE);
    assert.equal(rig.network.requests.filter(isDelete).length, 2);
    rig.network.fault = undefined;
    await rig.settle(MINUTE);
    assert.deepEqual(rig.placeholders, []);
  });

  it('lets its pod go on waiting at the webhook, where another pod is one too many', async () => {
    const rig = await withOrders(0, { maxWaitingPods: 0, declared: 'large=20Gi' });
    rig.addNode('free', 'small', { free: '10Gi' });
    rig.addPod('provided', ['6Gi', '6Gi']);
    rig.addPod('hopeless', ['9Gi', '9Gi', '9Gi']);
    await rig.settle();
    assert.equal(await rig.ask('provided-0', 'free'), 'refused');
    assert.equal(await rig.ask('hopeless-0', 'free'), 'admitted');
  });

  it('is tried once a minute, with one Event, while a quota refuses it', async () => {
    const rig = await withOrders(0);
    Object.assign(rig.network, { fault: 403, isAffected: isPodCreate });
    rig.addPods(3, ['6Gi']);
    await rig.settle(5 * MINUTE);
    assert.equal(rig.creates, 5);
    assert.match(rig.eventsOf('pod2').join('\n'), /^NodeNotOrdered: .*repeated every minute.*$/);
    rig.network.fault = undefined;
    await rig.settle(MINUTE);
    assert.equal(rig.placeholders.length, 3);
  });

  it('is made once although the reply is lost and the watch is behind', async () => {
    const rig = await withOrders(0);
    rig.addPod('pod', ['6Gi']);
    await rig.settle(1000);
    const catchUp = rig.api.holdCache('Pod');
    Object.assign(rig.network, { fault: 'unanswered', isAffected: isPodCreate });
    await rig.settle(MINUTE);
    rig.network.fault = undefined;
    await rig.settle(2 * MINUTE);
    assert.ok(rig.creates > 1);
    assert.equal(rig.placeholders.length, 1);
    catchUp();
    await rig.settle();
    assert.equal(rig.placeholders.length, 1);
  });

  it('is not made unless it has been recorded', async () => {
    const rig = await withOrders(0);
    Object.assign(rig.network, {
      fault: 403,
      isAffected: ({ resource, body }) => resource === 'configmaps' && body,
    });
    rig.addPod('pod', ['6Gi']);
    await rig.settle(MINUTE);
    assert.equal(rig.creates, 0);
    assert.match(rig.eventsOf('pod').join(), /NodeNotOrdered/);
  });

  it('is not made while a watch is failing', async () => {
    const rig = await withOrders(1);
    Object.assign(rig.network, { fault: 500, isAffected: ({ resource }) => resource === 'nodes' });
    rig.network.cut('nodes');
    await rig.settle(MINUTE);
    rig.addPod('more', ['6Gi']);
    await rig.settle(MINUTE);
    assert.equal(rig.creates, 1);
  });
});
