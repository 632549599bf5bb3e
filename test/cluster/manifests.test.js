import assert from 'node:assert/strict';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { injectDriver } from '../inject/run.js';
import { CAPACITY_ON, grantsIn, sidecarOf } from '../support/driver-manifests.js';
import { apply, kubectl, kustomize } from '../support/kubectl.js';
import { expectEveryGrantUsed, runAsPod } from '../support/pod.js';
import { BUNDLE, ROOT } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const overlayFor = (kind) => ({
  resources: [`manifests/overlays/${kind.toLowerCase()}`],
  transformers: ['manifests/transformers/events-in-default'],
});

async function deploy(world, kustomization) {
  const { file, objects } = await kustomize(world, kustomization);
  await apply(world, file);
  return runAsPod(world, objects);
}

/** Asks the API server's Pod Security admission about a pod that has only the sidecar. */
async function admitAsRestricted(world, workload) {
  const namespace = world.name('restricted');
  await world.create('Namespace', {
    metadata: { name: namespace, labels: { 'pod-security.kubernetes.io/enforce': 'restricted' } },
  });
  const spec = { ...workload.spec.template.spec, containers: [sidecarOf(workload)] };
  await world.client.request('POST', `/api/v1/namespaces/${namespace}/pods?dryRun=All`, {
    metadata: { name: 'sidecar' },
    spec,
  });
}

describe('the manifests', () => {
  for (const kind of ['Deployment', 'StatefulSet', 'DaemonSet']) {
    scenario(`for a ${kind} apply, and grant all that the sidecar asks for and no more`, async (world) => {
      const node = await world.addNode('a');
      await world.addClass('fast');
      const pod = await deploy(world, overlayFor(kind));
      const { workload, container, sidecar } = pod;
      await world.expectOwner('fast/a', kind === 'DaemonSet' ? node : workload);
      assert.equal(workload.spec.replicas, { Deployment: 2, StatefulSet: 1 }[kind]);
      for (const { httpGet } of [container.livenessProbe, container.readinessProbe])
        assert.equal((await sidecar.fetch(httpGet.path)).status, 200);
      await admitAsRestricted(world, workload);
      assert.equal(container.securityContext.runAsUser, undefined);
      await expectEveryGrantUsed(world, pod);
    });

    scenario(`for a ${kind} have the container and the permissions that inject gives`, async (world) => {
      const { objects } = await kustomize(world, overlayFor(kind));
      const container = sidecarOf(objects.find((object) => object.kind === kind));
      const flags = {
        Deployment: ['--capacity-ownerref-level=2', '--leader-election'],
        StatefulSet: [],
        DaemonSet: ['--node-deployment'],
      };
      const { sidecar, grants } = await injectDriver(
        { kind, namespace: world.namespace, args: [...CAPACITY_ON, ...flags[kind]] },
        { image: container.image, user: 'none', args: kind === 'DaemonSet' ? ['--capacity-owner=node'] : [] },
      );
      // That owner overrides the level.
      const args = sidecar.args.filter((arg) => kind !== 'DaemonSet' || !arg.includes('ownerref-level'));
      assert.deepEqual({ ...sidecar, args }, container);
      assert.deepEqual(grants, grantsIn(objects));
    });
  }

  scenario(
    "lie over a driver's own workload as the docs show, without the refresh permissions",
    async (world) => {
      const [, example] = /```yaml\n(# kustomization\.yaml\nnamespace:[^]*?)```/.exec(
        readFileSync(join(ROOT, 'docs/install.md'), 'utf8'),
      );
      const kustomization = load(
        example
          .replaceAll('csi-capacity/manifests', 'manifests')
          .replace('namespace, value: my-driver', `namespace, value: ${world.namespace}`),
      );
      const own = ['base/example-driver/driver.yaml', 'overlays/deployment/workload.yaml'].map((path) =>
        readFileSync(join(ROOT, 'manifests', path), 'utf8'),
      );
      world.writeFile(
        'my-driver.yaml',
        own.join('---\n').replaceAll('csi-driver', 'my-driver').replace('replicas: 2', 'replicas: 1'),
      );
      kustomization.components = [
        ...kustomization.components.filter((path) => !path.endsWith('refresh-rbac')),
        'manifests/components/run-as-driver',
        'manifests/components/enable-tracking',
      ];
      await world.addNode('a');
      await world.addClass('fast');
      const { workload, container, sidecar } = await deploy(world, kustomization);

      await world.expectFast({ a: '10Gi' });
      assert.equal(container.args.at(-1), '--capacity-threads=4');
      assert.equal(workload.spec.replicas, 1);
      await sidecar.logged(/optional watch is unavailable/, 3);
      assert.deepEqual(
        [container.securityContext.runAsUser, container.securityContext.capabilities],
        [0, { drop: ['ALL'] }],
      );
      await assert.rejects(admitAsRestricted(world, workload), /violates PodSecurity/);
      assert.equal(
        (await world.client.get('CSIDriver', world.name('csi.example.com'))).spec.storageCapacity,
        true,
      );
    },
  );

  scenario(
    "have an object for the autoscaler that the sidecar and the plugin's check leave alone",
    async (world) => {
      const example = load(readFileSync(join(ROOT, 'manifests/examples/autoscaler-template.yaml'), 'utf8'));
      const created = await world.client.create('CSIStorageCapacity', {
        ...example,
        storageClassName: world.name('fast'),
      });
      await world.addChain('pod', 'StatefulSet');
      await world.addCsiDriver();
      await world.addNode('a');
      await world.addClass('fast');
      world.start(['--capacity-ownerref-level=1'], { env: { POD_NAME: 'pod' } });
      await eventually(async () => assert.ok(await world.object('fast/a')));

      symlinkSync(BUNDLE, join(world.folder, 'kubectl-csi_capacity'));
      const output = await kubectl(world, ['csi-capacity', 'check', '--driver', world.driver.name], {
        PATH: `${world.folder}:${process.env.PATH}`,
      });
      assert.match(output, /0 problems, 0 warnings/);
      assert.deepEqual(await world.client.get('CSIStorageCapacity', example.metadata.name), created);
    },
  );
});
