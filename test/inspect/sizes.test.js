// What the subcommands make of a StorageClass with a declared size.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

const LOCAL_PATH = 'rancher.io/local-path';
const [SIZE, PER] = ['csi-capacity/size', 'csi-capacity/size-per'];

/** As on k3s with a gate. The nodes a and b have 20Gi each, of which 18Gi and 5Gi are used. */
function clusterWith(...changes) {
  const c = new TestCluster({ a: '2Gi', b: '15Gi' });
  c.remove('CSIDriver', DRIVER);
  c.remove('CSINode', 'a', 'b');
  const annotations = { [SIZE]: '20Gi', [PER]: 'node' };
  c.patch('StorageClass', 'fast', { provisioner: LOCAL_PATH, metadata: { annotations } });
  for (const [name, used] of Object.entries({ a: '18Gi', b: '5Gi' })) {
    const labels = { [build.MANAGER_LABEL]: 'csi-capacity' };
    const metadata = { labels, annotations: { [SIZE]: '20Gi', 'csi-capacity/used': used } };
    c.patch('CSIStorageCapacity', name, { metadata });
  }
  c.addGate();
  for (const change of changes) change(c);
  return c;
}

const onClass = (annotations) => (c) => c.annotate('StorageClass', 'fast', annotations);
const onNode = (text) => (c) => c.annotate('Node', 'a', { [SIZE]: text });
const noGate = (c) => c.remove('ValidatingWebhookConfiguration', 'csi-capacity-gate');
const noObjects = (c) => c.remove('CSIStorageCapacity', 'a', 'b');
const full = (c) => ['a', 'b'].forEach((name) => c.patch('CSIStorageCapacity', name, { capacity: '0' }));

const CASES = [
  ['a sound set-up', [], true, [], /rancher.io\/local-path ✓ Nothing found/],
  ['no gate', [noGate], false, ['gate-not-enforcing'], /Nothing enforces the declared size/],
  [
    'a gate that is turned off',
    [onClass({ 'csi-capacity/gate': 'off' })],
    true,
    ['size-not-enforced'],
    /off/,
  ],
  ['no publisher', [noObjects], false, ['no-objects'], /Install their publisher/],
  [
    'a publisher that has stopped',
    [(c) => c.addLease('rancher-io-local-path-capacity', { ageSeconds: 99 })],
    false,
    ['not-publishing'],
    /has expired/,
  ],
  ['a missing object', [(c) => c.remove('CSIStorageCapacity', 'a')], false, ['missing-objects'], /node=a/],
  [
    'k3s as it comes',
    [noGate, noObjects, onClass({ [SIZE]: null, [PER]: null })],
    true,
    ['no-size'],
    /kubectl annotate storageclass NAME csi-capacity\/size=/,
  ],
  ['an invalid size', [onClass({ [SIZE]: '1TB' })], true, ['invalid-annotation'], /"1TB"/],
  ["a Node's own size", [onNode('fast=1Ti')], true, [], /0 warnings/],
  ["a Node's size for no StorageClass", [onNode('fsat=1Ti')], true, ['invalid-annotation'], /mean "fast"/],
  ['no room', [full], true, ['no-room'], /raise csi-capacity\/size/],
];

describe('with a declared size,', () => {
  for (const [title, changes, ok, codes, words] of CASES) {
    it(`check judges ${title}`, async () => {
      const audit = await clusterWith(...changes).check();
      assert.deepEqual([audit.ok, audit.findings.map(({ code }) => code)], [ok, codes]);
      assert.match(audit.text, words);
      assert.doesNotMatch(audit.text, /CSINode/);
    });
  }

  describe('explain', () => {
    const overbooked = (c) =>
      c.patch('CSIStorageCapacity', 'a', {
        capacity: '0',
        metadata: { annotations: { 'csi-capacity/used': '50Gi' } },
      });
    const explain = (sizes, ...changes) => {
      const c = clusterWith(...changes);
      const claims = sizes.map((size, index) => c.addClaim(`data-${index}`, size).metadata.name);
      c.addPod('db', claims, { nodeSelector: { node: 'a' } });
      return c.explain('pod/db');
    };

    it('names the size that would be enough, and nothing about drivers', async () => {
      const { text } = await explain(['2Gi', '2Gi']);
      assert.match(
        text,
        /PVs take 18Gi of the declared size of 20Gi\. If the storage is larger, raise .* to 22Gi/,
      );
      assert.doesNotMatch(text, /driver|tracking/);
    });

    it('counts by how much a node is overbooked', async () =>
      assert.match((await explain(['6Gi'], overbooked)).text, /Add 36Gi of room on a.* to 56Gi/));

    it('promises room from deleting a volume only if that is enough', async () => {
      const released = (size, spec) => (c) => c.addReleasedVolume('a', size, spec);
      const unpooled = (c) => c.addClass('other', { provisioner: LOCAL_PATH });
      const answers = await Promise.all([
        explain(['6Gi'], overbooked, released('40Gi')),
        explain(['6Gi'], overbooked, released('10Gi')),
        explain(['6Gi'], unpooled, released('10Gi', { storageClassName: 'other' })),
      ]);
      assert.deepEqual(
        answers.map(({ text }) => /That would make enough room/.test(text)),
        [true, false, false],
      );
    });
  });

  it('status shows the size and how full it is', async () => {
    const { lines, classes } = await clusterWith().status();
    assert.deepEqual(lines, [
      'CLASS  SEGMENT  NODES  CAPACITY  MAX VOLUME  SIZE  USED  ROOM',
      'fast   node=a       1       2Gi         2Gi  20Gi   90%  █░░░░░░░░░',
      'fast   node=b       1      15Gi        15Gi  20Gi   25%  ████████░░',
    ]);
    assert.deepEqual(
      [classes[0].sizeBytes, classes[0].usedBytes],
      [40, 23].map((gi) => String(gi * 2 ** 30)),
    );
  });
});
