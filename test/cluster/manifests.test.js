import assert from 'node:assert/strict';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { directKubeconfig } from '../support/client.js';
import { GI } from '../support/driver.js';
import { kubectl, kustomize } from '../support/kubectl.js';
import * as build from '../support/objects.js';
import { BUNDLE, ROOT } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const sidecarOf = (workload) => workload.spec.template.spec.containers.at(-1);
const grantsOf = ({ resources, verbs }) =>
  resources.flatMap((resource) => verbs.map((verb) => `${verb} ${resource}`));

/** Applies the manifests, and does what the workload's controller and a kubelet would. */
async function deploy(world, kind, kustomization) {
  const { file, objects } = await kustomize(world, kustomization);
  await kubectl(world, ['apply', '--validate=strict', '-f', file]);
  const workload = await world.client.get(kind, objects.find((object) => object.kind === kind).metadata.name);
  const { serviceAccountName } = workload.spec.template.spec;
  const user = `system:serviceaccount:${world.namespace}:${serviceAccountName}`;
  const roles = objects.filter((object) => object.rules);
  for (const { apiGroups, resources, verbs } of roles.map(({ rules }) => rules[0])) {
    const resource = [resources[0], apiGroups[0]].filter(Boolean).join('.');
    await eventually(() =>
      kubectl(world, ['auth', 'can-i', verbs[0], resource, '-n', world.namespace, '--as', user]),
    );
  }

  const parent =
    kind === 'Deployment' ? await world.create('ReplicaSet', build.workload('set', workload)) : workload;
  await world.addPod('pod', { owner: parent, schedulerName: 'none' });
  const token = (await kubectl(world, ['create', 'token', serviceAccountName, '-n', world.namespace])).trim();
  const fields = {
    'metadata.name': 'pod',
    'metadata.namespace': world.namespace,
    'spec.nodeName': world.name('a'),
  };
  const container = sidecarOf(workload);
  const env = Object.fromEntries(
    container.env.map(({ name, valueFrom }) => [name, fields[valueFrom.fieldRef.fieldPath]]),
  );
  env.KUBECONFIG = world.writeFile(
    'service-account',
    JSON.stringify(directKubeconfig({ ...world.access, token })),
  );
  // Only the two addresses differ from the pod's.
  const args = container.args.map((arg) =>
    arg.replace('/csi/csi.sock', world.driver.address).replace('=:9810', '=127.0.0.1:0'),
  );
  world.driver.nodeTopology = world.labels({ node: 'a' });
  world.defer(() => kubectl(world, ['delete', '--wait=false', '-f', file]));

  const audited = () =>
    readFileSync(world.access.auditLog, 'utf8')
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.includes(`"${user}"`))
      .map((line) => JSON.parse(line));
  return {
    workload,
    container,
    audited,
    granted: roles.flatMap(({ rules }) => rules.flatMap(grantsOf)),
    sidecar: world.launch(args, { env }),
  };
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
      const { workload, container, sidecar, audited, granted } = await deploy(world, kind, {
        resources: [`manifests/overlays/${kind.toLowerCase()}`],
      });
      await world.expectOwner('fast/a', kind === 'DaemonSet' ? node : workload);
      assert.equal(workload.spec.replicas, { Deployment: 2, StatefulSet: 1 }[kind]);
      for (const { httpGet } of [container.livenessProbe, container.readinessProbe])
        assert.equal((await sidecar.fetch(httpGet.path)).status, 200);
      await admitAsRestricted(world, workload);
      assert.equal(container.securityContext.runAsUser, undefined);

      const unused = () => {
        const used = new Set(audited().map(({ verb, objectRef }) => `${verb} ${objectRef?.resource}`));
        return granted.filter((grant) => !used.has(grant));
      };
      await eventually(() => !unused().includes('watch persistentvolumes'));
      world.driver.answer = () => GI;
      await world.addVolume('data', { node: 'a' });
      await world.expectFast({ a: '1Gi' });
      await world.remove('StorageClass', 'fast');
      await world.expect({});
      assert.equal(await sidecar.stop(), 0);

      // An object is read only when its name is taken.
      await eventually(() => assert.deepEqual(unused(), ['get csistoragecapacities']));
      assert.deepEqual(
        audited().filter(({ responseStatus }) => [401, 403].includes(responseStatus.code)),
        [],
      );
    });
  }

  scenario(
    "lie over a driver's own workload as the docs show, without the refresh permissions",
    async (world) => {
      const [, example] = /```yaml\n(# kustomization\.yaml[^]*?)```/.exec(
        readFileSync(join(ROOT, 'docs/deployment.md'), 'utf8'),
      );
      const kustomization = load(
        example
          .replaceAll('csi-capacity/manifests', 'manifests')
          .replace('namespace, value: my-driver', `namespace, value: ${world.namespace}`),
      );
      const own = ['base/example-driver/driver.yaml', 'overlays/deployment/workload.yaml'].map((path) =>
        readFileSync(join(ROOT, 'manifests', path), 'utf8'),
      );
      world.writeFile('my-driver.yaml', own.join('---\n').replaceAll('csi-driver', 'my-driver'));
      kustomization.components = [
        ...kustomization.components.filter((path) => !path.endsWith('refresh-rbac')),
        'manifests/components/run-as-driver',
        'manifests/components/enable-tracking',
      ];
      await world.addNode('a');
      await world.addClass('fast');
      const { workload, container, sidecar } = await deploy(world, 'Deployment', kustomization);

      await world.expectFast({ a: '10Gi' });
      assert.equal(container.args.at(-1), '--capacity-threads=4');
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
