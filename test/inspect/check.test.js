import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, onlyZone, TestCluster } from './cluster.js';

const NODES = ['a', 'b', 'c'];

const object =
  (...args) =>
  (c) =>
    c.addObject(...args);
const without =
  (...names) =>
  (c) =>
    c.remove('CSIStorageCapacity', ...names);
const noObjects = without(...NODES);
const everyObject = (change) => (c) => NODES.forEach((name) => c.patch('CSIStorageCapacity', name, change));
const registers = (names, keys) => (c) =>
  names.forEach((name) => c.patch('CSINode', name, { spec: build.registration(DRIVER, name, keys) }));
const storageClass = (change) => (c) => c.patch('StorageClass', 'fast', change);
const trackingOff = (c) => c.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
const local = (node, topology, room) =>
  object(topology, room, { metadata: { labels: { [build.MANAGER_LABEL]: `external-provisioner-${node}` } } });
const gone = (metadata) => object({ node: 'a' }, '1', { storageClassName: 'gone', metadata });
const IMMEDIATE = { volumeBindingMode: 'Immediate' };
const ADDED = ['ns/object-4'];

// What differs from a sound cluster, whether it is still ok, the findings, and what the text says.
const CASES = [
  ['a sound cluster', [], true, {}],
  ['no CSIDriver', [(c) => c.remove('CSIDriver', DRIVER)], false, { 'no-csidriver': [] }],
  ['tracking off', [trackingOff], false, { 'tracking-off': [] }],
  [
    'tracking off and no objects',
    [trackingOff, noObjects],
    false,
    { 'tracking-off': [], 'missing-objects': NODES.map((name) => `fast in node=${name}`) },
  ],
  [
    'a bystander that tracks nothing',
    [(c) => c.add('CSIDriver', { metadata: { name: 'other' }, spec: {} })],
    true,
    {},
  ],
  ['no objects', [noObjects], false, { 'no-objects': [] }, /Run the sidecar/],
  [
    'no objects because the driver fails',
    [noObjects, (c) => c.addFailure('fast', 'The driver has been away')],
    false,
    { 'driver-failing': ['fast'], 'no-objects': [] },
    /fast: The driver has been away .* Fix the driver's failure/,
  ],
  ['a missing pair', [without('a')], false, { 'missing-objects': ['fast in node=a'] }],
  ['an Immediate class without objects', [(c) => c.addClass('now', IMMEDIATE)], true, {}],
  ['pairs outside allowedTopologies', [storageClass(onlyZone('1')), without('b', 'c')], true, {}],
  ['a node without keys', [registers(['c'], [])], false, { 'nodes-without-keys': ['c'] }],
  [
    'a node without a label',
    [registers(['c'], ['node', 'rack'])],
    false,
    { 'nodes-without-labels': ['c'] },
    /segment\. c rack is missing on 1 node\. Remedy/,
  ],
  [
    'one object for nodes of which none has keys',
    [registers(NODES, []), noObjects, object({}, '1')],
    true,
    {},
  ],
  [
    'a class that lacks that one object',
    [registers(NODES, []), noObjects, object({}, '1'), (c) => c.addClass('slow')],
    false,
    { 'missing-objects': ['slow in (all nodes)'] },
  ],
  [
    'two nodes in local mode that report one segment',
    [noObjects, local('a', {}, '0'), local('b', {}, '100Gi')],
    false,
    { 'shared-segment': ['fast in (all nodes)'] },
    /the topology does not identify the node/,
  ],
  [
    'a local and a central object for one segment',
    [local('a', { node: 'a' }, '1')],
    true,
    { duplicates: ['fast in node=a'] },
    /Run one publisher/,
  ],
  [
    'a duplicate',
    [object({ node: 'a' }, '1')],
    true,
    { duplicates: ['fast in node=a'] },
    /Run one publisher/,
  ],
  [
    'no CSINode',
    [noObjects, (c) => c.remove('CSINode', ...NODES)],
    false,
    { 'no-registered-nodes': [] },
    /No CSINode lists the driver/,
  ],
  [
    'no class',
    [noObjects, (c) => c.remove('StorageClass', 'fast')],
    false,
    { 'no-classes': [] },
    /has no StorageClass/,
  ],
  [
    'allowedTopologies that match no node',
    [noObjects, storageClass(onlyZone('9'))],
    false,
    { 'no-class-matches-a-node': ['fast'] },
    /match no node.* fast allows zone=9/,
  ],
  [
    'the same beside a sound class',
    [(c) => c.addClass('far', onlyZone('9'))],
    true,
    { 'class-matches-no-node': ['far'] },
    /match no node.* far allows zone=9/,
  ],
  [
    'no room and no volumes',
    [everyObject({ capacity: '0' })],
    true,
    { 'no-room': ['fast'] },
    /Check the StorageClass's parameters/,
  ],
  [
    'no room with volumes',
    [everyObject({ capacity: '0' }), (c) => c.addVolume('a')],
    true,
    { 'no-room': ['fast'] },
    /Remedy: Add room/,
  ],
  [
    'no room, and volumes that may not be listed',
    [everyObject({ capacity: '0' }), (c) => (c.forbidden = ['persistentvolumes'])],
    true,
    { 'no-room': ['fast'] },
    /Remedy: Add room.*not permitted to list persistentvolumes/,
  ],
  [
    'no room, which a Released PV has',
    [everyObject({ capacity: '0' }), (c) => c.addReleasedVolume('a', '90Gi')],
    true,
    { 'no-room': ['fast'] },
    /node=a: room is taken by the Released PV on-a \(90Gi\)\. Remedy: If the data/,
  ],
  [
    'no room, which the PVs of a StorageClass with the same parameters have',
    [
      everyObject({ capacity: '0' }),
      (c) => c.addClass('kept', IMMEDIATE),
      (c) => c.addVolume('a', { storageClassName: 'kept' }),
    ],
    true,
    { 'no-room': ['fast'] },
    /Remedy: Add room/,
  ],
  ['one full node', [without('a'), object({ node: 'a' }, '0')], true, {}],
  [
    'a maximum above the capacity',
    [everyObject({ maximumVolumeSize: '1Ti' })],
    true,
    { 'maximum-above-capacity': ['fast'] },
    /Remedy: .*csi-capacity\/headroom/,
  ],
  ['a maximum that equals the capacity', [everyObject({ maximumVolumeSize: '10Gi' })], true, {}],
  [
    'a bad annotation',
    [storageClass({ metadata: { annotations: { 'csi-capacity/headroom': 'lots' } } })],
    true,
    { 'invalid-annotation': ['fast'] },
    /is "lots"/,
  ],
  [
    'an overlap',
    [object({ zone: '1' }, '1')],
    true,
    { 'overlapping-segments': ['fast in node=a', 'fast in zone=1'] },
  ],
  ['a class that is gone', [gone({})], true, { 'class-gone': ADDED }],
  ['the same without labels', [gone({ labels: {} })], true, { 'class-gone': ADDED }],
  ['a node that is gone', [object({ node: 'z' }, '1')], true, { 'nodes-gone': ADDED }],
  ['no nodeTopology', [object(undefined, '1')], true, { 'no-topology': ADDED }],
  [
    'no owner',
    [(c) => c.patch('CSIStorageCapacity', 'a', { metadata: { ownerReferences: null } })],
    true,
    { 'no-owner': ['ns/a'] },
  ],
  ['only Immediate classes', [storageClass(IMMEDIATE), noObjects], true, { 'only-immediate-classes': [] }],
  [
    "an object for the autoscaler's template nodes",
    [
      object({ 'cluster-autoscaler.kubernetes.io/template-node': 'true' }, '1', {
        metadata: { ownerReferences: undefined, labels: {} },
      }),
    ],
    true,
    {},
  ],
];

