import assert from 'node:assert/strict';
import { DRIVER, TestCluster } from '../cluster.js';
import { apart, cpu, nodesOf, pvc, run, scratch, statefulSet, workload } from './objects.js';

describe('explain --replicas', () => {
  const scale = (cluster, replicas) => cluster.whatIf({ form: 'scale', subjects: ['sts/db'], replicas });

  it('counts the pods that run, and adds those that fit', async () => {
    const cluster = run(
      new TestCluster({ a: '1Ti', b: '10Gi', c: '4Gi' }),
      statefulSet('db', 1, ['10Gi'], apart('db')),
      ['a'],
    );
    assert.equal((await scale(cluster, 2)).summary, 'Yes: all 2 pods fit.');
    assert.equal(
      (await scale(cluster, 4)).summary,
      'No: 2 of 4 pods fit. The 3rd lacks 6Gi on c, and anti-affinity rules out 2 nodes.',
    );
    assert.match(
      (await scale(cluster, 4)).cause.remedy,
      /or create PVC data-db-2 beforehand, with at most 4Gi\./,
    );
    assert.equal((await scale(cluster, 0)).summary, 'Yes: nothing needs more room.');
  });

  it('gives a pod the PVC that it has left behind, and stops an ordered StatefulSet at a pod that is stuck', async () => {
    for (const [podManagementPolicy, nodes] of [
      ['OrderedReady', 'a--'],
      ['Parallel', 'a-b'],
    ]) {
      const cluster = run(
        new TestCluster({ a: '0', b: '10Gi', c: '0' }),
        statefulSet('db', 1, ['10Gi'], {}, { podManagementPolicy }),
        ['a'],
      );
      cluster.addBoundClaim('data-db-1', 'c');
      assert.equal(nodesOf(await scale(cluster, 3)), 'acb');
      cluster.patch('Node', 'c', { spec: { unschedulable: true } });
      assert.equal(nodesOf(await scale(cluster, 3)), nodes);
    }
  });

  it('does not offer a PVC for deletion that a later pod is to use', async () => {
    const cluster = run(new TestCluster({ a: '0' }), statefulSet('db', 1, ['10Gi']), ['a']);
    cluster.addBoundClaim('data-db-2', 'a');
    assert.match((await scale(cluster, 2)).cause.remedy, /data-db-2 \(10Gi\), which no pod uses/);
    assert.doesNotMatch((await scale(cluster, 3)).cause.remedy, /data-db-2/);
  });
});

