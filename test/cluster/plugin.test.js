// The plugin with the real kubectl, the real controllers and a real gate. A gate serves a whole cluster, and the shared
// control plane runs few controllers, so this file has a control plane of its own.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { binary } from '../support/control-plane/binaries.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { GI } from '../support/driver.js';
import { accessOfAccount, GATE, installGate } from '../support/gate.js';
import { apply, kubectl } from '../support/kubectl.js';
import * as build from '../support/objects.js';
import { addPodWithClaims, conditionOf, setUpStorage } from '../support/placement.js';
import { BUNDLE, Program, ROOT, run } from '../support/program.js';
import { inWorld } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const CONTROLLERS =
  'persistentvolume-binder,ephemeral-volume,resourcequota,statefulset,deployment,replicaset,job,endpoint,endpointslice,garbagecollector';

/** Runs a subcommand until its output has the words, and resolves with its exit status. */
function says(world, args, words) {
  return eventually(
    async () => {
      const { status, stdout, stderr } = await world.inspect(args);
      assert.match((stdout + stderr).replace(/\s+/g, ' '), words);
      return status;
    },
    { everyMs: 200 },
  );
}

function install(world) {
  for (const name of ['csi-capacity', 'kubectl-csi_capacity', 'kubectl_complete-csi_capacity'])
    symlinkSync(BUNDLE, join(world.folder, name));
  return { PATH: world.folder + delimiter + process.env.PATH, KUBECONFIG: world.kubeconfig };
}

