import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLUSTER_AUTOSCALER } from '../../src/gate/autoscale/cluster-autoscaler.ts';
import { KARPENTER } from '../../src/gate/autoscale/karpenter.ts';
import { placeholderPod } from '../../src/gate/autoscale/placeholder.ts';
import { driverWorkload, serviceAccount, SOCKET_MOUNT, toStream } from '../support/driver-manifests.js';
import { GATE } from '../support/gate.js';
import { apply, kubectl, kustomize } from '../support/kubectl.js';
import * as build from '../support/objects.js';
import { addPods, conditionOf, keepAsking, TWO_VOLUMES } from '../support/placement.js';
import { requestsOf } from '../support/pod.js';
import { BUNDLE, ROOT, run } from '../support/program.js';
import { inWorld } from '../support/scenario.js';
import { eventually } from '../support/wait.js';
import { BASE, SIDECAR } from './images.js';
import { NODE_NAME, SLOWLY, startNode } from './node.js';

const SOURCE_VOLUME = { name: 'source', hostPath: { path: ROOT } };

const demoDriver = (world, mount, socket) => ({
  name: 'driver',
  image: BASE,
  command: ['/nodejs/bin/node', '/source/test/node/demo-driver.js'],
  env: Object.entries({ DRIVER_NAME: world.driver.name, SOCKET: socket, FREE_GI: '10' }).map(
    ([name, value]) => ({ name, value }),
  ),
  volumeMounts: [mount, { name: 'source', mountPath: '/source', readOnly: true }],
});

function logsOf(world) {
  const files = readdirSync('/var/log/containers').filter((name) => name.includes(`_${world.namespace}_`));
  return files
    .map((name) => `--- ${name}\n${readFileSync(join('/var/log/containers', name), 'utf8')}`)
    .join('');
}

/** Waits for a rollout, and returns the names of its pods. A container that outgrew its limit would have restarted. */
function ready(world, count, old = []) {
  return eventually(async () => {
    const pods = await world.client.list('Pod');
    const states = pods.flatMap(({ status }) =>
      status.containerStatuses.map(({ ready, restartCount }) => [ready, restartCount]),
    );
    const names = pods.map(({ metadata }) => metadata.name);
    assert.deepEqual(
      states,
      states.map(() => [true, 0]),
    );
    assert.deepEqual([names.length, names.filter((name) => old.includes(name))], [count, []]);
    return names;
  }, SLOWLY);
}

/** Replaces every pod. The object must be the same one afterwards, and have been written by the pods' account alone. */
async function expectRollingUpdate(world, workload, pods, account) {
  await world.expectFast({ a: '10Gi' });
  const before = await world.object('fast/a');
  await kubectl(world, ['set', 'env', workload, '-n', world.namespace, '-c', 'driver', 'FREE_GI=7']);
  await ready(world, pods.length, pods);
  await world.expectFast({ a: '7Gi' });
  assert.equal((await world.object('fast/a')).metadata.uid, before.metadata.uid);

  await eventually(() => {
    const requests = requestsOf(world.access, `system:serviceaccount:${world.namespace}:${account}`);
    const verbs = requests
      .filter(({ objectRef }) => objectRef?.resource === 'csistoragecapacities')
      .map(({ verb }) => verb);
    assert.deepEqual([...new Set(verbs)].sort(), ['create', 'list', 'patch', 'watch']);
    assert.deepEqual(
      requests.filter(({ responseStatus }) => responseStatus.code === 403),
      [],
    );
  });
}

async function gatePods(world) {
  const names = (await world.client.list('Pod')).map(({ metadata }) => metadata.name);
  return names.filter((name) => name.startsWith(GATE));
}

