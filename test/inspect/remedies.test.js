// The answer names the real cause, in every form, and following its remedy would start the pod.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

const GI = 2 ** 30;

/** The pod db has the PVC data of 30Gi. */
function clusterOf(rooms, podSpec) {
  const cluster = new TestCluster(rooms);
  cluster.claim = cluster.addClaim('data', '30Gi');
  cluster.addPod('db', ['data'], podSpec);
  return cluster;
}

function deduct(cluster, node, headroom, claims = []) {
  const { capacity } = cluster.get('CSIStorageCapacity', node);
  const note = { capacity, headroom, claims: claims?.map(({ metadata }) => metadata.uid) };
  cluster.annotate('CSIStorageCapacity', node, { 'csi-capacity/deducted': JSON.stringify(note) });
  cluster.annotate('StorageClass', 'fast', { 'csi-capacity/headroom': headroom });
}

const refuse = (cluster, message) =>
  cluster.patch('Pod', 'db', {
    status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] },
  });
const select = (cluster, node) =>
  cluster.annotate('PersistentVolumeClaim', 'data', { [build.SELECTED_NODE]: node });

async function assertEveryFormSays(cluster, words) {
  for (const { text } of [await cluster.explain('pod/db'), await cluster.explainPending('ns')])
    assert.match(text, words);
}

describe('where the space went', () => {
  const breakdownOf = async (cluster) =>
    Object.values((await cluster.status({ wide: true })).items[0].breakdown);

  it('names the headroom, and how far to lower it', async () => {
    const cluster = clusterOf({ a: '20Gi' });
    deduct(cluster, 'a', '20Gi');
    await assertEveryFormSays(
      cluster,
      /driver reported 40Gi, the headroom takes 20Gi.* Remedy: Lower .* to 10Gi or less/,
    );
    const { lines } = await cluster.status({ wide: true });
    assert.match(lines.join('\n'), /REPORTED +HEADROOM +RESERVED.*\n.* 40Gi +20Gi +0 /);
  });

  it('counts as reserved only the PVCs that still have no volume', async () => {
    const cluster = clusterOf({ a: '20Gi' });
    const claims = [
      cluster.addClaim('new', '15Gi', { selectedNode: 'a' }),
      cluster.addBoundClaim('done', 'a'),
    ];
    deduct(cluster, 'a', '5Gi', [...claims, { metadata: { uid: 'deleted' } }]);
    await assertEveryFormSays(cluster, /driver reported 40Gi, the headroom takes 5Gi, and 15Gi is reserved/);
    assert.deepEqual(await breakdownOf(cluster), [...[40, 5, 15].map((size) => String(size * GI)), false]);

    cluster.forbidden = ['persistentvolumeclaims'];
    assert.deepEqual(await breakdownOf(cluster), [null, String(5 * GI), null, false]);
  });

  it("gives an upper bound for a zero, by the StorageClass's current headroom", async () => {
    const cluster = clusterOf({ a: '0' });
    deduct(cluster, 'a', '20Gi');
    cluster.annotate('StorageClass', 'fast', { 'csi-capacity/headroom': '50Gi' });
    await assertEveryFormSays(cluster, /reported at most 50Gi.* Remedy: Lower/);
    const { text } = await cluster.check();
    assert.match(text, /reported at most 50Gi/);
    assert.doesNotMatch(text, /parameters/);
  });

  it('ignores an annotation that was written for another number', async () => {
    const cluster = clusterOf({ a: '20Gi' });
    deduct(cluster, 'a', '20Gi');
    cluster.patch('CSIStorageCapacity', 'a', { capacity: '21Gi' });
    assert.deepEqual(await breakdownOf(cluster), [String(21 * GI), '0', '0', false]);
  });
});