describe('explain --size for what exists', () => {
  function expandable(nodes) {
    const cluster = run(
      new TestCluster({ a: '40Gi', b: '1Ti' }),
      statefulSet('db', nodes.length, ['10Gi']),
      nodes,
    );
    cluster.patch('StorageClass', 'fast', { allowVolumeExpansion: true });
    return cluster;
  }
  const expand = (cluster, subject, gibibytes) =>
    cluster.whatIf({ form: 'expand', subjects: [subject], bytes: BigInt(gibibytes) << 30n });

  it('names the largest size that fits', async () => {
    const cluster = expandable(['a']);
    assert.equal((await expand(cluster, 'pvc/data-db-0', 50)).summary, 'Yes: the expansion fits.');
    const { summary } = await expand(cluster, 'pvc/data-db-0', 51);
    assert.equal(
      summary,
      'No: PVC data-db-0 cannot get 51Gi: its node a has 40Gi free, so it can grow to 50Gi.',
    );
  });

  it('shares the room among the PVCs of a StatefulSet', async () => {
    const cluster = expandable(['b', 'a', 'a']);
    assert.ok((await expand(cluster, 'sts/db', 30)).fits);
    const { summary, expansions, obstacles } = await expand(cluster, 'sts/db', 31);
    assert.equal(obstacles.length, 1);
    assert.match(summary, /a has 40Gi free for 2 PVCs, so each can grow to 30Gi\.$/);
    assert.deepEqual(
      expansions.map(({ fits }) => fits),
      [true, false, false],
    );
  });

  it('includes a PVC of the StatefulSet that asks for more than it can get', async () => {
    const cluster = expandable(['a', 'a']);
    cluster.patch('PersistentVolumeClaim', 'data-db-1', {
      spec: { resources: { requests: { storage: '1Ti' } } },
    });
    assert.match((await expand(cluster, 'sts/db', 50)).summary, /each can grow to 30Gi/);
  });

  it('does not take one node for the place of a volume that several reach', async () => {
    const cluster = expandable([]);
    cluster.addBoundClaim('remote');
    assert.deepEqual(
      await Promise.all(
        [50, 51, 2000].map(async (size) => (await expand(cluster, 'pvc/remote', size)).answer),
      ),
      ['yes', 'cannot-tell', 'no'],
    );
    cluster.remove('CSIStorageCapacity', 'a', 'b');
    cluster.addObject({}, '5Gi');
    assert.doesNotMatch((await expand(cluster, 'pvc/remote', 50)).text, /its node| on a/);
  });

  it('takes the room before new pods do', async () => {
    const cluster = expandable(['a']);
    cluster.remove('Node', 'b');
    assert.equal(
      nodesOf(await cluster.apply(statefulSet('other', 2, ['20Gi']), pvc('data-db-0', '30Gi'))),
      'a-',
    );
  });

  for (const [what, change, size, code] of [
    ['would shrink', () => {}, 5, 'refused-by-api-server'],
    [
      'may not be expanded',
      (c) => c.patch('StorageClass', 'fast', { allowVolumeExpansion: false }),
      20,
      'refused-by-api-server',
    ],
    [
      'exceeds a quota',
      (c) =>
        c.add('ResourceQuota', { metadata: { name: 'q' }, spec: { hard: { 'requests.storage': '9Gi' } } }),
      20,
      'quota',
    ],
    ['has a StorageClass that cannot be read', (c) => (c.forbidden = ['storageclasses']), 20, 'cannot-tell'],
    [
      'is in a thin pool',
      (c) => c.patch('CSIStorageCapacity', 'a', { maximumVolumeSize: '1Ti' }),
      100,
      'needs-overcommit',
    ],
    ['has no published number', (c) => c.remove('CSIStorageCapacity', 'a'), 20, 'cannot-tell'],
  ])
    it(`does not say yes for a PVC that ${what}`, async () => {
      const cluster = expandable(['a']);
      change(cluster);
      assert.equal((await expand(cluster, 'pvc/data-db-0', size)).cause.code, code);
    });
});

