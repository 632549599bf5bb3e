import assert from 'node:assert/strict';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { injectDriver, injectInto } from '../inject/run.js';
import {
  CAPACITY_ON,
  driverWorkload,
  grantsIn,
  podOf,
  serviceAccount,
  sidecarOf,
  toStream,
} from '../support/driver-manifests.js';
import { helmFor } from '../support/helm.js';
import { apply, kubectl } from '../support/kubectl.js';
import { addCpuQuota, addLimitRange, admit } from '../support/namespace-rules.js';
import * as build from '../support/objects.js';
import { expectEveryGrantUsed, runAsPod } from '../support/pod.js';
import { BUNDLE, ROOT, run } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { hasTerminal, inTerminal } from '../support/terminal.js';
import { eventually } from '../support/wait.js';

describe("inject's output", () => {
  const FLAGS = {
    Deployment: ['--capacity-ownerref-level=2', '--leader-election'],
    StatefulSet: [],
    DaemonSet: ['--node-deployment'],
  };
  for (const [kind, flags] of Object.entries(FLAGS)) {
    scenario(`for a ${kind} takes over without a write, and grants no more than is used`, async (world) => {
      const { namespace } = world;
      const securityContext = { privileged: kind === 'DaemonSet' };
      const workload = driverWorkload({ kind, namespace, securityContext, args: [...CAPACITY_ON, ...flags] });
      const { output, objects } = await injectInto(toStream(serviceAccount(namespace), workload));
      await apply(world, world.writeFile('injected.yaml', output));

      await world.addNode('a');
      await world.addClass('fast');
      const manager = `external-provisioner${kind === 'DaemonSet' ? `-${world.name('a')}` : ''}`;
      const labels = { [build.DRIVER_LABEL]: world.driver.name, [build.MANAGER_LABEL]: manager };
      const ownerReferences = [build.referenceTo(await world.client.get(kind, 'controller'))];
      const left = await world.addObject('csisc-old', 'fast', { node: 'a' }, '10Gi', {
        metadata: { labels, ownerReferences },
      });
      const pod = await runAsPod(world, objects);
      // The first class has had its turn when a later one has its object.
      await eventually(() => world.driver.callsFor('fast/a') > 0);
      await world.addClass('later');
      await world.expect({ 'fast/a': '10Gi', 'later/a': '10Gi' });
      assert.deepEqual(await world.client.get('CSIStorageCapacity', 'csisc-old'), left);

      await world.remove('StorageClass', 'later');
      await expectEveryGrantUsed(world, pod);
    });
  }

  scenario(
    'for a chart that names no namespace is taken by kubectl apply -n, with the default flags',
    async (world) => {
      const { namespace } = world;
      const chart = toStream(serviceAccount(), driverWorkload({ namespace: null, kind: 'StatefulSet' }));
      const { output, objects } = await injectInto(chart, { namespace });
      await apply(world, world.writeFile('injected.yaml', output), '-n', namespace);
      await world.addNode('a');
      await world.addClass('fast');
      const pod = await runAsPod(world, objects);
      await world.expectFast({ a: '10Gi' });
      await expectEveryGrantUsed(world, pod);
    },
  );

  scenario('means to the API server what odd input meant', async (world) => {
    const odd = readFileSync(join(ROOT, 'test/inject/odd-yaml.txt'));
    const flags = ['--image=sidecar', '-n', world.namespace, '--events=cluster'];
    const { stdout } = await run([
      process.execPath,
      BUNDLE,
      'inject',
      ...flags,
      world.writeFile('odd.yaml', odd),
    ]);
    const stored = async (text) => {
      const file = world.writeFile('applied.yaml', text);
      const args = ['create', '--dry-run=server', '--validate=false', '-n', world.namespace, '-f', file];
      return kubectl(world, [...args, '-o', 'jsonpath={.data}{.spec.template.spec}{"\\n"}']);
    };
    const [before, after] = [await stored(odd), await stored(stdout)];
    assert.match(after, /"enableServiceLinks":true.*:9007199254740993,.*"defaultMode":420/);

    const [[data, pod], [newData, newPod]] = [before, after].map((text) =>
      text.trim().split('\n').map(JSON.parse),
    );
    assert.equal(newPod.containers.pop().name, 'csi-capacity');
    pod.containers[1].args[1] = '--enable-capacity=false';
    assert.deepEqual([newData, newPod], [data, pod]);
  });

  for (const format of ['yaml', 'json']) {
    scenario(`for what kubectl gets as ${format} applies, and is then left as it is`, async (world) => {
      const { namespace } = world;
      await apply(
        world,
        world.writeFile('driver.yaml', toStream(serviceAccount(namespace), driverWorkload({ namespace }))),
      );
      const get = (kinds) => kubectl(world, ['get', kinds, '-n', namespace, '-o', format]);
      const { output } = await injectInto(await get('deployments'));
      await apply(world, world.writeFile('injected', output));

      const live = await kubectl(world, ['get', '-f', join(world.folder, 'injected'), '-o', format]);
      const again = await injectInto(live);
      assert.deepEqual([again.output, again.sidecar.ports[0].protocol], [live, 'TCP']);
    });
  }
});