describe('a volume that cannot be created', () => {
  const fail = (cluster, options) =>
    cluster.addEvent(cluster.claim, 'ProvisioningFailed', 'no such pool', options);

  for (const node of ['a', null]) {
    it(`is the cause in every form, ${node ? 'with' : 'without'} a selected node`, async () => {
      const cluster = clusterOf({ a: '1Ti' });
      select(cluster, node);
      fail(cluster);
      refuse(
        cluster,
        'running PreBind plugin "VolumeBinding": binding volumes: provisioning failed for PVC "data"',
      );
      await assertEveryFormSays(cluster, /No: the volume of PVC data could not be created.* no such pool/);
      assert.equal((await cluster.explain('pvc/data')).cause.code, 'provisioning-fails');
      for (const { text } of [await cluster.check(), await cluster.status()])
        assert.match(text, /ns\/data: ProvisioningFailed: no such pool/);
    });
  }

  it('is found among many pending pods too', async () => {
    const cluster = clusterOf({ a: '1Ti' });
    for (let index = 0; index < 20; index++)
      cluster.addPod(`pod-${index}`, [cluster.addClaim(`pvc-${index}`, '1Gi').metadata.name]);
    fail(cluster);
    const { pods } = await cluster.explainPending(undefined);
    assert.deepEqual(
      pods.filter(({ fits }) => !fits).map(({ name }) => name),
      ['db'],
    );
  });

  for (const [count, reason, fits] of [
    [1, 'Provisioning', true],
    [5, 'Provisioning', false],
    [5, 'ProvisioningSucceeded', true],
  ]) {
    it(`${fits ? 'is over' : 'lasts'} after ${count} failures and a later ${reason} Event`, async () => {
      const cluster = clusterOf({ a: '1Ti' });
      fail(cluster, { count });
      cluster.addEvent(cluster.claim, reason, '', { minute: 1 });
      assert.equal((await cluster.explain('pod/db')).fits, fits);
    });
  }

  it('does not add to `missing` in the list, for a user who may not read Events', async () => {
    const cluster = clusterOf({ a: '1Ti' });
    cluster.forbidden = ['events'];
    assert.deepEqual(
      (await cluster.explainPending('ns')).missing.map(({ namespace }) => namespace),
      ['default'],
    );
  });
});

describe('what check knows', () => {
  const register = (cluster, keys) =>
    cluster.patch('CSINode', 'a', { spec: build.registration(DRIVER, 'a', keys) });
  const CASES = [
    ['a wrong parameter', { a: '0' }, () => {}, /Remedy: .*Check the StorageClass's parameters/],
    ['a missing label', { a: null }, (c) => register(c, ['rack']), /Remedy: .*Restart the node plugin/],
    ['no node plugin', { a: null }, (c) => c.remove('CSINode', 'a'), /Remedy: .*Start .*node plugin/],
    [
      'a failing driver',
      { a: null },
      (c) => c.addFailure('fast', 'locked'),
      /Remedy: Fix the driver's failure/,
    ],
    ['no sidecar', { a: null }, () => {}, /Remedy: Run the sidecar/],
  ];
  for (const [title, rooms, change, words] of CASES) {
    it(`is the remedy of explain and status for ${title}`, async () => {
      const cluster = clusterOf(rooms);
      change(cluster);
      assert.match(`Remedy: ${(await cluster.explain('pod/db')).cause.remedy}`, words);
      await assertEveryFormSays(cluster, words);
      assert.match((await cluster.status()).text, words);
    });
  }

  it('names the segment for which a failing driver has never answered', async () => {
    const cluster = clusterOf({ a: '1Ti', b: null });
    cluster.addFailure('fast', 'GetCapacity fails for 1 of 2 segments');
    const [{ details }] = (await cluster.check()).findings;
    assert.match(details[1], /^fast in node=b has no object.* node b\.$/);
  });
});

describe('a remedy', () => {
  const remedyOf = async (cluster) => (await cluster.explain('pod/db')).cause.remedy;
  const ANTI_AFFINITY =
    "0/2 nodes are available: 1 node(s) didn't match PersistentVolume's node affinity, 1 node(s) didn't match pod anti-affinity rules.";

  it('says that a bound volume ties the pod to its node, and offers no room', async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '0' });
    cluster.addBoundClaim('data', 'a');
    cluster.addPod('db', ['data']);
    refuse(cluster, ANTI_AFFINITY);
    await assertEveryFormSays(cluster, /No: the volume of PVC data ties the pod to node a, .* anti-affinity/);
    assert.doesNotMatch(await remedyOf(cluster), /room/);
  });

  it('asks for room on a node that the pod can use, not on the one with the most', async () =>
    assert.match(
      await remedyOf(clusterOf({ a: '20Gi', b: '5Gi' }, { nodeSelector: { node: 'b' } })),
      /^Add 25Gi of room on b/,
    ));

  it('does not ask for room if the pod can use no node', async () =>
    assert.match(
      await remedyOf(clusterOf({ a: '20Gi' }, { nodeSelector: { node: 'z' } })),
      /room alone would not help/,
    ));

  it("asks for room for all of the pod's new volumes, where its bound volume is", async () => {
    const cluster = new TestCluster({ a: '5Gi', b: '1Ti' });
    cluster.addBoundClaim('old', 'a');
    for (const name of ['data', 'logs']) cluster.addClaim(name, '6Gi');
    cluster.addPod('db', ['old', 'data', 'logs']);
    await assertEveryFormSays(cluster, /PVC old ties the pod to node a\. Remedy: Add 7Gi of room on a/);
  });

  it("never has the user create an ephemeral volume's PVC, and quotes why it is missing", async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    const pod = cluster.addPod('db', [], { volumes: [{ name: 'tmp', ephemeral: {} }] });
    assert.match(
      await remedyOf(cluster),
      /^kube-controller-manager creates the PVC.* would not belong to the pod/,
    );
    cluster.addEvent(pod, 'FailedBinding', 'ephemeral volume tmp: exceeded quota');
    cluster.addEvent(pod, 'FailedScheduling', 'waiting', { minute: 1 });
    await assertEveryFormSays(
      cluster,
      /ephemeral volume tmp: exceeded quota Remedy: Fix what the warning names/,
    );
  });

  it("leaves a StatefulSet's PVC to the StatefulSet", async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    cluster.addPod('db', ['data-db'], { owner: cluster.add('StatefulSet', build.workload('db')) });
    assert.match(await remedyOf(cluster), /^Delete the pod\. Its StatefulSet/);
  });
});

