import assert from 'node:assert/strict';
import { NAMESPACE } from '../../support/virtual/rig.js';
import { HOSTNAME, SizesRig } from '../../support/virtual/sizes-rig.js';

const twoNodes = (settings, ...args) => new SizesRig({ size: '20Gi', ...settings }, ['a', 'b']).run(...args);
const fast = (bySegment) =>
  Object.fromEntries(Object.entries(bySegment).map(([segment, amount]) => [`fast/${segment}`, amount]));
const ZONES = [
  ['a', { zone: '1' }],
  ['b', { zone: '1' }],
  ['c', { zone: '2' }],
];

describe('a declared size', () => {
  it('shows each volume that is made, expanded or deleted within a second, however many came before', async () => {
    const rig = await twoNodes();
    for (let count = 1; count <= 10; count++) {
      rig.addVolume(`v${count}`, '1Gi', 'a');
      assert.deepEqual(await rig.tableAfter(200), fast({ a: `${20 - count}Gi`, b: '20Gi' }));
    }
    rig.storage.patch('PersistentVolume', { name: 'v1' }, { spec: { capacity: { storage: '5Gi' } } });
    assert.deepEqual(await rig.tableAfter(200), fast({ a: '6Gi', b: '20Gi' }));
    rig.storage.delete('PersistentVolume', { name: 'v1' });
    assert.deepEqual(await rig.tableAfter(200), fast({ a: '11Gi', b: '20Gi' }));
  });

  it('never goes below zero, and the object says by how much the node is overbooked', async () => {
    const rig = await twoNodes();
    for (const name of ['one', 'two']) {
      rig.addVolume(name, '48Gi', 'a');
      await rig.clock.advance(1000);
    }
    assert.deepEqual(rig.table(({ capacity, metadata }) => [capacity, metadata.annotations])['fast/a'], [
      '0',
      { 'csi-capacity/size': '20Gi', 'csi-capacity/used': '96Gi' },
    ]);
  });

  it('has the same labels and names in every release', async () => {
    const { name, labels } = (await twoNodes()).table(({ metadata }) => metadata)['fast/a'];
    assert.deepEqual(
      [name, ...Object.values(labels)],
      ['csisc-fast-a-e165ad2a4a', 'rancher-io-local-path-b639b88c', 'csi-capacity'],
    );
  });

  it('counts released PVs, and those of the same pool even without a size, but no others', async () => {
    const rig = await twoNodes({ pool: 'disk' });
    rig.addClass('sibling', { pool: 'disk' }, { volumeBindingMode: 'Immediate' });
    rig.addClass('apart', {});
    rig.addVolume('released', '1Gi', 'a');
    rig.storage.patch('PersistentVolume', { name: 'released' }, { status: { phase: 'Released' } });
    rig.addVolume('of-sibling', '2Gi', 'a', { storageClassName: 'sibling' });
    rig.addVolume('of-apart', '4Gi', 'a', { storageClassName: 'apart' });
    assert.deepEqual(await rig.tableAfter(), fast({ a: '17Gi', b: '20Gi' }));
    rig.storage.delete('StorageClass', { name: 'sibling' });
    assert.deepEqual(await rig.tableAfter(5000), fast({ a: '17Gi', b: '20Gi' }));
  });

  it('finds a PV by any label or by the name of its node, and counts one without an affinity everywhere', async () => {
    const rig = await new SizesRig({ size: '20Gi' }, [['a', { id: 'x', [HOSTNAME]: 'host' }], 'b']).run();
    const matchFields = [{ key: 'metadata.name', operator: 'In', values: ['a'] }];
    rig.addVolume('by-label', '1Gi', { id: 'x' });
    rig.addVolume('by-name', '2Gi', undefined, {
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchFields }] } },
    });
    rig.addVolume('anywhere', '4Gi');
    assert.deepEqual(await rig.tableAfter(), fast({ host: '13Gi', b: '16Gi' }));
  });

  it("is a node's ephemeral storage once that is known, unless the node has its own", async () => {
    const nodes = [
      ['a', { ephemeral: '50Gi' }],
      'late',
      ['own', { ephemeral: '50Gi', sizes: 'other=1Gi, fast=0' }],
    ];
    const rig = await new SizesRig({ size: 'ephemeral-storage' }, nodes).run();
    assert.deepEqual(rig.table(), fast({ a: '50Gi', own: '0' }));
    assert.match(rig.sidecar.log.join(), /no size is known.*late/);
    rig.storage.patch('Node', { name: 'late' }, { status: { allocatable: { 'ephemeral-storage': '7Gi' } } });
    rig.sizeNode('own', null);
    assert.deepEqual(await rig.tableAfter(), fast({ a: '50Gi', late: '7Gi', own: '50Gi' }));
  });

  it('is that of a zone or of the cluster, where no one node can change it', async () => {
    const rig = await new SizesRig({ size: '20Gi', 'size-per': 'zone' }, ZONES).run();
    rig.sizeNode('a', 'fast=0');
    rig.addVolume('on-node', '1Gi', 'b');
    rig.addVolume('in-zone', '2Gi', { zone: '2' });
    assert.deepEqual(await rig.tableAfter(), fast({ 1: '19Gi', 2: '18Gi' }));
    rig.annotate('fast', { 'size-per': 'cluster' });
    assert.deepEqual(await rig.tableAfter(), fast({ '': '17Gi' }));
  });

  it('respects the headroom and allowedTopologies', async () => {
    const rig = new SizesRig(undefined, ['a', 'b']);
    const allowedTopologies = [{ matchLabelExpressions: [{ key: HOSTNAME, values: ['a'] }] }];
    rig.addClass('fast', { size: '20Gi', headroom: '2Gi' }, { allowedTopologies });
    assert.deepEqual((await rig.run()).table(), fast({ a: '18Gi' }));
  });

  it('subtracts a reserved PVC exactly once, although it is seen bound before its PV', async () => {
    const rig = await twoNodes({}, '--capacity-reserve-pending');
    const shown = new Set();
    rig.addClaim('data', '6Gi', 'a');
    await rig.clock.advance(1000);
    rig.storage.listeners.add(() => shown.add(rig.table()['fast/a']));
    const id = { namespace: NAMESPACE, name: 'data' };
    const { uid } = rig.storage.patch('PersistentVolumeClaim', id, { spec: { volumeName: 'pv' } }).metadata;
    await rig.clock.advance(1000);
    rig.addVolume('pv', '6Gi', 'a', { claimRef: { uid } });
    await rig.clock.advance(1000);
    assert.deepEqual(
      [[...shown], rig.sidecar.state.view.reservations.inSegment(`${HOSTNAME}=a`).size],
      [['14Gi'], 0],
    );
  });

  it('is not published while the PVs are unknown', async () => {
    const rig = new SizesRig({ size: '20Gi' }, ['a']);
    rig.addVolume('old', '6Gi', 'a');
    const { network } = rig.start('--provisioner=rancher.io/local-path');
    Object.assign(network, { fault: 403, isAffected: ({ resource }) => resource === 'persistentvolumes' });
    assert.deepEqual(await rig.tableAfter(60_000), {});
    network.fault = undefined;
    assert.deepEqual(await rig.tableAfter(40_000), fast({ a: '14Gi' }));

    network.fault = 500;
    network.cut('persistentvolumes');
    rig.addVolume('unseen', '6Gi', 'b');
    rig.addNode('b');
    assert.deepEqual(await rig.tableAfter(5000), fast({ a: '14Gi' }));
    network.fault = undefined;
    assert.deepEqual(await rig.tableAfter(15_000), fast({ a: '14Gi', b: '14Gi' }));
  });

  it("keeps the object of a node that only the watch's cache has lost", async () => {
    const rig = new SizesRig({ size: '20Gi' }, ['a']);
    const stale = rig.api.cacheOf('Node');
    rig.addNode('b');
    await rig.run();
    const { topology } = rig.sidecar.state.view.sizes;
    rig.api.holdCache('Node', stale);
    topology.setNode('b', undefined);
    assert.deepEqual(await rig.tableAfter(), fast({ a: '20Gi', b: '20Gi' }));
    assert.match(rig.sidecar.log.join(), /the object is not deleted/);
  });

  it('has no objects once its annotation or its node is gone', async () => {
    const rig = await twoNodes();
    rig.storage.delete('Node', { name: 'b' });
    assert.deepEqual(await rig.tableAfter(), fast({ a: '20Gi' }));
    rig.annotate('fast', { size: null });
    assert.deepEqual(await rig.tableAfter(3000), {});
  });

  describe('with a mistake', () => {
    const onClass = (settings) => (rig) => rig.annotate('fast', settings);
    const onNode = (sizes) => (rig) => rig.sizeNode('a', sizes);
    for (const [quoted, makeMistake] of [
      ['"500GB"', onClass({ size: '500GB' })],
      ['"500m"', onClass({ size: '500m' })],
      ['"-1Gi"', onClass({ size: '-1Gi' })],
      ['""', onClass({ size: '' })],
      ['"each node"', onClass({ 'size-per': 'each node' })],
      ['"Cluster"', onClass({ 'size-per': 'Cluster' })],
      ['"fast=9OGi"', onNode('fast=9OGi')],
      ['"90Gi"', onNode('90Gi')],
      ['"fast=1Gi,fast=2Gi"', onNode('fast=1Gi,fast=2Gi')],
    ]) {
      it(`such as ${quoted} is quoted, and the last size goes on counting, also after a restart`, async () => {
        const rig = await new SizesRig({ size: '20Gi' }, [['a', { sizes: 'fast=30Gi' }], 'b']).run();
        makeMistake(rig);
        rig.addVolume('one', '1Gi', { [HOSTNAME]: ['a', 'b'] });
        assert.deepEqual(await rig.tableAfter(5000), fast({ a: '29Gi', b: '19Gi' }));
        assert.ok(rig.sidecar.log.join().includes(JSON.stringify(quoted).slice(1, -1)));
        const [{ reason, message }] = rig.storage.list('Event');
        assert.deepEqual([reason, message.includes(quoted)], ['InvalidAnnotation', true]);

        await rig.run();
        rig.addVolume('two', '1Gi', { [HOSTNAME]: ['a', 'b'] });
        assert.deepEqual(await rig.tableAfter(5000), fast({ a: '28Gi', b: '18Gi' }));
      });
    }

    it("from the start gets no objects, but a node with one gets the StorageClass's size", async () => {
      const rig = await new SizesRig({ size: 'lots' }, [['a', { sizes: 'fast=more' }]]).run();
      assert.deepEqual(rig.table(), {});
      rig.annotate('fast', { size: '20Gi' });
      assert.deepEqual(await rig.tableAfter(), fast({ a: '20Gi' }));
    });
  });
});