describe('the image, on a real node,', () => {
  let node;
  before(async () => (node = await startNode()));
  after(() => node?.stop());

  const onNode = (title, body) =>
    it(title, () =>
      inWorld(node.access, async (world) => {
        // The kubelet removes a pod's control groups, which no namespace would.
        world.defer(() => eventually(async () => (await world.client.list('Pod')).length === 0, SLOWLY));
        await world.addClass('fast');
        await body(world).catch((error) => {
          error.stack += `\n${logsOf(world)}`;
          throw error;
        });
      }),
    );

  onNode('publishes in local mode from a kustomize overlay, once it runs as the driver', async (world) => {
    const spec = { containers: [demoDriver(world, SOCKET_MOUNT, '/csi/csi.sock')], volumes: [SOURCE_VOLUME] };
    const patch = {
      apiVersion: 'apps/v1',
      kind: 'DaemonSet',
      metadata: { name: 'csi-driver' },
      spec: { template: { spec } },
    };
    const [newName, newTag] = SIDECAR.split(':');
    const deploy = async (components) => {
      const { file } = await kustomize(world, {
        resources: ['manifests/overlays/daemonset'],
        components,
        transformers: ['manifests/transformers/events-in-default'],
        images: [{ name: 'csi-capacity', newName, newTag }],
        patches: [{ patch: JSON.stringify(patch), target: { kind: 'DaemonSet' } }],
      });
      await apply(world, file);
    };
    await deploy([]);
    await eventually(() => assert.match(logsOf(world), /EACCES|permission denied/i), SLOWLY);

    await deploy(['manifests/components/run-as-driver']);
    const pods = await ready(world, 1);
    await world.expectOwner('fast/a', await world.client.get('Node', NODE_NAME));
    await expectRollingUpdate(world, `daemonset/${world.name('csi-driver')}`, pods, world.name('csi-driver'));
  });

  onNode('publishes in central mode from inject, with two replicas', async (world) => {
    await world.client.patch('Node', NODE_NAME, { metadata: { labels: world.labels({ node: 'a' }) } });
    const spec = build.registration(world.driver.name, NODE_NAME, [world.key('node')]);
    await world.client.patch('CSINode', NODE_NAME, { spec });

    const mount = { name: 'plugin-dir', mountPath: '/run/plugin' };
    const workload = driverWorkload({
      namespace: world.namespace,
      spec: { replicas: 2 },
      driver: demoDriver(world, mount, '/run/plugin/demo.sock'),
      pod: { volumes: [{ name: mount.name, emptyDir: {} }, SOURCE_VOLUME] },
      // It stands in for csi-provisioner, and only holds the port that the sidecar would take.
      image: BASE,
      command: [
        '/nodejs/bin/node',
        '-e',
        "net.createServer().listen(9810); process.on('SIGTERM', () => process.exit())",
        'csi-provisioner',
      ],
      args: [
        '--csi-address=$(ADDRESS)',
        '--enable-capacity',
        '--capacity-ownerref-level=2',
        '--leader-election',
      ],
      env: [{ name: 'ADDRESS', value: 'unix:///run/plugin/demo.sock' }],
      volumeMounts: [mount],
    });
    const input = world.writeFile('driver.yaml', toStream(serviceAccount(world.namespace), workload));
    const { stdout } = await run([process.execPath, BUNDLE, 'inject', '--image', SIDECAR, input]);
    await apply(world, world.writeFile('injected.yaml', stdout));

    const pods = await ready(world, 2);
    await world.expectOwner('fast/a', await world.client.get('Deployment', 'controller'));
    await expectRollingUpdate(world, 'deployment/controller', pods, 'driver');
  });

  for (const [autoscaler, phase, words] of [
    [CLUSTER_AUTOSCALER, 'Succeeded', /stdout F .*\d+\.\d+\.\d+/],
    [KARPENTER, 'Running', /keeps a new node/],
  ]) {
    onNode(`runs a placeholder for ${autoscaler.title} under the restricted standard`, async (world) => {
      const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
      await world.client.patch('Namespace', world.namespace, { metadata: { labels } });
      const owner = build.referenceTo(await world.create('ConfigMap', { metadata: { name: GATE } }));
      const affinity = [[{ key: 'kubernetes.io/hostname', operator: 'Exists' }]];
      const choice = { pool: { name: 'linux' }, affinity, tolerations: [], key: '' };
      const pod = placeholderPod(
        { name: 'placeholder', choice, startupTolerations: [], owner },
        { poolLabel: 'kubernetes.io/os', image: SIDECAR, pullSecrets: [] },
        autoscaler,
      );
      // The namespace gets its ServiceAccount a moment after it is made.
      await eventually(() => world.client.create('Pod', pod));
      await eventually(async () => {
        assert.match(logsOf(world), words);
        assert.equal((await world.client.get('Pod', 'placeholder')).status.phase, phase);
      }, SLOWLY);
      await world.client.delete('Pod', 'placeholder', { gracePeriodSeconds: 5 });
    });
  }

  onNode(
    'runs the gate from its manifests, and lets no waiting pod through during a rollout or an eviction',
    async (world) => {
      const { stdout } = await world.inspect([
        'gate',
        'manifests',
        '--image',
        SIDECAR,
        '--namespace',
        world.namespace,
      ]);
      await apply(world, world.writeFile('gate.yaml', stdout));
      const labels = { ...world.labels({ node: 'a' }), scenario: world.id };
      await world.client.patch('Node', NODE_NAME, { metadata: { labels } });
      await world.addCsiDriver();
      await world.addObject('a', 'fast', { node: 'a' }, '10Gi');
      const rollout = (verb) =>
        kubectl(world, ['rollout', verb, `deployment/${GATE}`, '-n', world.namespace]);
      await rollout('status');
      const asker = await keepAsking(world, NODE_NAME, SLOWLY);
      await addPods(world, 10, TWO_VOLUMES);
      await conditionOf(world, 'pod9', /need 12Gi together/);

      /** Waits until others have taken the place of these pods. No PVC may have got the node meanwhile. */
      const expectReplaced = async (old) => {
        await eventually(async () => !(await gatePods(world)).some((name) => old.includes(name)), SLOWLY);
        await rollout('status');
        await asker.neverAdmitted();
        const claims = await world.client.list('PersistentVolumeClaim');
        assert.deepEqual(
          claims.filter(({ metadata }) => metadata.annotations?.[build.SELECTED_NODE]),
          [],
        );
      };
      const first = await gatePods(world);
      await rollout('restart');
      await expectReplaced(first);

      // This is what a drain does.
      const { holderIdentity } = (await world.client.get('Lease', GATE)).spec;
      const name = (await gatePods(world)).find((pod) => holderIdentity.startsWith(pod));
      const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } };
      const path = `/api/v1/namespaces/${world.namespace}/pods/${name}/eviction`;
      await eventually(() => world.client.request('POST', path, eviction), SLOWLY);
      await expectReplaced([name]);

      const { stdout: report } = await world.inspect(['check'], {
        env: { KUBECONFIG: world.access.kubeconfig },
      });
      assert.doesNotMatch(report, /does not answer/);
    },
  );
});