describe('explain node/NAME', () => {
  const retire = (cluster, ...nodes) => cluster.whatIf({ form: 'retire', nodes });

  it('places the pods elsewhere, and names every volume whose data would be lost', async () => {
    const cluster = run(
      new TestCluster({ a: '0', b: '0', c: '20Gi' }),
      statefulSet('db', 2, ['10Gi'], apart('db')),
      ['a', 'b'],
    );
    run(cluster, workload('DaemonSet', 'agent'), ['a']);
    run(cluster, workload('Deployment', 'web', {}, scratch('10Gi')), ['a']);
    cluster.addBoundClaim('unused', 'a');
    cluster.addBoundClaim('remote');
    cluster.addReleasedVolume('a', '1Gi');
    const answer = await retire(cluster, 'a');
    assert.equal(
      answer.summary,
      'Yes: all 2 pods fit elsewhere, but the data in 3 volumes must be restored or is lost.',
    );
    assert.equal(nodesOf(answer), 'cc');
    assert.deepEqual(
      new Set(answer.lostVolumes.map(({ claim }) => claim)),
      new Set(['ns/data-db-0', 'ns/unused', null]),
    );
    assert.equal((await retire(cluster, 'a', 'b')).fittingPods, 2);
  });

  it('needs the pods to fit all together', async () => {
    const cluster = run(new TestCluster({ a: '0', b: '0' }), workload('Deployment', 'web', {}, cpu('30')), [
      'a',
      'a',
      'b',
    ]);
    assert.match((await retire(cluster, 'a')).summary, /^No: 1 of 2 pods fit\. .*a lack of CPU/);
  });

  it('keeps a volume that other nodes reach, and its pod with it', async () => {
    const cluster = run(new TestCluster({ a: '0', b: '1Ti', c: '0' }), statefulSet('db', 1, ['10Gi']), ['a']);
    cluster.patch('Node', 'c', { metadata: { labels: { node: 'a' } } });
    const answer = await retire(cluster, 'a');
    assert.deepEqual([nodesOf(answer), answer.lostVolumes], ['c', []]);
  });

  it('counts the pods that a drain has evicted, or is evicting', async () => {
    const drained = new TestCluster({ a: '0', b: '4Gi' });
    drained.addBoundClaim('data', 'a');
    drained.addPod('evicted', ['data']);
    drained.addPod('unrelated', ['missing']);
    assert.equal((await retire(drained, 'a')).summary, 'No: pod evicted lacks 6Gi on b.');

    const draining = run(new TestCluster({ a: '0', b: '10Gi' }), statefulSet('db', 1, ['10Gi']), ['a']);
    run(draining, workload('Deployment', 'web'), ['a']);
    for (const name of ['db-0', 'web-0']) {
      const { metadata, ...pod } = draining.get('Pod', name);
      draining.remove('Pod', name);
      draining.add('Pod', { ...pod, metadata: { ...metadata, deletionTimestamp: '2026-01-01T00:00:00Z' } });
    }
    assert.equal(nodesOf(await retire(draining, 'a')), 'b');
    draining.patch('CSIStorageCapacity', 'b', { capacity: '4Gi' });
    assert.equal((await retire(draining, 'a')).cause.code, 'too-small');
  });

  it("does not give up a zone's volume with the last node of the zone", async () => {
    const cluster = run(new TestCluster({ a: '0', b: '1Ti' }), statefulSet('db', 1, ['10Gi']), ['a']);
    const nodeSelectorTerms = [{ matchExpressions: [{ key: 'zone', operator: 'In', values: ['1'] }] }];
    cluster.patch('PersistentVolume', 'pv-data-db-0', {
      spec: { nodeAffinity: { required: { nodeSelectorTerms } } },
    });
    const { cause, lostVolumes } = await retire(cluster, 'a');
    assert.deepEqual([cause.code, lostVolumes], ['volume-out-of-reach', []]);
    assert.match(cause.remedy, /^(Add|Bring)/);
  });

  it('needs room for the new volume of a PVC that a restore has left with a selector', async () => {
    const cluster = run(new TestCluster({ a: '0', b: '15Gi' }), statefulSet('db', 2, ['10Gi']), ['a', 'a']);
    for (const name of ['data-db-0', 'data-db-1'])
      cluster.patch('PersistentVolumeClaim', name, {
        spec: { selector: { matchLabels: { restore: name } } },
      });
    assert.equal(nodesOf(await retire(cluster, 'a')), 'b-');
  });

  it('cannot tell without the PVs', async () => {
    const cluster = new TestCluster({ a: '0' });
    cluster.forbidden = ['persistentvolumes'];
    assert.equal((await retire(cluster, 'a')).summary, 'Cannot tell: the PVs could not be read.');
  });

  it('cannot tell if data would be lost and something is unchecked', async () => {
    const cluster = run(new TestCluster({ a: '0', b: null }), statefulSet('db', 1, ['10Gi']), ['a']);
    cluster.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
    cluster.remove('CSIStorageCapacity', 'a');
    assert.match((await retire(cluster, 'a')).summary, /^Cannot tell: data would be lost/);
    await assert.rejects(retire(cluster, 'z'), /no node named "z"/);
  });
});

describe('status --volumes', () => {
  it('lists who uses the room, the largest first', async () => {
    const cluster = run(new TestCluster({ a: '0', b: '0' }), statefulSet('db', 2, ['10Gi']), ['a', 'b']);
    cluster.patch('Pod', 'db-1', { status: { phase: 'Succeeded' } });
    cluster.addReleasedVolume('a', '90Gi', { claimRef: { namespace: 'ns', name: 'data-db-0' } });
    assert.deepEqual((await cluster.volumes()).lines, [
      'SIZE  PVC                  POD       STORAGECLASS  WHERE',
      '90Gi  (Released PV on-a2)  (no pod)  fast          a',
      '10Gi  ns/data-db-0         db-0      fast          a',
      '10Gi  ns/data-db-1         (no pod)  fast          b',
      '',
      'In all: 3 volumes of 110Gi. No pod uses 2 volumes of 100Gi.',
    ]);
    assert.equal(
      (await cluster.volumes({ node: 'b', className: 'fast', driver: DRIVER, namespace: 'ns' })).volumes
        .length,
      1,
    );
    assert.match((await cluster.volumes({ className: 'fats' })).text, /Did you mean "fast"/);
    cluster.forbidden = ['pods'];
    assert.equal((await cluster.volumes({ node: 'b' })).volumes[0].pods, null);
  });
});
