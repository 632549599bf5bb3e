// `check` reports the settings that have no effect.
import assert from 'node:assert/strict';
import { DRIVER, TestCluster } from './cluster.js';

const [HEADROOM, POOL, GATE] = ['headroom', 'pool', 'gate'].map((name) => `csi-capacity/${name}`);
const NEW_NODE = 'csi-capacity/new-node-capacity';
const onFast = (annotations) => (c) => c.annotate('StorageClass', 'fast', annotations);
const another = (annotations, fields) => (c) => {
  c.addClass('other', fields);
  c.annotate('StorageClass', 'other', annotations);
  if (!fields) c.addObject({ node: 'a' }, '1Gi', { storageClassName: 'other' });
};
const applied = (c) =>
  c.annotate('CSIStorageCapacity', 'a', {
    'csi-capacity/deducted': '{"capacity":"10Gi","headroom":"1Gi","claims":[]}',
  });
const IMMEDIATE = { volumeBindingMode: 'Immediate' };

const misspelt = (key, meant) => [
  key,
  [onFast({ [key]: '1' })],
  'invalid-annotation',
  new RegExp(`Did you mean "${meant}"`),
];
const CASES = [
  misspelt('csi-capacity/headrom', HEADROOM),
  misspelt('csi-capacity/Headroom', HEADROOM),
  misspelt('csi-capcity/pool', POOL),
  misspelt('csi-capacity.io/gate', GATE),
  misspelt('csi-capacity.headroom', HEADROOM),
  misspelt('headroom', HEADROOM),
  misspelt('csi-capacity/new-node-capcity', NEW_NODE),
  [
    'a size without a pool',
    [onFast({ [NEW_NODE]: '1Ti' })],
    'invalid-annotation',
    /one size for each node pool/,
  ],
  [
    'an unknown annotation',
    [onFast({ 'csi-capacity/reserve': '1' })],
    'invalid-annotation',
    /The known ones are/,
  ],
  [
    'a gate that is neither "on" nor "off"',
    [onFast({ [GATE]: 'false' })],
    'invalid-annotation',
    /use "on" or "off"/,
  ],
  [
    'a label',
    [(c) => c.patch('StorageClass', 'fast', { metadata: { labels: { [POOL]: 'vg' } } })],
    'ineffective-setting',
    /is a label/,
  ],
  [
    'a parameter',
    [(c) => c.patch('StorageClass', 'fast', { parameters: { [HEADROOM]: '1' } })],
    'ineffective-setting',
    /is a parameter/,
  ],
  [
    'pools of one',
    [onFast({ [POOL]: 'vg-main' }), another({ [POOL]: 'vg-mian' })],
    'ineffective-setting',
    /no other .* Did you mean "vg-mian"/,
  ],
  [
    'a headroom with Immediate binding',
    [another({ [HEADROOM]: '1Gi' }, IMMEDIATE)],
    'ineffective-setting',
    /has Immediate binding/,
  ],
  [
    'an opt-out with Immediate binding',
    [another({ [GATE]: 'off' }, IMMEDIATE)],
    'ineffective-setting',
    /never judges/,
  ],
  [
    'a driver that tracks nothing',
    [another({ [POOL]: 'vg' }, { provisioner: 'nfs' })],
    'ineffective-setting',
    /nfs has no CSIDriver/,
  ],
  [
    'a headroom that the publisher ignores',
    [onFast({ [HEADROOM]: '1Gi' })],
    'ineffective-setting',
    /has not been applied/,
  ],
  ['a Node', [(c) => c.annotate('Node', 'a', { [HEADROOM]: '1Gi' })], 'misplaced-annotation', /Node a has/],
  [
    'a CSIDriver',
    [(c) => c.annotate('CSIDriver', DRIVER, { [GATE]: 'off' })],
    'misplaced-annotation',
    /CSIDriver csi\S+ has/,
  ],
  [
    'a PVC',
    [(c) => c.addClaim('data', '1Gi'), (c) => c.annotate('PersistentVolumeClaim', 'data', { [GATE]: 'off' })],
    'misplaced-annotation',
    /PVC ns\/data has/,
  ],
];

function clusterWith(changes) {
  const cluster = new TestCluster({ a: '10Gi' });
  for (const change of changes) change(cluster);
  return cluster;
}

describe('a setting without effect', () => {
  for (const [title, changes, code, words] of CASES) {
    it(`is reported for ${title}`, async () => {
      const { ok, findings, text } = await clusterWith(changes).check();
      assert.deepEqual([ok, findings.map((finding) => finding.code)], [true, [code]]);
      assert.match(text, words);
    });
  }

  it("is not suspected in valid settings, or in other programs' annotations", async () => {
    const foreign = {
      'capacity/pool': 'x',
      'csi/pool': 'x',
      'example.com/headroom': 'x',
      'csi.storage.k8s.io/pool': 'x',
      pool: 'x',
    };
    const changes = [
      onFast({ [HEADROOM]: '1Gi', [POOL]: 'vg', [GATE]: 'off', [NEW_NODE]: 'a=1Ti', ...foreign }),
      applied,
      another({ [POOL]: 'vg' }),
    ];
    assert.deepEqual((await clusterWith(changes).check()).findings, []);
  });

  it('shows in status and explain too', async () => {
    const cluster = clusterWith([onFast({ 'csi-capacity/headrom': '1Gi' })]);
    for (const { text } of [await cluster.status(), await cluster.explain('fast/1Gi')])
      assert.match(text, /headrom is not a known/);
    cluster.addPod('db', []);
    cluster.annotate('Pod', 'db', { [GATE]: 'off' });
    assert.deepEqual((await cluster.explain('pod/db')).warnings, [
      { code: 'misplaced-annotation', subjects: ['pod/db'] },
    ]);
  });
});

describe('a StorageClass with very many objects', () => {
  it('gets a warning from 1,000 on, which says what helps', async () => {
    const cluster = new TestCluster(
      Object.fromEntries(Array.from({ length: 999 }, (_, index) => [`n${index}`, '1Gi'])),
    );
    assert.deepEqual((await cluster.check()).findings, []);
    cluster.addObject({ node: 'gone' }, '1Gi');
    assert.match(
      (await cluster.check()).text,
      /fast has 1,000 objects\. Remedy: Lower percentageOfNodesToScore/,
    );
  });
});