describe('the plugin on a real control plane', () => {
  let controlPlane, controllers;
  before(async () => {
    controlPlane = await startControlPlane();
    await controlPlane.programs['kube-controller-manager'].stop('SIGKILL');
    const flags = [
      `--kubeconfig=${controlPlane.access.kubeconfig}`,
      '--leader-elect=false',
      '--secure-port=0',
    ];
    controllers = new Program([binary('kube-controller-manager'), ...flags, `--controllers=${CONTROLLERS}`], {
      stdio: 'ignore',
    });
  });
  after(() => Promise.all([controllers.stop('SIGKILL'), controlPlane.stop()]));
  const scenario = (title, body) => it(title, () => inWorld(controlPlane.access, body));

  scenario('follows a gate from before its installation until after its death', async (world) => {
    await setUpStorage(world, { a: '10Gi' });
    await addPodWithClaims(world, 'twin', ['6Gi', '6Gi'], { schedulerName: 'none' });
    assert.equal(
      await says(world, ['explain', 'pod/twin'], /only some of its volumes.* csi-capacity gate manifests/),
      0,
    );

    const installed = await installGate(world);
    assert.equal(await says(world, ['check'], /does not answer.* no caBundle/), 1);
    const gate = await installed.start();
    assert.equal(await says(world, ['check'], /The placement gate is running/), 0);
    await addPodWithClaims(world, 'db', ['6Gi', '6Gi']);
    await conditionOf(world, 'db', /The placement gate refused/);
    const refusal = /^No: .* need 12Gi together, and the most room is 10Gi.* The placement gate refused node/;
    assert.equal(await says(world, ['explain', 'pod/db'], refusal), 1);

    await kubectl(world, [
      'create',
      'role',
      'developer',
      '-n',
      world.namespace,
      '--verb=get,list',
      '--resource=pods,pvc',
    ]);
    await kubectl(world, [
      'create',
      'rolebinding',
      'developer',
      '-n',
      world.namespace,
      '--role=developer',
      '--user=dev',
    ]);
    const asDeveloper = [`--kubeconfig=${world.access.kubeconfig}`, '-n', world.namespace, '--as=dev'];
    assert.equal(
      await says(world, ['explain', 'pod/db', ...asDeveloper], /^No: the placement gate refused .* 12Gi/),
      1,
    );

    // The gate still holds its Lease, so only the probe can find these two faults.
    const { webhooks } = await world.client.get('ValidatingWebhookConfiguration', GATE);
    await gate.stop('SIGKILL');
    await world.client.patch('Lease', GATE, { spec: { leaseDurationSeconds: 3600 } });
    assert.equal(await says(world, ['check'], /from this machine to https:\S+\/readyz failed/), 1);
    const clientConfig = {
      caBundle: webhooks[0].clientConfig.caBundle,
      service: { namespace: world.namespace, name: GATE },
    };
    await world.client.patch('ValidatingWebhookConfiguration', GATE, {
      webhooks: [{ ...webhooks[0], clientConfig }],
    });
    assert.equal(
      await says(world, ['check'], /request to the Service \S+ failed: .*no endpoints available/),
      1,
    );
  });

  scenario('answers for a manifest before it is applied, and when it is applied again', async (world) => {
    await setUpStorage(world, { a: '10Gi', b: '4Gi' });
    const manifest = (replicas, image = 'app:1') => `
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: db }
spec:
  replicas: ${replicas}
  podManagementPolicy: Parallel
  selector: { matchLabels: { app: db } }
  template:
    metadata: { labels: { app: db }, annotations: null }
    spec:
      nodeSelector: { scenario: ${world.id} }
      affinity: { nodeAffinity: {} }
      containers:
        - { name: db, image: '${image}', env: [{ name: A, value: '' }], resources: { limits: { cpu: 0.5, memory: 1024Mi } } }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], storageClassName: ${world.name('fast')}, resources: { requests: { storage: 5120Mi } } }
`;
    mkdirSync(join(world.folder, 'app'));
    const ask = async (text) => {
      world.writeFile('app/db.yaml', text);
      const { status, stdout, stderr } = await world.inspect([
        'explain',
        '-f',
        join(world.folder, 'app'),
        '-o',
        'json',
      ]);
      assert.equal(stderr, '');
      return [status, ...JSON.parse(stdout).pods.map(({ state }) => state)];
    };
    assert.deepEqual(await ask('{"apiVersion": "example.com/v1", "kind": "Kafka"}'), [2]);
    assert.deepEqual(await ask(manifest(3)), [1, 'fits', 'fits', 'does-not-fit']);
    assert.deepEqual(await ask(manifest(2)), [0, 'fits', 'fits']);

    await apply(world, world.writeFile('db.yaml', manifest(2)), '-n', world.namespace);
    await world.expectFast({ a: '0', b: '4Gi' });
    await eventually(async () => assert.deepEqual(await ask(manifest(2)), [0, 'stays', 'stays']));
    assert.deepEqual(await ask(manifest(2, 'app:2')), [0, 'fits', 'fits']);
    assert.equal(await says(world, ['explain', 'sts/db', '--replicas=3'], /The 3rd lacks 1Gi on \S+b/), 1);
    assert.equal(await says(world, ['explain', `node/${world.name('a')}`], /^No: 0 of 2 .*data-db-1/), 1);
    assert.equal(
      await says(world, ['status', '--volumes', '-n', world.namespace], /5Gi \S+data-db-0 db-0 /),
      0,
    );
  });

  scenario(
    "has kubectl warn of an expansion without room, also with an earlier release's webhook",
    async (world) => {
      await setUpStorage(world, { a: '10Gi' });
      await world.client.patch('StorageClass', world.name('fast'), { allowVolumeExpansion: true });
      await addPodWithClaims(world, 'db', ['6Gi']);
      await eventually(
        async () => (await world.client.get('PersistentVolumeClaim', 'db-0')).status.phase === 'Bound',
      );
      await world.expectFast({ a: '4Gi' });
      const installed = await installGate(world, ['--admission-policy']);
      const [webhook] = (await world.client.get('ValidatingWebhookConfiguration', GATE)).webhooks;
      const { matchConditions } = JSON.parse(readFileSync(join(ROOT, 'test/released/ffd02b6.json'))).gate
        .stored;
      await world.client.patch('ValidatingWebhookConfiguration', GATE, {
        webhooks: [{ ...webhook, matchConditions }],
      });
      await installed.start();

      const expand = async (storage, ...flags) => {
        const patch = JSON.stringify({ spec: { resources: { requests: { storage } } } });
        const args = ['patch', 'pvc/db-0', '-n', world.namespace, '-p', patch, ...flags];
        const env = { KUBECONFIG: world.access.kubeconfig, HOME: world.folder };
        const { status, stderr } = await run([binary('kubectl'), ...args], { env });
        assert.equal(status, 0, stderr);
        return stderr;
      };
      const warning =
        /^Warning: csi-capacity: there is no room for 11Gi. The volume can grow to at most 10Gi/;
      await eventually(async () => assert.match(await expand('11Gi', '--dry-run=server'), warning));
      assert.equal(await expand('10Gi', '--dry-run=server'), '');
      assert.equal(await says(world, ['explain', 'pvc/db-0', '--size=11Gi'], /so it can grow to 10Gi/), 1);
      assert.match(await expand('11Gi'), warning);
      await says(world, ['check'], /db-0 asks for 11Gi, but \S+ has 4Gi free, so it can grow to 10Gi/);
      assert.equal(await says(world, ['explain'], /The largest that fits is 10Gi/), 1);
    },
  );

  scenario("breaks a real sidecar's number down, and says when that sidecar has died", async (world) => {
    await Promise.all([world.addNode('a'), world.addCsiDriver()]);
    const metadata = { name: world.name('fast'), annotations: { 'csi-capacity/headroom': '20Gi' } };
    await world.addClass('fast', { metadata });
    await world.addClaim('first', 'fast', '5Gi', 'a');
    await addPodWithClaims(world, 'db', ['30Gi']);
    world.driver.answer = () => 40n * GI;
    const election = ['', '-lease-duration=4s', '-renew-deadline=3s', '-retry-period=500ms'].map(
      (rest) => `--leader-election${rest}`,
    );
    const sidecar = world.start(['--capacity-reserve-pending', ...election]);
    await says(world, ['explain'], /driver reported 40Gi, the headroom takes 20Gi, and 5Gi is reserved/);
    await says(world, ['status', '-o', 'wide'], / 15Gi .* 40Gi 20Gi 5Gi /);

    const watch = world.launch(['status', '--watch', '--kubeconfig', world.kubeconfig]);
    await eventually(() => watch.stdout.includes('15Gi'));
    await sidecar.stop('SIGKILL');
    for (const command of ['check', 'status', 'explain'])
      await says(world, [command], /Lease \S+ has expired.* since 20/);
    await eventually(() => watch.stdout.includes('Nobody is publishing'));

    // The remedy was to lower the headroom to 5Gi.
    await says(world, ['explain', 'pod/db'], /to 5Gi or less/);
    await world.client.patch('StorageClass', metadata.name, {
      metadata: { annotations: { 'csi-capacity/headroom': '5Gi' } },
    });
    world.start(['--capacity-reserve-pending', ...election]);
    await says(world, ['explain', 'pvc/db-0'], /waits for the provisioner \S+ to create its volume on/);
  });

  scenario(
    'explains workloads, a volume that ties its pod, and PVCs that a quota holds back',
    async (world) => {
      await setUpStorage(world, { a: '10Gi', b: '10Gi' });
      const create = (group, plural, name, spec) =>
        world.client.request('POST', `/apis/${group}/v1/namespaces/${world.namespace}/${plural}`, {
          metadata: { name },
          spec,
        });
      const specOf = (name, pod) => {
        const { selector, template } = build.workload(name).spec;
        return {
          selector,
          template: {
            ...template,
            spec: build.pod(name, { nodeSelector: { scenario: world.id }, ...pod }).spec,
          },
        };
      };
      const claim = (size) => build.claim('data', world.name('fast'), size);

      // The second replica needs the first one's volume, but may not run beside it.
      await world.addClaim('shared', 'fast', '1Gi');
      const apart = { labelSelector: { matchLabels: { app: 'web' } }, topologyKey: world.key('node') };
      const affinity = { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [apart] } };
      await create('apps', 'deployments', 'web', {
        ...specOf('web', { claims: ['shared'], affinity }),
        replicas: 2,
      });
      await create('apps', 'statefulsets', 'db', { ...specOf('db'), volumeClaimTemplates: [claim('1Ti')] });
      await create('batch', 'jobs', 'load', {
        template: specOf('load', { claims: ['none'], restartPolicy: 'Never' }).template,
      });
      const all =
        /Pod db-0 No: .* needs 1Ti.* Pod load-\S+ No: PVC none does not exist.* Pod web-\S+ No: the volume of PVC shared ties the pod to node .* anti-affinity/;
      assert.equal(await says(world, ['explain', 'sts/db', 'deployment.apps/web', 'jobs/load'], all), 1);

      await kubectl(world, [
        'create',
        'quota',
        'none',
        '-n',
        world.namespace,
        '--hard=persistentvolumeclaims=0',
      ]);
      await eventually(async () =>
        (await kubectl(world, ['get', 'quota', '-n', world.namespace])).includes('2/0'),
      );
      await world.addPod('scratch', {
        volumes: [{ name: 'tmp', ephemeral: { volumeClaimTemplate: { spec: claim('1Gi').spec } } }],
      });
      await says(
        world,
        ['explain', 'pod/scratch'],
        /FailedBinding: .* exceeded quota.* would not belong to the pod/,
      );
      await create('apps', 'statefulsets', 'late', {
        ...specOf('late'),
        volumeClaimTemplates: [claim('1Gi')],
      });
      assert.equal(
        await says(world, ['explain', 'sts', 'late'], /No: the StatefulSet cannot create .* exceeded quota/),
        1,
      );
    },
  );

  scenario('needs no more than the role for readers', async (world) => {
    await apply(world, join(ROOT, 'manifests/reader/role.yaml'));
    await kubectl(world, ['create', 'serviceaccount', 'developer', '-n', world.namespace]);
    const account = `--serviceaccount=${world.namespace}:developer`;
    await kubectl(world, [
      'create',
      'clusterrolebinding',
      world.id,
      '--clusterrole=csi-capacity-reader',
      account,
    ]);
    await setUpStorage(world, { a: '10Gi' });
    await installGate(world);
    await addPodWithClaims(world, 'big', ['50Gi']);
    await world.create('StatefulSet', build.workload('db'));
    const { kubeconfig } = await accessOfAccount(world, 'developer');
    const questions = [
      ['explain', 'pod/big', '-n', world.namespace],
      ['explain', 'sts/db', '-n', world.namespace],
      ['explain', '-A'],
      ['explain', 'sts/db', '--replicas=3', '-n', world.namespace],
      ['explain', `node/${world.name('a')}`],
      ['status', '-o', 'wide'],
      ['status', '--volumes'],
      ['check'],
    ];
    for (const args of questions) {
      await eventually(async () => {
        const { stdout, stderr } = await world.inspect(args, { env: { KUBECONFIG: kubeconfig } });
        assert.equal(stderr, '');
        assert.doesNotMatch(stdout.replace(/\s+/g, ' '), /not permitted/);
      });
    }
    const ofAutoscaler = '--field-selector=metadata.name=cluster-autoscaler-status';
    await kubectl(world, ['get', 'configmaps', '-A', ofAutoscaler], { KUBECONFIG: kubeconfig });
  });

  scenario("takes kubectl's flags, and is completed by kubectl and by bash", async (world) => {
    const env = install(world);
    await world.addPod('db', { schedulerName: 'none' });
    const flagsIn = (help) => help.match(/--[a-z][a-z-]*/g);
    const ours = flagsIn(await kubectl(world, ['csi-capacity', 'status', '--help'], env));
    assert.deepEqual(
      flagsIn(await kubectl(world, ['options'])).filter((flag) => !ours.includes(flag)),
      [
        '--log-flush-frequency',
        '--match-server-version',
        '--profile',
        '--profile-output',
        '--vmodule',
        '--warnings-as-errors',
      ],
    );

    const complete = async (...words) =>
      (await kubectl(world, ['__complete', 'csi-capacity', ...words], env))
        .replace(/\t.*/g, '')
        .trim()
        .split('\n');
    assert.deepEqual(await complete('ex'), ['explain', ':4']);
    assert.deepEqual(await complete('explain', '--req'), ['--request-timeout', ':4']);
    assert.deepEqual(await complete('explain', '-o', ''), ['wide', 'json', 'yaml', ':4']);
    assert.deepEqual(await complete('explain', 'pod/'), ['pod/db', ':4']);
    assert.deepEqual(await complete('-n', 'default', 'explain', 'pod', ''), [':4']);
    assert.deepEqual(await complete('status', '--namespace=kube-sy'), ['kube-system', ':4']);
    assert.deepEqual(await complete('check', '--kubeconfig', ''), [':0']);

    const script = `source <(csi-capacity completion bash); COMP_LINE='csi-capacity explain po '; COMP_POINT=99; _csi_capacity; echo "\${COMPREPLY[@]}"`;
    assert.equal((await run(['bash', '-c', script], { env })).stdout, 'db\n');
  });
});
