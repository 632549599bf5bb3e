// What `explain` says beyond the scheduler's verdict.
import assert from 'node:assert/strict';
import { DRIVER, TestCluster } from './cluster.js';

describe('explain of an expansion', () => {
  const raised = (room) => {
    const cluster = new TestCluster({ a: room, b: '1Ti' });
    cluster.addBoundClaim('data', 'a', { resources: { requests: { storage: '50Gi' } } });
    return cluster;
  };

  it("says how short it is on the volume's node", async () => {
    const { fits, cause, claims, text } = await raised('5Gi').explain('pvc/data');
    assert.deepEqual(
      [fits, cause.code, claims[0].expansion.shortByBytes],
      [false, 'expansion-short', String(35 * 2 ** 30)],
    );
    assert.match(text, /^No: the expansion of PVC data is 35Gi short on a\./);
  });

  it('needs room only for the growth', async () =>
    assert.match((await raised('40Gi').explain('pvc/data')).text, /^Yes: .*The expansion by 40Gi fits on a/));

  it('only warns a pod, which the scheduler places all the same', async () => {
    const cluster = raised('5Gi');
    cluster.addPod('db', ['data']);
    const { fits, warnings, text } = await cluster.explain('pod/db');
    assert.deepEqual([fits, warnings], [true, [{ code: 'expansion-short', subjects: ['data'] }]]);
    assert.match(text, /35Gi short on a/);
  });
});

describe('explain of a copy', () => {
  const SNAPSHOT = { apiGroup: 'snapshot.storage.k8s.io', kind: 'VolumeSnapshot' };
  const SOURCES = {
    'a clone': { dataSource: { kind: 'PersistentVolumeClaim', name: 'source' } },
    'a restore': { dataSourceRef: { ...SNAPSHOT, name: 'of-claim' } },
    'a restore that only its content knows the source of': { dataSource: { ...SNAPSHOT, name: 'of-handle' } },
  };
  for (const [title, spec] of Object.entries(SOURCES)) {
    it(`warns ${title} only if its source is on a full node`, async () => {
      const cluster = new TestCluster({ a: '1Ti', b: '0' });
      cluster.addBoundClaim('source', 'b');
      cluster.add('VolumeSnapshot', {
        metadata: { name: 'of-claim' },
        spec: { source: { persistentVolumeClaimName: 'source' } },
      });
      cluster.add('VolumeSnapshot', {
        metadata: { name: 'of-handle' },
        status: { boundVolumeSnapshotContentName: 'content' },
      });
      cluster.add('VolumeSnapshotContent', {
        metadata: { name: 'content' },
        spec: { driver: DRIVER, source: { volumeHandle: 'handle-pv-source' } },
      });
      cluster.addClaim('copy', '10Gi', spec);
      const { fits, warnings, text } = await cluster.explain('pvc/copy');
      assert.deepEqual([fits, warnings], [true, [{ code: 'source-on-full-node', subjects: ['b'] }]]);
      assert.match(text, /may be able to create a clone or a restore only beside its source/);

      cluster.patch('CSIStorageCapacity', 'b', { capacity: '10Gi' });
      assert.deepEqual((await cluster.explain('pvc/copy')).warnings, []);
    });
  }
});

describe('explain', () => {
  it('says yes by the maximum, and warns if the capacity is less than the claim', async () => {
    const cluster = new TestCluster({ a: '1Gi' });
    cluster.patch('CSIStorageCapacity', 'a', { maximumVolumeSize: '100Gi' });
    const { fits, warnings, text } = await cluster.explain('fast/50Gi');
    assert.deepEqual([fits, warnings], [true, [{ code: 'maximum-above-capacity', subjects: ['a'] }]]);
    assert.match(text, /provisioning may fail on: a This is about one PVC/);
    assert.deepEqual((await cluster.explain('fast/1Gi')).warnings, []);
  });

  for (const [title, pools, secondClass, size, isWarned] of [
    ['of one class', [], 'fast', '5Gi', true],
    ['of one class that just fit', [], 'fast', '4Gi', false],
    ['of classes of one pool', ['vg', 'vg'], 'slow', '5Gi', true],
    ['of classes of two pools', ['vg', 'other'], 'slow', '5Gi', false],
    ['of classes that name no pool', [], 'slow', '5Gi', false],
  ]) {
    it(`${isWarned ? 'warns' : 'does not warn'} of the sum of two claims ${title}`, async () => {
      const cluster = new TestCluster({ a: '10Gi' });
      cluster.addClass('slow');
      cluster.addObject({ node: 'a' }, '10Gi', { storageClassName: 'slow' });
      pools.forEach((pool, index) =>
        cluster.patch('StorageClass', ['fast', 'slow'][index], {
          metadata: { annotations: { 'csi-capacity/pool': pool } },
        }),
      );
      cluster.addClaim('data', '6Gi');
      cluster.addClaim('logs', size, { storageClassName: secondClass });
      cluster.addPod('db', ['data', 'logs']);
      const { fits, warnings, text } = await cluster.explain('pod/db');
      assert.deepEqual([fits, warnings], [true, isWarned ? [{ code: 'not-together', subjects: ['a'] }] : []]);
      assert.equal(/fit one by one, but not together/.test(text), isWarned);
      assert.equal(
        /^Yes: [^.]*, but the pod may get stuck, because its PVCs do not fit together on a\./.test(text),
        isWarned,
      );
    });
  }

  it('names the sum that two PVCs may have, so that shrinking one of them does not get the pod stuck', async () => {
    const cluster = new TestCluster({ a: '10Gi' });
    cluster.addClaim('data', '2Gi');
    cluster.addClaim('logs', '30Gi');
    cluster.addPod('db', ['data', 'logs']);
    assert.equal(
      (await cluster.explain('pod/db')).cause.remedy,
      'Add 22Gi of room on a, or re-create the PVCs data and logs so that they request at most 10Gi together, instead of 32Gi.',
    );
  });

  it('finds a free volume for a class and a size', async () => {
    const cluster = new TestCluster({ a: null, b: null });
    cluster.addClass('local', { provisioner: 'kubernetes.io/no-provisioner' });
    cluster.addVolume('b', { storageClassName: 'local' });
    assert.match((await cluster.explain('local/1Gi')).text, /^Yes: 1 of 2 nodes.* b \(on-b\)/);
    assert.equal((await cluster.explain('local/9Gi')).cause.code, 'no-free-volume');
  });

  it('warns a claim whose only nodes are closed to an ordinary pod', async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '0' });
    cluster.patch('Node', 'a', { spec: { unschedulable: true } });
    assert.deepEqual((await cluster.explain('fast/1Gi')).warnings, [
      { code: 'nodes-tainted', subjects: ['a'] },
    ]);
  });

  it('keeps the warning for a volume that cannot be created', async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    const { uid } = cluster.addClaim('data', '1Gi', { selectedNode: 'a' }).metadata;
    cluster.add('Event', {
      metadata: { name: 'event' },
      involvedObject: { uid },
      type: 'Warning',
      reason: 'ProvisioningFailed',
      message: 'no such pool',
    });
    cluster.addPod('db', ['data']);
    const { warnings, text } = await cluster.explain('pod/db');
    assert.deepEqual(warnings, [{ code: 'provisioning-fails', subjects: ['data'] }]);
    assert.match(text, /The last warning: ProvisioningFailed: no such pool/);
  });

  it('prints a need and room of the same size alike', async () =>
    assert.match(
      (await new TestCluster({ a: '10G' }).explain('fast/10G')).text,
      /9\.4Gi of StorageClass fast .*enough room a \(9\.4Gi\)/,
    ));
});
