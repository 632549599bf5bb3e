// How `explain` judges one claim on each node.
import assert from 'node:assert/strict';
import { onlyZone, TestCluster } from './cluster.js';

const claim = (change) => (cluster) => cluster.patch('PersistentVolumeClaim', 'data', change);
const size = (storage) => claim({ spec: { resources: { requests: { storage } } } });
const storageClass = (change) => (cluster) => cluster.patch('StorageClass', 'fast', change);
const onlyObject =
  (...object) =>
  (cluster) => {
    cluster.remove('CSIStorageCapacity', 'a', 'b');
    cluster.addObject(...object);
  };
const boundOn = (node, change) => (cluster) => {
  cluster.remove('PersistentVolumeClaim', 'data');
  cluster.addBoundClaim('data', node);
  if (change) cluster.patch('PersistentVolume', 'pv-data', change);
};
const affinity = (...nodeSelectorTerms) => ({ spec: { nodeAffinity: { required: { nodeSelectorTerms } } } });
const ZONE = 'topology.kubernetes.io/zone';
const zoned = (labels) => (cluster) => {
  cluster.patch('Node', 'a', { metadata: { labels: { [ZONE]: 'east' } } });
  cluster.patch('Node', 'b', { metadata: { labels: { [ZONE]: 'west' } } });
  boundOn(undefined, { metadata: { labels } })(cluster);
};

const USUAL = { 'has-room': 'a', 'too-small': 'b', 'no-object': 'c' };
const BLOCKED = { blocked: 'abc' };

// What differs from a claim of 5Gi, where a has 10Gi, b has 1Gi and c has no object; its basis; and its groups.
const CASES = [
  ['the usual claim', () => {}, 'capacity', USUAL],
  ['an exact fit', size('1073741824'), 'capacity', { 'has-room': 'ab', 'no-object': 'c' }],
  ['a fraction of a byte too much', size('1073741824001m'), 'capacity', USUAL],
  ['a wide segment over a narrow one', (c) => c.addObject({}, '5Gi'), 'capacity', { 'has-room': 'abc' }],
  ['an object without topology', onlyObject(undefined, '1Ti'), 'capacity', { 'no-object': 'abc' }],
  [
    'a low maximum',
    onlyObject({}, '9Gi', { maximumVolumeSize: '1Gi' }),
    'capacity',
    { 'limited-by-maximum-volume-size': 'abc' },
  ],
  [
    'a maximum above the capacity',
    onlyObject({}, '0', { maximumVolumeSize: '5Gi' }),
    'capacity',
    { 'has-room': 'abc' },
  ],
  [
    'allowedTopologies',
    storageClass(onlyZone('2')),
    'capacity',
    { 'outside-allowed-topologies': 'ac', 'too-small': 'b' },
  ],
  [
    'a selected node, where a free volume no longer counts',
    (c) => {
      c.addVolume('b');
      claim({ metadata: { annotations: { 'volume.kubernetes.io/selected-node': 'b' } } })(c);
    },
    'capacity',
    { 'other-node-selected': 'ac', 'too-small': 'b' },
  ],
  [
    'a free volume',
    (c) => c.addVolume('c'),
    'capacity',
    { 'has-room': 'a', 'free-volume': 'c', 'too-small': 'b' },
  ],
  [
    'volumes that do not match',
    (c) =>
      [
        { volumeMode: 'Block' },
        { accessModes: ['ReadOnlyMany'] },
        { claimRef: { name: 'other' } },
        { claimRef: { namespace: 'ns', name: 'data', uid: 'of-an-earlier-claim' } },
        { storageClassName: 'slow' },
        { capacity: { storage: '4Gi' } },
        { volumeAttributesClassName: 'gold' },
        affinity({}).spec,
      ].forEach((spec) => c.addVolume('c', spec)),
    'capacity',
    USUAL,
  ],
  [
    'a volume that names the claim, which rules out the free ones',
    (c) => {
      c.addVolume('b');
      c.addVolume('c', { claimRef: { namespace: 'ns', name: 'data' } });
    },
    'capacity',
    { 'has-room': 'a', 'free-volume': 'c', 'too-small': 'b' },
  ],
  ['a bound claim', boundOn('c'), 'bound', { 'not-checked': 'c', 'volume-out-of-reach': 'ab' }],
  ["a volume's empty affinity term", boundOn('c', affinity({})), 'bound', { 'volume-out-of-reach': 'abc' }],
  [
    "a volume's zone, which a node without zone labels is in",
    zoned({ [ZONE]: 'east' }),
    'bound',
    { 'not-checked': 'ac', 'outside-volume-zone': 'b' },
  ],
  ['a volume in two zones', zoned({ [ZONE]: 'east__west' }), 'bound', { 'not-checked': 'abc' }],
  [
    "a volume's old zone label",
    zoned({ 'failure-domain.beta.kubernetes.io/zone': 'west' }),
    'bound',
    { 'not-checked': 'bc', 'outside-volume-zone': 'a' },
  ],
  [
    'tracking off',
    (c) => {
      c.patch('CSIDriver', 'csi.example.com', { spec: { storageCapacity: false } });
      storageClass(onlyZone('3'))(c);
    },
    'tracking-off',
    { 'not-checked': 'c', 'outside-allowed-topologies': 'ab' },
  ],
  [
    'no provisioner',
    storageClass({ provisioner: 'kubernetes.io/no-provisioner' }),
    'no-provisioner',
    { 'no-free-volume': 'abc' },
  ],
  ['Immediate binding', storageClass({ volumeBindingMode: 'Immediate' }), 'immediate-binding', BLOCKED],
  ['a missing class', claim({ spec: { storageClassName: 'typo' } }), 'class-missing', BLOCKED],
  [
    'a lost volume',
    claim({ spec: { volumeName: 'gone' }, status: { phase: 'Lost' } }),
    'volume-lost',
    BLOCKED,
  ],
];

describe("the scheduler's rules for a claim", () => {
  const usual = () => {
    const cluster = new TestCluster({ a: '10Gi', b: '1Gi', c: null });
    cluster.addClaim('data', '5Gi');
    return cluster;
  };
  const namesOf = ({ reason, nodes }) => [
    reason,
    nodes
      .map(({ name }) => name)
      .sort()
      .join(''),
  ];

  for (const [title, change, basis, groups] of CASES) {
    it(`judge ${title}`, async () => {
      const cluster = usual();
      change(cluster);
      const [found] = (await cluster.explain('pvc/data')).claims;
      assert.deepEqual([found.basis, Object.fromEntries(found.groups.map(namesOf))], [basis, groups]);
    });
  }

  it('give one free volume to only one of two claims', async () => {
    const cluster = usual();
    cluster.addClaim('logs', '4Gi');
    cluster.addVolume('c');
    cluster.addPod('db', ['data', 'logs']);
    assert.deepEqual((await cluster.explain('pod/db')).nodes, ['a']);
  });
});
