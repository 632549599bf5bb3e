// The API server's watch cache can fall behind etcd while every watch stays open. In virtual time.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, NAMESPACE, OUR_LABELS, Rig, running } from '../support/virtual/rig.js';

const register = (rig, name, keys) =>
  rig.storage.patch(
    'CSINode',
    { name },
    { spec: keys ? build.registration(DRIVER, name, keys) : { drivers: [] } },
  );
const relabel = (rig, zone) => rig.storage.patch('Node', { name: 'n0' }, { metadata: { labels: { zone } } });
const removeNode = (rig) => rig.storage.delete('Node', { name: 'n0' });
const deletes = ({ network }) => network.writes.filter(({ verb }) => verb === 'delete');
const plant = (rig, name, zone) =>
  rig.storage.create('CSIStorageCapacity', {
    metadata: { name, namespace: NAMESPACE, labels: OUR_LABELS },
    storageClassName: 'fast',
    nodeTopology: { matchLabels: { zone } },
    capacity: '1Ki',
  });

// The kind whose cache falls behind, the last change that it reports, and the change that it does not.
const HIDDEN_RETURNS = {
  'the driver registers again': [
    'CSINode',
    (rig) => register(rig, 'n0'),
    (rig) => register(rig, 'n0', ['zone']),
  ],
  'the Node is created again': [
    'Node',
    removeNode,
    (rig) => rig.storage.create('Node', build.node('n0', { zone: 'n0' })),
  ],
  'the Node gets its label back': ['Node', (rig) => relabel(rig, 'other'), (rig) => relabel(rig, 'n0')],
  'another Node joins the zone': ['Node', removeNode, (rig) => rig.addNode('successor', 'n0')],
  'many Nodes register in the zone': [
    'CSINode',
    removeNode,
    (rig) => [...'abcdefghijkl'].forEach((name) => rig.addNode(name, 'n0')),
  ],
  'the StorageClass is created again': [
    'StorageClass',
    (rig) => rig.storage.delete('StorageClass', { name: 'fast' }),
    (rig) => rig.addClass('fast'),
  ],
};

describe('no wanted object is deleted while the watch cache hides that', () => {
  for (const [title, [kind, reported, hidden]] of Object.entries(HIDDEN_RETURNS)) {
    it(title, async () => {
      const { rig, clock } = await running(2);
      const shown = rig.record('fast/n0');
      reported(rig);
      const release = rig.api.holdCache(kind);
      hidden(rig);
      await clock.advance(60_000);
      release();
      await clock.advance(1000);
      rig.answer = () => 1n;
      await clock.advance(70_000);
      assert.deepEqual(shown, ['1Ki', '1']);
    });
  }

  it('another replica has published for a new node', async () => {
    const { rig, sidecar, clock } = await running(1);
    rig.api.holdCache('Node');
    rig.addNode('new');
    plant(rig, 'theirs', 'new');
    await clock.advance(60_000);
    assert.deepEqual([rig.table(), deletes(sidecar)], [{ 'fast/n0': '1Ki', 'fast/new': '1Ki' }, []]);
  });

  it('a duplicate has become the only object of its pair', async () => {
    const { rig, sidecar, clock } = await running(1);
    const [{ metadata }] = rig.storage.list('CSIStorageCapacity');
    plant(rig, 'duplicate', 'n0');
    rig.api.holdCache('CSIStorageCapacity');
    rig.storage.delete('CSIStorageCapacity', metadata);
    await clock.advance(60_000);
    assert.deepEqual([rig.table(), deletes(sidecar)], [{ 'fast/n0': '1Ki' }, []]);
  });

  it('a driver without topology keys registers again', async () => {
    const rig = new Rig().fill(1);
    register(rig, 'n0', []);
    rig.start();
    await rig.clock.advance(1000);
    const shown = rig.record('fast/undefined');
    register(rig, 'n0');
    const release = rig.api.holdCache('CSINode');
    register(rig, 'n0', []);
    await rig.clock.advance(60_000);
    assert.deepEqual(shown, ['1Ki']);
    release();
    register(rig, 'n0', ['zone']);
    await rig.clock.advance(1000);
    assert.deepEqual(rig.table(), { 'fast/n0': '1Ki' });
  });
});

describe('the reads that confirm deletes', () => {
  it('are shared, so that many nodes leave for few of them', async () => {
    const { rig, sidecar, clock } = await running(64);
    sidecar.network.requests = [];
    for (const { metadata } of rig.storage.list('Node')) rig.storage.delete('Node', metadata);
    await clock.advance(2000);
    const searches = sidecar.network.requests.filter(({ resource }) => resource === 'nodes');
    assert.deepEqual(rig.table(), {});
    assert.ok(searches.length <= 20, `${searches.length} searches`);
  });

  it('get their turn although more urgent writes never run out', async () => {
    const { rig, clock } = await running(
      8,
      '--capacity-poll-interval=1s',
      '--kube-api-capacity-qps=2',
      '--kube-api-capacity-burst=1',
    );
    rig.answer = (pair) => (pair === 'fast/n0' ? 1024n : BigInt(rig.calls.length));
    await clock.advance(5000);
    removeNode(rig);
    await clock.advance(10_000);
    assert.equal(rig.table()['fast/n0'], undefined);
  });

  it('hold up no other write while they hang', async () => {
    const { rig, clock } = await running(64);
    rig.serving = ({ verb }, serve) => verb !== 'list' && serve();
    for (const { metadata } of rig.storage.list('Node')) rig.storage.delete('Node', metadata);
    await clock.advance(2000);
    rig.addNode('new');
    await clock.advance(100);
    assert.equal(rig.table()['fast/new'], '1Ki');
  });
});

describe('a copy in local mode', () => {
  const objectLists = ({ network }) =>
    network.requests
      .filter(
        ({ verb, resource, query }) =>
          verb === 'list' && resource === 'csistoragecapacities' && query.labelSelector,
      )
      .map(({ query }) => query.resourceVersionMatch ?? query.resourceVersion ?? 'etcd');
  async function publishing() {
    const rig = new Rig().fill(0);
    const sidecar = rig.start('--node-deployment');
    await rig.clock.advance(2000);
    return { rig, sidecar, clock: rig.clock };
  }

  it('lists its objects from the cache, also when its version has expired', async () => {
    const { rig, sidecar, clock } = await publishing();
    rig.storage.compact();
    sidecar.network.cut();
    await clock.advance(5000);
    assert.deepEqual(objectLists(sidecar), ['0', 'NotOlderThan']);
  });

  it('makes no duplicate and writes no old number when the cache lacks its object', async () => {
    const rig = new Rig().fill(0);
    const release = rig.api.holdCache('CSIStorageCapacity');
    const first = rig.start('--node-deployment');
    await rig.clock.advance(2000);
    first.kill();
    const shown = rig.record('fast/here');
    rig.answer = () => 1n;
    rig.start('--node-deployment');
    await rig.clock.advance(5000);
    release();
    await rig.clock.advance(5000);
    assert.deepEqual([shown, rig.storage.list('CSIStorageCapacity').length], [['1Ki', '1'], 1]);
  });
});