// They send people the wrong way, unless a case expects them.
const FALSE_LEADS = [/run the sidecar/i, /run one publisher/i];

describe('check', () => {
  it('advises nothing but the right name for a mistyped driver', async () => {
    const { ok, findings, text } = await new TestCluster({ a: '10Gi' }).check('csi.exmple.com');
    assert.deepEqual([ok, findings.map(({ code }) => code)], [false, ['no-csidriver']]);
    assert.match(text, /Did you mean "csi.example.com"/);
    assert.doesNotMatch(text, /Create|Start/);
  });

  it('advises no CSIDriver for a provisioner that is mistyped in a StorageClass', async () => {
    const cluster = new TestCluster({ a: '10Gi' });
    cluster.addClass('typo', { provisioner: 'csi.exmple.com' });
    const { text } = await cluster.check('csi.exmple.com');
    assert.match(text, /Did you mean "csi.example.com"/);
    assert.doesNotMatch(text, /Create a CSIDriver/);
  });

  for (const [title, changes, ok, findings, words = /./] of CASES) {
    it(`judges ${title}`, async () => {
      const cluster = new TestCluster({ a: '10Gi', b: '10Gi', c: '10Gi' });
      for (const change of changes) change(cluster);
      const audit = await cluster.check();
      assert.deepEqual(
        [audit.ok, Object.fromEntries(audit.findings.map(({ code, subjects }) => [code, subjects]))],
        [ok, findings],
      );
      assert.match(audit.text, words);
      for (const lead of FALSE_LEADS) assert.equal(lead.test(audit.text), lead.test(words.source));
      assert.ok(audit.lines.every(({ length }) => length <= 80));
    });
  }
});
