// What a component tests of its workload. test/cluster/component.test.js has kustomize build it.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { load, loadAll } from 'js-yaml';
import { readSetup } from '../../src/cli/inject-setup.ts';
import { inject } from '../../src/inject/inject.ts';
import { driverWorkload, toStream } from '../support/driver-manifests.js';

/** The value that each field must keep, by the end of its path. */
async function premisesOf(oddities) {
  const open = () => Readable.from([Buffer.from(toStream(driverWorkload(oddities)))]);
  const resources = { requests: {}, limits: {} };
  const options = { image: 'sidecar:1', args: [], readSetup, resources, component: {} };
  const { files } = await inject([{ name: 'chart', open }], options);
  const tests = load(loadAll(files['checks.yaml']).at(-1).patch);
  return (end) => tests.find(({ path }) => path.endsWith(end))?.value;
}

describe('a component fails the build if a chart', () => {
  it('stops mounting the token by itself, or sets resources for its whole pod', async () => {
    const valueOf = await premisesOf();
    assert.deepEqual(
      [valueOf('/spec/automountServiceAccountToken'), valueOf('/spec/resources')],
      [null, null],
    );
  });

  it('limits the CPU, as a quota demands, while the sidecar has no such limit', async () => {
    assert.equal((await premisesOf())('/limits/cpu'), null);
    const resources = { limits: { cpu: '1' } };
    assert.equal((await premisesOf({ resources, driver: { resources } }))('/limits/cpu'), undefined);
  });

  it('changes a variable that the sidecar has copied', async () => {
    const host = { name: 'KUBERNETES_SERVICE_HOST', value: 'api.example.com' };
    assert.deepEqual((await premisesOf({ env: [host] }))('/env-0'), host);
  });
});
