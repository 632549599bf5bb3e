import assert from 'node:assert/strict';
import { DRIVER, TestCluster } from '../cluster.js';
import {
  apart,
  claimSpec,
  cpu,
  manifest,
  nodesOf,
  pvc,
  run,
  scratch,
  statefulSet,
  using,
  workload,
} from './objects.js';

const pod = (name, spec) => manifest('Pod', name, { containers: [{ name: 'main' }], ...spec });
const withImage = (object) => JSON.parse(JSON.stringify(object).replace('app:1', 'app:2'));
const codesOf = ({ answer, obstacles }) => [answer, ...obstacles.map(({ code }) => code)];

describe('explain -f', () => {
  it('says yes with the nodes, or how many fit and what the next one lacks', async () => {
    const cluster = new TestCluster({ a: '100Gi', b: '70Gi', c: '10Gi' });
    const yes = await cluster.apply(statefulSet('db', 3, ['40Gi']));
    assert.deepEqual([yes.summary, nodesOf(yes), yes.uncheckedRules], ['Yes: all 3 pods fit.', 'aba', []]);
    const no = await cluster.apply(statefulSet('db', 5, ['40Gi'], apart('db')));
    assert.equal(
      no.summary,
      'No: 2 of 5 pods fit. The 3rd lacks 30Gi on c, and anti-affinity rules out 2 nodes.',
    );
    assert.match(no.text, /Remedy for pod db-2: .*db-1 b 40Gi db-2 none 40Gi/);
  });

  it('gives a remedy that makes one more pod fit', async () => {
    const { cause } = await new TestCluster({ a: '100Gi', b: '70Gi' }).apply(statefulSet('db', 4, ['40Gi']));
    assert.equal(cause.remedy, 'Add 10Gi of room on b, or request at most 30Gi for PVC data-db-3.');
    assert.ok((await new TestCluster({ a: '100Gi', b: '80Gi' }).apply(statefulSet('db', 4, ['40Gi']))).fits);
  });

  it("adds up a pod's volumes, and says if only a gate would keep it off a node", async () => {
    const two = statefulSet('db', 1, ['30Gi', '30Gi']);
    assert.deepEqual(codesOf(await new TestCluster({ a: '50Gi' }).apply(two)), ['no', 'no-room-together']);
    const risky = await new TestCluster({ a: '50Gi', b: '60Gi' }).apply(two);
    assert.equal(risky.summary, 'Yes: the pod fits, but kube-scheduler may choose a node that is too small.');
    assert.match(risky.text, /does not keep pod db-0 off a.*Install it with/);
    assert.deepEqual((await new TestCluster({ a: '20Gi', b: '60Gi' }).apply(two)).notes, []);
  });

  it('goes by the numbers even if tracking is off, and says if there are none', async () => {
    const cluster = new TestCluster({ a: '5Gi', b: '10Gi' });
    cluster.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
    assert.equal(nodesOf(await cluster.apply(statefulSet('db', 2, ['10Gi']))), 'b-');
    assert.match(
      (await cluster.apply(statefulSet('db', 1, ['10Gi']))).text,
      /off a.*had csi-capacity\/gate: "on"/,
    );
    cluster.remove('CSIStorageCapacity', 'a', 'b');
    const { summary } = await cluster.apply(statefulSet('db', 2, ['10Gi']));
    assert.equal(summary, 'Yes: all 2 pods fit, but the room for some volumes is unknown.');
  });

  it('cannot tell if only a careful arrangement fits, or only more than the driver reports', async () => {
    const careful = await new TestCluster({ a: '100Gi', b: '50Gi' }).apply(
      pod('small', scratch('50Gi')),
      pod('large', scratch('100Gi')),
    );
    assert.deepEqual([...codesOf(careful), nodesOf(careful)], ['cannot-tell', 'needs-arrangement', 'ba']);
    const thin = new TestCluster({ a: null });
    thin.addObject({ node: 'a' }, '10Gi', { maximumVolumeSize: '1Ti' });
    assert.deepEqual(codesOf(await thin.apply(statefulSet('db', 2, ['8Gi']))), [
      'cannot-tell',
      'needs-overcommit',
    ]);
  });

  it('lets the pods that already wait go first, if they fit', async () => {
    const cluster = new TestCluster({ a: '100Gi' });
    for (const [name, size] of [
      ['early', '60Gi'],
      ['hopeless', '1Ti'],
    ]) {
      cluster.addClaim(name, size);
      cluster.addPod(name, [name]);
    }
    const answer = await cluster.apply(statefulSet('db', 2, ['30Gi']));
    assert.equal(nodesOf(answer), 'a-');
    assert.match(answer.text, /leaves room for 1 other pod/);
  });

  it('does not count on where the pods that already wait will go', async () => {
    const cluster = new TestCluster({ a: '100Gi', b: '50Gi' });
    cluster.addClaim('early', '10Gi');
    cluster.addPod('early', ['early']);
    assert.equal((await cluster.apply(statefulSet('db', 2, ['45Gi'], apart('db')))).answer, 'cannot-tell');
    assert.equal((await cluster.apply(pod('large', scratch('100Gi')))).answer, 'cannot-tell');
  });

  it('judges a new PVC with the pod that waits for it', async () => {
    const cluster = new TestCluster({ a: '100Gi', b: '5Gi' });
    cluster.addPod('waiting', ['data'], { nodeSelector: { node: 'b' } });
    assert.match((await cluster.apply(pvc('data', '10Gi'))).summary, /^No: pod waiting lacks 5Gi on b/);
    assert.equal(nodesOf(await cluster.apply(pod('waiting', using('data')), pvc('data', '5Gi'))), 'b');
    cluster.add('ResourceQuota', { metadata: { name: 'q' }, spec: { hard: { 'requests.storage': '1Gi' } } });
    assert.equal((await cluster.apply(pvc('data', '5Gi'))).cause.code, 'quota');
  });

  it('judges a PVC with Immediate binding where the numbers leave no doubt', async () => {
    const cluster = new TestCluster({ a: '100Gi', b: '50Gi' });
    cluster.patch('StorageClass', 'fast', { volumeBindingMode: 'Immediate' });
    const open = await cluster.apply(pvc('data', '60Gi'));
    assert.deepEqual([open.answer, open.notes], ['cannot-tell', []]);
    assert.equal((await cluster.apply(pvc('data', '101Gi'))).summary, 'No: PVC data lacks 1Gi on a.');
    cluster.remove('CSIStorageCapacity', 'a', 'b');
    cluster.addObject({}, '100Gi');
    assert.equal(nodesOf(await cluster.apply(statefulSet('db', 3, ['50Gi']))), 'ab-');
  });

  it('advises deleting no PVC of the input, and none while a rule is unchecked', async () => {
    const cluster = new TestCluster({ a: '0' });
    cluster.addBoundClaim('old', 'a');
    const db = statefulSet('db', 1, ['10Gi']);
    assert.match((await cluster.apply(db)).cause.remedy, /delete it/);
    assert.doesNotMatch((await cluster.apply(db, pvc('old', '10Gi'))).cause.remedy, /delete/);
    cluster.add('LimitRange', { metadata: { name: 'defaults' } });
    assert.doesNotMatch((await cluster.apply(db)).cause.remedy, /delete/);
  });

  it('makes the pods of every kind of workload', async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '1Ti', c: '1Ti' });
    cluster.patch('Node', 'b', { spec: { unschedulable: true } });
    cluster.patch('Node', 'c', { spec: { taints: [{ key: 'dedicated', effect: 'NoSchedule' }] } });
    const job = (fields) => workload('Job', 'job', fields);
    for (const [object, nodes] of [
      [workload('Deployment', 'web'), 'a'],
      [workload('ReplicaSet', 'web', { replicas: 2 }), 'aa'],
      [workload('DaemonSet', 'agent', {}, scratch('1Gi')), 'ab'],
      [job({ parallelism: 5, completions: 2 }), 'aa'],
      [job({ suspend: true }), ''],
      [manifest('CronJob', 'nightly', { jobTemplate: { spec: job({ parallelism: 3 }).spec } }), 'aaa'],
      [pod('named', { nodeName: 'c' }), 'c'],
      [pod('unnamed', { nodeName: '', ...scratch('1Gi') }), 'a'],
      [workload('DaemonSet', 'agent', {}, { nodeName: '' }), 'ab'],
      [pod('named', { nodeName: 'a', ...scratch('1Gi') }), '-'],
    ])
      assert.equal(nodesOf(await cluster.apply(object)), nodes, object.kind);
  });

  it('fills in what the API server would: the default StorageClass, requests and host ports', async () => {
    const cluster = new TestCluster({ a: '10Gi' });
    const classless = pvc('data', '20Gi', { storageClassName: undefined });
    assert.equal((await cluster.apply(classless)).cause.code, 'no-class');
    cluster.annotate('StorageClass', 'fast', { 'storageclass.kubernetes.io/is-default-class': 'true' });
    assert.equal((await cluster.apply(classless)).summary, 'No: PVC data lacks 10Gi on a.');
    for (const spec of [
      { containers: [{ name: 'main', resources: { limits: { cpu: 40 } } }] },
      { resources: { limits: { cpu: 40 } } },
      { hostNetwork: true, containers: [{ name: 'main', ports: [{ containerPort: 80 }] }] },
    ])
      assert.equal(nodesOf(await cluster.apply(workload('Deployment', 'web', { replicas: 2 }, spec))), 'a-');
  });

  it('makes one volume for a PVC that pods share, and keeps them with it', async () => {
    const cluster = new TestCluster({ a: '10Gi', b: '10Gi' });
    const web = (spec) => workload('Deployment', 'web', { replicas: 2 }, { ...using('data'), ...spec });
    assert.equal(nodesOf(await cluster.apply(web(), pvc('data', '10Gi'))), 'aa');
    const split = await cluster.apply(web(apart('web')), pvc('data', '10Gi'));
    assert.match(split.summary, /^No: 1 of 2 pods fit\. .*anti-affinity rules out 1 node/);
  });

  it('cannot tell if pods on different nodes would share a ReadWriteOnce PVC', async () => {
    const web = (replicas, strategy) => workload('Deployment', 'web', { replicas, strategy }, using('data'));
    const withClaim = (node, accessModes = ['ReadWriteOnce']) => {
      const cluster = new TestCluster({ a: '0', b: '0' });
      cluster.addBoundClaim('data', node, { accessModes });
      return cluster;
    };
    assert.deepEqual(codesOf(await withClaim().apply(web(2))), ['cannot-tell', 'shared-claim']);
    assert.equal(nodesOf(await withClaim('b').apply(web(2))), 'bb');
    assert.ok((await withClaim(undefined, ['ReadWriteOnce', 'ReadWriteMany']).apply(web(2))).fits);
    const exclusive = pvc('data', '1Gi', { accessModes: ['ReadWriteOncePod'] });
    assert.deepEqual(codesOf(await new TestCluster({ a: '1Ti' }).apply(web(2), exclusive)), [
      'no',
      'claim-in-use',
    ]);

    for (const node of ['a', 'b']) {
      const running = run(withClaim(), web(1), [node]);
      assert.equal((await running.apply(web(2))).cause.code, 'shared-claim');
      assert.equal((await running.apply(withImage(web(1)))).cause.code, 'shared-claim');
      assert.ok((await running.apply(withImage(web(1, { type: 'Recreate' })))).fits);
    }
    const db = workload('StatefulSet', 'db', {}, using('data'));
    assert.ok((await run(withClaim(), db, ['b']).apply(withImage(db))).fits);
  });

  it('spreads the pods of volumes that several nodes reach, as the scheduler would', async () => {
    const cluster = new TestCluster({ a: '0', b: '0' });
    const small = ['one', 'two'].map((name) => {
      cluster.addBoundClaim(name);
      return pod(name, { ...using(name), ...cpu(30) });
    });
    assert.equal((await cluster.apply(...small, pod('large', cpu(60)))).cause.code, 'needs-arrangement');
  });

  it('gives a PVC that binds at once a static PV, with or without a StorageClass', async () => {
    for (const storageClassName of ['', 'manual', 'static']) {
      const cluster = new TestCluster({ a: '0', b: '0' });
      cluster.addClass('static', {
        provisioner: 'kubernetes.io/no-provisioner',
        volumeBindingMode: 'Immediate',
      });
      const answerFor = async (size, ...names) =>
        (await cluster.apply(...names.map((name) => pvc(name, size, { storageClassName })))).answer;
      assert.equal(await answerFor('1Gi', 'one'), 'no');
      cluster.addVolume('a', { storageClassName, nodeAffinity: undefined });
      assert.deepEqual(
        [await answerFor('8Gi', 'one'), await answerFor('9Gi', 'one'), await answerFor('1Gi', 'one', 'two')],
        ['yes', 'no', 'no'],
      );
      cluster.addVolume('b', { storageClassName });
      assert.equal(await answerFor('1Gi', 'one'), 'cannot-tell', 'the PV is chosen without regard to a pod');
      assert.deepEqual((await cluster.apply(pvc('one', '9Gi', { storageClassName }))).findings, []);
    }
  });

  it('gives a PVC that names or selects a PV only one that suits it', async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    cluster.addVolume('a');
    cluster.patch('PersistentVolume', 'on-a', { metadata: { labels: { disk: 'ssd' } } });
    for (const fields of [{ volumeName: 'on-a' }, { selector: { matchLabels: { disk: 'ssd' } } }]) {
      assert.equal((await cluster.apply(pvc('data', '8Gi', fields))).answer, 'yes');
      assert.equal((await cluster.apply(pvc('data', '9Gi', fields))).answer, 'no');
    }
  });

  it('keeps apart what has the same name in another kind or namespace', async () => {
    const cluster = new TestCluster({ a: '10Gi' });
    const large = workload('Deployment', 'x', {}, scratch('100Gi'));
    for (const kind of ['Job', 'ReplicaSet'])
      assert.equal(nodesOf(await cluster.apply(large, workload(kind, 'x'))), '-a');
    const inEach = ['p', 'q'].map((namespace) => ({ ...large, metadata: { name: 'x', namespace } }));
    const { obstacles } = await cluster.apply(...inEach);
    assert.deepEqual(
      obstacles.map(({ message }) => message),
      Array(2).fill('pod x-new-0 lacks 90Gi on a'),
    );
  });

  it('speaks only of the node that a pod is meant for', async () => {
    const cluster = new TestCluster({ a: '100Gi', b: '1Gi' });
    const daemon = await cluster.apply(workload('DaemonSet', 'agent', {}, scratch('10Gi')));
    assert.equal(daemon.summary, 'No: 1 of 2 pods fit. Pod agent-b lacks 9Gi on b.');
    assert.match(daemon.cause.remedy, /own node\. Add 9Gi of room on b/);
    const named = await cluster.apply(pod('p', { nodeName: 'a', ...cpu(500) }));
    assert.match(named.summary, /^No: pod p names the node a, whose kubelet would refuse it/);
    const both = workload('ReplicaSet', 'web', { replicas: 2 }, { nodeName: 'a', ...apart('web') });
    assert.equal(nodesOf(await cluster.apply(both)), 'aa', 'the kubelet does not look at other pods');
  });

  it('says that a maximumVolumeSize alone does not tell how many volumes fit', async () => {
    const cluster = new TestCluster({ a: null });
    cluster.addObject({ node: 'a' }, undefined, { maximumVolumeSize: '10Gi' });
    assert.match((await cluster.apply(statefulSet('db', 5, ['10Gi']))).summary, /room .* is unknown/);
  });

  it('places a pod whose affinity is to one that comes later', async () => {
    const objects = [
      workload('Deployment', 'web', {}, apart('db', 'podAffinity')),
      statefulSet('db', 1, ['10Gi']),
    ];
    assert.equal(nodesOf(await new TestCluster({ a: '0', b: '10Gi' }).apply(...objects)), 'bb');
  });

  it('says no if a ResourceQuota would refuse the PVCs', async () => {
    for (const [resource, hard, used] of [
      ['requests.storage', '30Gi', '5Gi'],
      ['fast.storageclass.storage.k8s.io/requests.storage', '20Gi', '0'],
      ['persistentvolumeclaims', '3', '1'],
    ]) {
      const cluster = new TestCluster({ a: '1Ti' });
      const others = { 'slow.storageclass.storage.k8s.io/requests.storage': '0' };
      cluster.add('ResourceQuota', {
        metadata: { name: 'team' },
        spec: { hard: { ...others, [resource]: hard } },
        status: { used: { [resource]: used } },
      });
      assert.ok((await cluster.apply(statefulSet('db', 2, ['10Gi']))).fits);
      const { summary } = await cluster.apply(statefulSet('db', 3, ['10Gi']));
      assert.match(summary, /^No: 2 of 3 pods fit\. The 3rd is refused: .* the ResourceQuota team has/);
    }
  });

  it('skips other kinds, and cannot tell if the answer depends on them', async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    const custom = { apiVersion: 'apps.kruise.io/v1beta1', kind: 'StatefulSet', metadata: { name: 'db' } };
    assert.deepEqual(codesOf(await cluster.apply(custom)), ['cannot-tell', 'nothing-to-judge']);
    assert.deepEqual((await cluster.apply(custom, pod('p'))).skipped, [{ kind: 'StatefulSet', name: 'db' }]);
    const claim = pvc('data', '1Gi', { storageClassName: 'new' });
    assert.deepEqual(codesOf(await cluster.apply(claim)), ['no', 'class-missing']);
    assert.equal((await cluster.apply(manifest('StorageClass', 'new'), claim)).answer, 'cannot-tell');
  });

  it('names what it could not check or read', async () => {
    const cluster = new TestCluster({ a: '1Ti' });
    cluster.add('LimitRange', { metadata: { name: 'defaults' } });
    const { fits, uncheckedRules } = await cluster.apply(pod('p', { resourceClaims: [{ name: 'gpu' }] }));
    assert.deepEqual([fits, uncheckedRules], [true, ['resource-claims', 'admission']]);
    for (const resource of ['nodes', 'csistoragecapacities', 'persistentvolumeclaims']) {
      cluster.forbidden = [resource];
      assert.equal((await cluster.apply(statefulSet('db', 1, ['1Gi']))).answer, 'cannot-tell', resource);
    }
    cluster.forbidden = ['storageclasses'];
    const classless = pvc('data', '1Gi', { storageClassName: undefined });
    assert.equal((await cluster.apply(classless)).answer, 'cannot-tell');
    const withQuota = await new TestCluster({ a: '1Ti' }).apply(
      manifest('ResourceQuota', 'q'),
      pvc('data', '1Gi'),
    );
    assert.deepEqual(withQuota.uncheckedRules, ['admission']);
  });
});