describe('a pod that its namespace admitted before inject is still admitted', () => {
  const SMALL = { requests: { cpu: '10m', memory: '20Mi' }, limits: { cpu: '200m', memory: '500Mi' } };
  const LARGE = { requests: { cpu: '200m', memory: '300Mi' }, limits: { cpu: '300m', memory: '400Mi' } };
  const CASES = {
    'under a quota on limits.cpu': [SMALL],
    "under a LimitRange's minimum": [LARGE, { min: LARGE.requests, default: LARGE.limits }],
    "under a LimitRange's ratio": [LARGE, { maxLimitRequestRatio: { cpu: '1.5', memory: '1.4' } }],
    'under a default limit that is below our request': [
      { limits: { cpu: '20m' } },
      { default: { cpu: '20m' }, max: { cpu: '20m' } },
    ],
    'under a LimitRange that is in the input, if no container has resources': [
      undefined,
      { min: { memory: '300Mi' }, max: { cpu: '40m', memory: '1Gi' } },
    ],
  };
  for (const [title, [resources, limits]] of Object.entries(CASES)) {
    scenario(title, async (world) => {
      const range = limits ? await addLimitRange(world, limits) : await addCpuQuota(world);
      const workload = driverWorkload({ namespace: world.namespace, resources, driver: { resources } });
      await admit(world, workload);

      // A sidecar that ignores the other containers is refused, so the rule is in force.
      const { sidecar } = await injectDriver();
      const pod = podOf(workload);
      const naive = { spec: { ...pod, containers: [...pod.containers, sidecar] } };
      await eventually(() => assert.rejects(admit(world, naive), /forbidden|less than or equal/));

      const injected = await injectInto(toStream(...(resources ? [] : [range]), workload));
      await admit(world, injected.workload);
    });
  }
});

describe('Helm 4', () => {
  /** Installs the plugin, and writes a chart in which one value sets both the flag and the tracking. */
  async function setUp(world) {
    const { helm, command, env } = helmFor(world);
    await helm('plugin', 'install', join(ROOT, 'helm'));

    const args = [CAPACITY_ON[0], '--enable-capacity={{ .Values.capacity }}', '--capacity-ownerref-level=2'];
    const csiDriver = {
      apiVersion: 'storage.k8s.io/v1',
      kind: 'CSIDriver',
      metadata: { name: world.driver.name },
    };
    mkdirSync(join(world.folder, 'chart/templates'), { recursive: true });
    world.writeFile('chart/Chart.yaml', 'apiVersion: v2\nname: driver\nversion: 1.0.0\n');
    world.writeFile('chart/values.yaml', 'capacity: true\n');
    world.writeFile(
      'chart/templates/controller.yaml',
      toStream(serviceAccount(), driverWorkload({ namespace: null, args })),
    );
    world.writeFile(
      'chart/templates/driver.yaml',
      `${toStream(csiDriver)}spec:\n  storageCapacity: {{ .Values.capacity }}\n`,
    );
    return { helm, command, env, chart: join(world.folder, 'chart') };
  }
  const postRenderer = (...args) => [
    '--post-renderer=csi-capacity',
    ...args.map((arg) => `--post-renderer-args=${arg}`),
  ];

  scenario('installs a chart, upgrades it with the post-renderer, and rolls it back', async (world) => {
    const { helm, chart } = await setUp(world);
    const state = async () => ({
      pod: podOf(await world.client.get('Deployment', 'controller')),
      driver: await world.client.get('CSIDriver', world.driver.name),
      roles: (
        await kubectl(world, [
          'get',
          'clusterroles,clusterrolebindings,roles,rolebindings',
          '-A',
          '-o',
          'name',
        ])
      )
        .split('\n')
        .filter((name) => name.includes(world.namespace)).length,
    });
    await helm('install', 'driver', chart);
    world.defer(() => helm('uninstall', 'driver'));
    const installed = await state();

    const flags = [`--namespace=${world.namespace}`, '--', '--leader-election'];
    await helm('upgrade', 'driver', chart, ...postRenderer('--image=sidecar:1', ...flags));
    // As for Helm 3, with the subcommand's name.
    await helm('upgrade', 'driver', chart, ...postRenderer('inject', '--image=sidecar:2', ...flags));
    const { pod, driver, roles } = await state();
    assert.deepEqual(
      [pod.containers[1].args[1], sidecarOf({ spec: pod }).image, driver, roles],
      ['--enable-capacity=false', 'sidecar:2', installed.driver, 6],
    );
    const manifest = await helm('get', 'manifest', 'driver');
    assert.match(manifest, /# Source: driver\/templates\/controller\.yaml\napiVersion: apps\/v1/);
    const objects = loadAll(manifest).filter(Boolean);
    assert.ok(grantsIn(objects).includes('create events in default'));

    await world.addNode('a');
    await world.addClass('fast');
    const { workload } = await runAsPod(world, objects);
    await world.expectOwner('fast/a', workload);

    await helm('rollback', 'driver', '1');
    assert.deepEqual(await state(), installed);
  });

  scenario("stops at inject's error, which shows on the terminal", async function (world) {
    if (!hasTerminal) this.skip();
    const { command, env, chart } = await setUp(world);
    const { status, stdout } = await inTerminal(
      command('install', 'driver', chart, ...postRenderer('--image=x')),
      { env },
    );
    assert.equal(status, 1);
    assert.match(stdout, /Deployment\/controller has no namespace/);
    assert.equal(await world.client.exists('Deployment', 'controller'), false);
  });
});
