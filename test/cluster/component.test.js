// The component of `inject --component`, built by kubectl's kustomize.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { binary } from '../support/control-plane/binaries.js';
import { driverWorkload, podOf, serviceAccount, toStream } from '../support/driver-manifests.js';
import { BUNDLE, run } from '../support/program.js';

const ARGS = ['--v=5', '--csi-address=$(ADDRESS)', '--enable-capacity', '--capacity-ownerref-level=2'];
const ENV = [
  { name: 'FOLDER', value: '/csi' },
  { name: 'ADDRESS', value: '$(FOLDER)/csi.sock' },
];
const RELEASE = {
  apiVersion: 'helm.toolkit.fluxcd.io/v2',
  kind: 'HelmRelease',
  metadata: { name: 'driver' },
};

/** `change` gets the parts of a copy of the workload. */
function chart(change, oddities) {
  const others = [{ name: 'csi-provisioner-helper', image: 'helper', args: ['--enable-capacity=false'] }];
  const workload = JSON.parse(JSON.stringify(driverWorkload({ args: ARGS, env: ENV, others, ...oddities })));
  const pod = podOf(workload);
  change?.({ workload, pod, provisioner: pod.containers[1], args: pod.containers[1].args });
  return toStream(serviceAccount('storage'), workload);
}

const byName = (yaml) =>
  Object.fromEntries(
    loadAll(yaml).map((object) => [[object.kind, object.metadata.namespace, object.metadata.name], object]),
  );
const provisionerIn = (objects) => podOf(objects['Deployment,storage,controller']).containers[1];

const HARMLESS = {
  'adds and removes arguments': ({ args }) => args.splice(0, 1, '--new=1', '--enable-capacity-of-more'),
  'reorders the arguments': ({ args }) => args.reverse(),
  'spells the flag another way': ({ args }) => args.splice(2, 1, '-enable-capacity=true'),
  'reorders the containers': ({ pod }) => pod.containers.push(pod.containers.shift()),
  'adds a container, a variable and a mount': ({ pod, provisioner }) => {
    pod.containers.unshift({ name: 'new', image: 'new', ports: [{ containerPort: 19810 }] });
    provisioner.env.unshift({ name: 'NEW', value: '1' });
    provisioner.volumeMounts.unshift({ name: 'socket-dir', mountPath: '/new' });
  },
  'hardens the pod without changing its user': ({ pod, provisioner }) => {
    pod.securityContext = { fsGroup: 1 };
    provisioner.securityContext = { capabilities: { drop: ['ALL'] } };
  },
};
const HARMFUL = {
  'renames the workload': ({ workload }) => (workload.metadata.name += '2'),
  'moves to another namespace': ({ workload }) => (workload.metadata.namespace += '2'),
  'renames the container': ({ provisioner }) => (provisioner.name += '2'),
  'renames the ServiceAccount': ({ pod }) => (pod.serviceAccountName += '2'),
  'renames the volume': ({ provisioner }) => (provisioner.volumeMounts[0].name += '2'),
  'mounts a part of the volume': ({ provisioner }) => (provisioner.volumeMounts[0].subPath = 'part'),
  'changes the flag for the socket': ({ args }) => (args[1] += '2'),
  "changes the socket's variable": ({ provisioner }) => (provisioner.env[0].value += '/2'),
  "changes csi-provisioner's user": ({ provisioner }) => (provisioner.securityContext = { runAsUser: 7 }),
  "changes the pod's user": ({ pod }) => (pod.securityContext = { runAsUser: 7 }),
  "moves to the host's network": ({ pod }) => (pod.hostNetwork = true),
  'adds a replica to a sidecar without election': ({ workload }) => (workload.spec.replicas = 2),
};
// Flux's patches cannot look for text.
const HARMFUL_TEXT = {
  'overrides the socket': ({ args }) => args.push('--csi-address', '/csi/other.sock'),
  'turns on local mode': ({ args }) => args.push('--node-deployment'),
  "takes the sidecar's port": ({ pod }) => (pod.containers[0].args = ['--http-endpoint=:9810']),
  'drops the flag': ({ args }) => args.splice(2, 1),
};