describe('a PVC without a volume', () => {
  const spec = (change) => (c) => c.patch('PersistentVolumeClaim', 'data', { spec: change });
  const headed = (c) => select(c, 'a');
  const source = (kind, apiGroup) => spec({ dataSourceRef: { apiGroup, kind, name: 'origin' } });
  const CASES = [
    ['consumer', [(c) => c.remove('Pod', 'db')], /a pod that uses it, and no pending pod does/],
    ['consumer', [(c) => c.forbidden.push('pods')], /a pod that uses it to be scheduled/],
    ['scheduler', [], /the scheduler to choose a node for pod db\./],
    [
      'scheduler',
      [(c) => c.patch('Node', 'a', { spec: { unschedulable: true } })],
      /That pod is stuck: .* cordoned/,
    ],
    [
      'scheduler',
      [(c) => c.patch('Pod', 'db', { spec: { nodeName: 'a' } })],
      /pod db bypasses the scheduler/,
    ],
    ['provisioner', [headed], /the provisioner csi.example.com to create its volume on a/],
    [
      'provisioner',
      [(c) => c.patch('StorageClass', 'fast', { volumeBindingMode: 'Immediate' })],
      /to create its volume\./,
    ],
    [
      'source',
      [headed, source('VolumeSnapshot', 'snapshot.storage.k8s.io')],
      /VolumeSnapshot origin, which does not exist/,
    ],
    [
      'source',
      [headed, source('PersistentVolumeClaim'), (c) => c.addClaim('origin', '1Gi')],
      /PVC origin, which has no volume yet/,
    ],
    ['source', [headed, source('Backup')], /a volume populator .* Backup origin/],
    ['volume', [spec({ volumeName: 'mine' })], /the PV mine/],
    ['class', [spec({ storageClassName: 'fsat' })], /Did you mean "fast"/],
    [
      'binding',
      [
        headed,
        (c) =>
          c.addVolume('a', { capacity: { storage: '30Gi' }, claimRef: { namespace: 'ns', name: 'data' } }),
      ],
      /to bind it to the PV on-a/,
    ],
  ];
  for (const [code, changes, words] of CASES) {
    it(`waits for its ${code}: ${words.source}`, async () => {
      const cluster = clusterOf({ a: '1Ti' });
      for (const change of changes) change(cluster);
      const { claims, text, missing } = await cluster.explain('pvc/data');
      assert.deepEqual([claims[0].waitingFor.code, missing], [code, []]);
      assert.match(text, words);
    });
  }
});
