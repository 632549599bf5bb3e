import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { loadedModules } from '../support/modules.js';
import { BUNDLE, ROOT, run } from '../support/program.js';

const gate = (...args) => run([process.execPath, BUNDLE, 'gate', ...args]);
const containerOf = (objects) =>
  objects.find(({ kind }) => kind === 'Deployment').spec.template.spec.containers[0];

describe('csi-capacity gate', () => {
  it('prints the same manifests as manifests/gate has', async () => {
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const { stdout } = await gate('manifests', `--image=csi-capacity:${version}`);
    assert.deepEqual(loadAll(stdout), loadAll(readFileSync(join(ROOT, 'manifests/gate/gate.yaml'), 'utf8')));
  });

  it('passes its flags on to the Deployment, and keeps a namespace that looks like a number a string', async () => {
    const objects = loadAll(
      (await gate('manifests', '--image=i', '-n', '123', '--report-only', '--driver-lag=1m30s')).stdout,
    );
    assert.deepEqual(containerOf(objects).args.slice(-2), ['--report-only', '--driver-lag=1m30s']);
    assert.equal(objects.at(-1).webhooks[0].clientConfig.service.namespace, '123');
  });

  it('lays --requests and --limits over its own', async () => {
    const { stdout } = await gate('manifests', '--image=i', '--requests=memory=1Gi', '--limits=cpu=none');
    assert.deepEqual(containerOf(loadAll(stdout)).resources, {
      requests: { cpu: '100m', memory: '1Gi' },
      limits: { memory: '1Gi' },
    });
  });

  for (const [args, message] of [
    ['manifests', /--image/],
    ['manifests --image=i --namespace=Not_One', /--namespace.*name of a namespace/],
    ['--driver-lag=1m manifests --image=i', /after "manifests"/],
    ['manifests --image=i --requests=cpu=2 --limits=cpu=1', /^error: the cpu request 2 is above the limit 1/],
    ['manifests --image=i --failure-policy=closed', /--failure-policy.*Ignore.*Fail/],
    ['manifests --image=i --scheduler-limits=cpu=1', /no effect without --scheduler-image/],
    ['manifests --image=i --provisioner=a/b/c', /--provisioner.*such as rancher/],
    ['manifests --image=i --provisioner=a/b --provisioner=a.b', /would both be named csi-capacity-for-a-b/],
    [
      'manifests --image=i --provisioner=a --publisher-arg=--csi-address=/s',
      /would not start.*--csi-address/,
    ],
    ['manifests --image=i --publisher-limits=cpu=1', /no effect without --provisioner/],
    ['manifest', /unknown command 'manifest'/],
    ['--listen=9443', /--listen.*host:port/],
  ]) {
    it(`refuses "${args}" and prints nothing`, async () => {
      const { status, stdout, stderr } = await gate(...args.split(' '));
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }

  it('is not loaded by the sidecar', async () => {
    const { atStart, ever } = await loadedModules();
    const ofGate = (paths) => paths.filter((path) => path.startsWith('src/gate/'));
    assert.deepEqual(ofGate(atStart), []);
    assert.notDeepEqual(ofGate(ever), []);
  });
});