describe('the component that inject writes', () => {
  let folder;
  beforeEach(() => (folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'))));
  afterEach(() => rmSync(folder, { recursive: true }));

  async function inject(input, ...flags) {
    writeFileSync(join(folder, 'input.yaml'), input);
    const command = [process.execPath, BUNDLE, 'inject', '--image=sidecar:1', 'input.yaml', ...flags];
    const { status, stdout, stderr } = await run(command, { cwd: folder });
    assert.equal(status, 0, stderr);
    return stdout;
  }
  async function build(input, kustomization = { components: ['sidecar'] }) {
    writeFileSync(join(folder, 'input.yaml'), input);
    writeFileSync(
      join(folder, 'kustomization.yaml'),
      toStream({ resources: ['input.yaml'], ...kustomization }),
    );
    const { status, stdout, stderr } = await run([binary('kubectl'), 'kustomize', folder]);
    if (status !== 0) throw new Error(stderr);
    return byName(stdout);
  }
  const DOES_NOT_FIT = /run-inject-again|nothing selected|missing for replacement|unable to find field/;

  const SHAPES = {
    'a Deployment': chart(),
    'a DaemonSet on the host': chart(({ args }) => args.push('--node-deployment=true'), {
      kind: 'DaemonSet',
      pod: { hostNetwork: true },
      securityContext: { privileged: true },
    }),
    'a bare pod with null fields': chart(undefined, { kind: 'Pod', securityContext: null }),
    'flags in the command': chart(undefined, {
      args: undefined,
      command: ['/csi-provisioner', '-csi-address', '/csi/csi.sock', '--enable-capacity=true'],
    }),
    'a comment that names the flags': chart().replace(/--v=5.*/, '$& # not --master or --enable-capacity '),
    'a native sidecar': chart(({ pod }) => (pod.initContainers = pod.containers.splice(1, 1))),
    'two workloads': `${chart()}---\n${toStream(driverWorkload({ name: 'second' }))}`,
  };
  for (const [title, input] of Object.entries(SHAPES)) {
    it(`gives what inject prints, for ${title}`, async () => {
      assert.equal(await inject(input, '--component=sidecar'), '');
      assert.deepEqual(await build(input), await build(await inject(input), {}));
    });
  }

  it('works in a kustomization that sets the namespace', async () => {
    const input = toStream(serviceAccount(), driverWorkload({ namespace: null }));
    await inject(input, '--component=sidecar', '-n', 'storage');
    const namespace = 'storage';
    assert.deepEqual(
      await build(input, { namespace, components: ['sidecar'] }),
      await build(await inject(input, '-n', namespace), { namespace }),
    );
  });

  it('keeps the flag off if the chart gets it only later', async () => {
    const without = chart(({ args }) => args.splice(2, 1), { others: [] });
    await inject(without, '--component=sidecar', '--workload=controller');
    for (const input of [without, chart()]) {
      const { args } = provisionerIn(await build(input));
      assert.deepEqual(args.toSorted(), ARGS.with(2, '--enable-capacity=false').sort());
    }
  });

  it('puts that flag after the command of a container without arguments', async () => {
    const mounts = [{ name: 'socket-dir', mountPath: '/run/csi' }];
    for (const args of [undefined, []]) {
      const input = chart(undefined, { args, volumeMounts: mounts, others: [] });
      await inject(input, '--component=sidecar', '--workload=controller');
      const built = provisionerIn(await build(input));
      assert.deepEqual([built.command, built.args], [undefined, ['--enable-capacity=false']]);
    }
  });

  for (const [title, change] of Object.entries(HARMLESS)) {
    it(`still gives what inject prints after an upgrade that ${title}`, async () => {
      await inject(chart(), '--component=sidecar');
      assert.deepEqual(await build(chart(change)), await build(await inject(chart(change)), {}));
    });
  }

  for (const [title, change] of Object.entries({ ...HARMFUL, ...HARMFUL_TEXT })) {
    it(`fails the build after an upgrade that ${title}`, async () => {
      await inject(chart(), '--component=sidecar');
      await assert.rejects(build(chart(change)), DOES_NOT_FIT);
    });
  }

  it('fails the build of manifests that have the sidecar already', async () => {
    await inject(chart(), '--component=sidecar');
    const [, workload] = loadAll(await inject(chart()));
    await assert.rejects(build(toStream(workload)), DOES_NOT_FIT);
  });

  describe('for a HelmRelease', () => {
    /** helm-controller builds a kustomization of the chart's output and a post-renderer's patches. */
    async function postRenderer() {
      await inject(chart(), '--component=sidecar', '--helm-release=driver');
      const { 'HelmRelease,,driver': release, ...roles } = await build(toStream(RELEASE));
      assert.equal(release.spec.postRenderers.length, 1);
      return { roles, kustomization: release.spec.postRenderers[0].kustomize };
    }

    it('gives the sidecar and the roles that inject prints, and keeps new arguments', async () => {
      const { roles, kustomization } = await postRenderer();
      const upgraded = chart(({ args }) => args.push('--new'));
      const expected = byName(await inject(upgraded));
      provisionerIn(expected).args = [...ARGS, '--new', '--enable-capacity=false'];
      assert.deepEqual({ ...roles, ...(await build(upgraded, kustomization)) }, expected);
    });

    it('fails the upgrade if a premise has changed or moved', async () => {
      const { kustomization } = await postRenderer();
      const moves = [HARMLESS['reorders the arguments'], HARMLESS['reorders the containers']];
      for (const change of [...Object.values(HARMFUL), ...moves])
        await assert.rejects(
          build(chart(change), kustomization),
          /test.* failed|no resource matches/,
          `${change}`,
        );
    });

    it("keeps the release's own post-renderers, and fails if the release is gone", async () => {
      const { kustomization } = await postRenderer();
      const own = { kustomize: { images: [{ name: 'csi-capacity', newTag: '2' }] } };
      const built = await build(toStream({ ...RELEASE, spec: { postRenderers: [own] } }));
      assert.deepEqual(built['HelmRelease,,driver'].spec.postRenderers, [own, { kustomize: kustomization }]);
      await assert.rejects(build(toStream({ ...RELEASE, metadata: { name: 'other' } })), DOES_NOT_FIT);
    });
  });
});