describe('explain -f, for objects that exist,', () => {
  it('needs no room for what stays as it is', async () => {
    const db = statefulSet('db', 2, ['10Gi'], cpu('60000m'));
    const cluster = run(new TestCluster({ a: '0', b: '0' }), db, ['a', 'b']);
    cluster.patch('Node', 'a', { spec: { unschedulable: true } });
    const same = statefulSet('db', undefined, ['10240Mi'], cpu(60));
    const { summary, pods } = await cluster.apply(same, pvc('data-db-0', '10Gi'));
    assert.deepEqual([summary, pods.map(({ state }) => state)], ['Yes: all 2 pods fit.', ['stays', 'stays']]);
  });

  it('takes a number for the quantity that the API server has made of it', async () => {
    const web = (sizeLimit) =>
      workload('Deployment', 'web', {}, { volumes: [{ name: 'tmp', emptyDir: { sizeLimit } }] });
    const { pods } = await run(new TestCluster({ a: '0' }), web('1k'), ['a']).apply(web(1000));
    assert.equal(pods[0].state, 'stays');
  });

  it('places the pods of a changed template again, beside their volumes', async () => {
    const db = statefulSet('db', 2, ['10Gi'], apart('db'));
    const cluster = run(new TestCluster({ a: '0', b: '0', c: '0' }), db, ['a', 'b']);
    assert.equal(nodesOf(await cluster.apply(withImage(db))), 'ba');
    cluster.patch('Node', 'a', { spec: { unschedulable: true } });
    const stuck = await cluster.apply(withImage(db));
    assert.match(
      stuck.summary,
      /^No: 1 of 2 pods fit\. .*a cordon rules out 1 node, and the volume of PVC data-db-0 ties the pod to node a\.$/,
    );
    assert.equal(
      (await cluster.apply(statefulSet('db', 2, ['10Gi']))).fits,
      false,
      'a rule that is left out is a change',
    );
    for (const updateStrategy of [{ type: 'OnDelete' }, { rollingUpdate: { partition: 1 } }])
      assert.ok((await cluster.apply(withImage({ ...db, spec: { ...db.spec, updateStrategy } }))).fits);
  });

  it('needs room for the new pod of a rolling update beside the old one, and then counts the room that is freed', async () => {
    const web = (name, strategy) => workload('Deployment', name, { strategy }, scratch('10Gi'));
    const full = run(new TestCluster({ a: '0' }), web('web'), ['a']);
    const stuck = await full.apply(withImage(web('web')));
    assert.deepEqual([nodesOf(stuck), stuck.notes.map(({ code }) => code)], ['-', ['old-pods-stay']]);
    for (const strategy of [
      { type: 'Recreate' },
      { rollingUpdate: { maxUnavailable: 1 } },
      { rollingUpdate: { maxSurge: '0%' } },
    ])
      assert.equal(nodesOf(await full.apply(withImage(web('web', strategy)))), 'a');
    const spare = run(run(new TestCluster({ a: '10Gi' }), web('web'), ['a']), web('api'), ['a']);
    assert.equal(nodesOf(await spare.apply(withImage(web('web')), withImage(web('api')))), 'aa');
  });

  it('needs room for the surge of a DaemonSet', async () => {
    const agent = (amount, maxSurge) =>
      workload('DaemonSet', 'agent', { updateStrategy: { rollingUpdate: { maxSurge } } }, cpu(amount));
    const cluster = run(new TestCluster({ a: '0' }), agent('40'), ['a']);
    assert.equal(nodesOf(await cluster.apply(agent('50', 0))), 'a');
    assert.equal(nodesOf(await cluster.apply(agent('50', '10%'))), '-');
  });

  it('goes on with a rollout that has begun', async () => {
    const status = { replicas: 1, updateRevision: 'two' };
    const annotations = {
      'deployment.kubernetes.io/revision': '2',
      'deprecated.daemonset.template.generation': '2',
    };
    const labels = { 'controller-revision-hash': 'one', 'pod-template-generation': '1' };
    for (const kind of ['Deployment', 'StatefulSet', 'DaemonSet']) {
      const cluster = run(new TestCluster({ a: '0' }), workload(kind, 'web'), ['a']);
      const large = workload(kind, 'web', {}, cpu('500'));
      const { metadata } = cluster.patch(kind, 'web', {
        metadata: { annotations },
        spec: large.spec,
        status,
      });
      cluster.patch('Pod', 'web-0', { metadata: { labels } });
      const ownerReferences = [{ uid: metadata.uid, controller: true }];
      cluster.add('ReplicaSet', { metadata: { name: 'web-def', annotations, ownerReferences } });
      assert.equal(nodesOf(await cluster.apply(large)), '-', kind);
    }
  });

  it('knows that an ordered StatefulSet does not replace a pod that is stuck', async () => {
    for (const [podManagementPolicy, codes] of [
      ['OrderedReady', ['no', 'rollout-stuck']],
      ['Parallel', ['yes']],
    ]) {
      const db = (amount) => statefulSet('db', 1, [], cpu(amount), { podManagementPolicy });
      const cluster = run(new TestCluster({ a: '0' }), db(500), [undefined]);
      const conditions = [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable' }];
      cluster.patch('Pod', 'db-0', { status: { phase: 'Pending', conditions } });
      assert.deepEqual(codesOf(await cluster.apply(db(1))), codes);
    }
  });

  it('takes a Job with another template for a new one, as a Helm hook is', async () => {
    const job = workload('Job', 'migrate', {}, scratch('10Gi'));
    const cluster = run(new TestCluster({ a: '0' }), job, []);
    assert.deepEqual(
      [nodesOf(await cluster.apply(job)), nodesOf(await cluster.apply(withImage(job)))],
      ['', '-'],
    );
  });

  it('needs no more room for a pod that is being bound, whose own volume has taken it', async () => {
    const cluster = new TestCluster({ a: '0' });
    cluster.addClaim('data', '10Gi', { selectedNode: 'a' });
    cluster.addPod('p', ['data'], { status: { nominatedNodeName: 'a' } });
    assert.equal(nodesOf(await cluster.apply(pod('p', using('data')))), 'a');
  });

  it('still needs room for a PVC that has no volume yet', async () => {
    const cluster = new TestCluster({ a: '10Gi' });
    cluster.addClaim('large', '1Ti');
    assert.equal((await cluster.apply(pvc('large', '1Ti'))).summary, 'No: PVC large lacks 1014Gi on a.');
    cluster.addClaim('used', '10Gi');
    cluster.addPod('waiting', ['used']);
    assert.ok((await cluster.apply(pvc('used', '10Gi'))).fits);
  });

  it('knows that claim templates and the StorageClass of a PVC cannot be changed', async () => {
    const db = statefulSet('db', 1, ['10Gi']);
    const cluster = run(new TestCluster({ a: '1Ti' }), db, ['a']);
    for (const changed of [
      statefulSet('db', 1, ['20Gi']),
      JSON.stringify(db).replace('"data"', '"files"'),
      workload('StatefulSet', 'db'),
      pvc('data-db-0', '10Gi', { storageClassName: 'slow' }),
    ])
      assert.deepEqual(codesOf(await cluster.apply(changed)), ['no', 'refused-by-api-server']);
  });
});

describe('explain -f names the file, the line and the cause', () => {
  const POD = 'apiVersion: v1\nkind: Pod\nmetadata:\n  name: p\nspec:\n  containers: []\n';
  for (const [text, message] of [
    ['a: [', /app\.yaml:1: broken YAML/],
    [`${POD}---\nreplicas: 3\n`, /app\.yaml:8: this is not a Kubernetes object/],
    [`${POD}  nodeSelector:\n    ssd: true\n`, /app\.yaml:8: Pod\.spec\.nodeSelector\.ssd must be text/],
    [`${POD}  volumes: {}\n`, /app\.yaml:7: Pod\.spec\.volumes must be a list/],
    [POD.replace('name: p', 'name: ../p'), /app\.yaml:4: "\.\.\/p" is not a valid name/],
    [POD.replace('  name: p\n', '  labels: {}\n'), /app\.yaml:1: metadata\.name is missing/],
    [JSON.stringify(pvc('data', '10 GB')), /app\.yaml:1: .*storage must be a quantity/],
    [JSON.stringify(manifest('PersistentVolumeClaim', 'data', claimSpec())), /requests\.storage is missing/],
    [JSON.stringify(statefulSet('db', -1, [])), /replicas must be a whole number/],
    [
      JSON.stringify({ ...statefulSet('db', 1, []), apiVersion: 'apps/v1beta2' }),
      /has the apiVersion apps\/v1/,
    ],
    [
      JSON.stringify({ ...statefulSet('db', 1, []), kind: 'Statefulset' }),
      /no kind "Statefulset". Did you mean "StatefulSet"/,
    ],
    [POD.replace('Pod', 'pod'), /app\.yaml:2: there is no kind "pod"/],
    [JSON.stringify(statefulSet('db', 2e9, [])), /at most 10000/],
  ])
    it(String(message), () => assert.rejects(async () => new TestCluster({}).apply(text), message));
});
