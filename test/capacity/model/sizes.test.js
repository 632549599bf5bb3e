// Random changes to nodes, PVs and declared sizes. After each, the objects must equal a sum that is made from scratch.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { HOSTNAME, SizesRig } from '../../support/virtual/sizes-rig.js';
import { assertAllIsForgotten } from '../../support/virtual/tables.js';
import { checkSequences, RUNS } from './sequences.js';

const node = fc.constantFrom('a', 'b', 'c');
const zone = fc.constantFrom('1', '2');
const className = fc.constantFrom('fast', 'slow');
const volume = fc.constantFrom('v1', 'v2', 'v3', 'v4');
const gibibytes = fc.integer({ min: 0, max: 12 });
const where = fc.oneof(
  fc.constant(undefined),
  fc.record({ [HOSTNAME]: fc.uniqueArray(node, { minLength: 1 }) }),
  fc.record({ zone }),
);

const remove = (rig, kind, name) => rig.storage.find(kind, { name }) && rig.storage.delete(kind, { name });

const steps = {
  setNode: [
    ...[node, zone, fc.option(gibibytes)],
    (rig, name, zone, size) => {
      if (!rig.storage.find('Node', { name })) rig.addNode(name, { zone });
      rig.storage.patch('Node', { name }, { metadata: { labels: { zone } } });
      rig.sizeNode(name, size === null ? null : `fast=${size}Gi`);
    },
  ],
  removeNode: [node, (rig, name) => remove(rig, 'Node', name)],
  setVolume: [
    ...[volume, gibibytes, where, className],
    (rig, name, size, labels, storageClassName) => {
      remove(rig, 'PersistentVolume', name);
      rig.addVolume(name, `${size}Gi`, labels, { storageClassName });
    },
  ],
  removeVolume: [volume, (rig, name) => remove(rig, 'PersistentVolume', name)],
  annotate: [
    ...[
      className,
      fc.option(gibibytes),
      fc.constantFrom(null, 'zone', 'cluster'),
      fc.constantFrom(null, 'disk'),
    ],
    (rig, name, size, per, pool) =>
      rig.annotate(name, { size: size === null ? null : `${size}Gi`, 'size-per': per, pool }),
  ],
  restart: [(rig) => rig.run()],
  loseWatches: [(rig) => (rig.sidecar.network.cut(), rig.storage.compact())],
};

function expectedOf({ storage }) {
  const setting = ({ metadata }, name) => metadata.annotations?.[`csi-capacity/${name}`];
  const poolOf = (name) => setting(storage.get('StorageClass', { name }), 'pool') ?? name;
  const table = {};
  for (const storageClass of storage.list('StorageClass').filter((each) => setting(each, 'size'))) {
    const [{ name }, key] = [storageClass.metadata, setting(storageClass, 'size-per') ?? HOSTNAME];
    for (const { metadata } of storage.list('Node')) {
      const nodes = storage.list('Node').filter((each) => each.metadata.labels[key] === metadata.labels[key]);
      const own = name === 'fast' && key !== 'cluster' && nodes.length === 1 && setting(nodes[0], 'size');
      const takesRoom = ({ spec }) => {
        const [wish] = spec.nodeAffinity?.required.nodeSelectorTerms[0].matchExpressions ?? [];
        const isHere =
          !wish ||
          key === 'cluster' ||
          nodes.some((each) => wish.values.includes(each.metadata.labels[wish.key]));
        return isHere && poolOf(spec.storageClassName) === poolOf(name);
      };
      let free = parseInt(own ? own.slice('fast='.length) : setting(storageClass, 'size'));
      for (const { spec } of storage.list('PersistentVolume').filter(takesRoom))
        free -= parseInt(spec.capacity.storage);
      table[`${name}/${metadata.labels[key] ?? ''}`] = free > 0 ? `${free}Gi` : '0';
    }
  }
  return table;
}

it('the model of declared sizes always ends with the right numbers', function () {
  this.timeout(60_000 + RUNS * 1000);
  return checkSequences({ setUp: {}, steps, waitsMs: [0, 0, 20, 10_000] }, async ({ seed }, sequence) => {
    const rig = new SizesRig({ size: '10Gi' }, [['a', { zone: '1' }]], seed);
    rig.addClass('slow', {});
    await rig.run();
    for (const [waitMs, step] of [...sequence, [10_000, () => {}]]) {
      await step(rig);
      const table = await rig.tableAfter(waitMs);
      if (waitMs === 10_000) assert.deepEqual(table, expectedOf(rig));
    }
    await assertAllIsForgotten(rig, [rig.sidecar]);
    rig.sidecar.stop();
  });
});
