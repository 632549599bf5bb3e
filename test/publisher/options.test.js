import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { KubeConfig } from '@kubernetes/client-node';
import { Gauge, Registry } from 'prom-client';
import { publishCapacity } from '../../src/index.ts';
import { readHostOptions } from '../../src/publisher/library/host-options.ts';
import { ELECTION_OPTIONS, OPTIONS } from '../../src/publisher/options/table.ts';
import { ROOT } from '../support/program.js';
import { parseSettings } from '../support/virtual/rig.js';

const driver = { name: 'csi.example.com', getCapacity() {}, nodeTopology: { node: 'a' } };
// The KubeConfig has no cluster, so options that are wrongly accepted reach no server.
const VALID = { kubeConfig: new KubeConfig(), namespace: 'storage', podName: 'driver-0', driver };
const LOCAL = { mode: 'local', nodeName: 'a' };

describe("the library's options", () => {
  const REFUSED = [
    [{ kubeConfig: undefined }, /^kubeConfig is missing/],
    [{ kubeConfig: { token: 'secret' } }, /^kubeConfig must be a KubeConfig.*it is an object$/],
    [{ namespace: '../secrets' }, /^namespace must be the name of a namespace/],
    [{ podName: undefined }, /^podName is missing.*set ownerLevel to -1/],
    [{ ownerLevel: 0.5 }, /^ownerLevel must be a whole number/],
    [{ pollIntervalMs: '1m' }, /^pollIntervalMs must be a number of milliseconds.*'1m'/],
    [{ timeoutMs: NaN }, /^timeoutMs must be/],
    [{ timeoutMs: null }, /^timeoutMs must be/],
    [{ pollInterval: 5 }, /^pollInterval is not an option; did you mean pollIntervalMs\?/],
    [{ retryStartMs: 5, retryMaxMs: 1 }, /^retryStartMs is longer than retryMaxMs/],
    [{ refreshOn: ['pods'] }, /^refreshOn must be an array/],
    [{ mode: 'local' }, /^nodeName is missing/],
    [{ nodeName: 'a' }, /^nodeName is only for local mode/],
    [{ ...LOCAL, leaderElection: true }, /^leaderElection does not go with local mode/],
    [{ leaderElection: { leaseDurationMs: 1 } }, /^leaderElection.leaseDurationMs must be longer/],
    [{ leaderElection: { lables: {} } }, /^leaderElection.lables is not an option/],
    [{ driver: undefined }, /^driver is missing/],
    [{ driver: '' }, /^driver must be/],
    [{ driver: { ...driver, name: 'a,b' } }, /^driver.name must be/],
    [{ driver: { name: driver.name } }, /^driver.getCapacity must be a function/],
    [{ ...LOCAL, driver: { ...driver, nodeTopology: undefined } }, /^driver.nodeTopology is missing/],
    [{ ...LOCAL, driver: { ...driver, nodeTopology: new Map() } }, /^driver.nodeTopology must be/],
    [{ registry: {} }, /^registry must be a Registry/],
    [{ logger: console.log }, /^logger must be/],
    [{ signal: new AbortController() }, /^signal must be an AbortSignal/],
  ];
  for (const [options, message] of REFUSED) {
    it(`are refused with ${message}`, () =>
      assert.rejects(publishCapacity({ ...VALID, ...options }), { name: 'TypeError', message }));
  }

  it('must be an object', () => assert.rejects(publishCapacity(), /takes an object of options/));

  it('need a KubeConfig that has been loaded', () =>
    assert.rejects(publishCapacity(VALID), /kubeConfig has no current cluster; call loadFromCluster/));

  it("do not replace a metric of the host's", async () => {
    const registry = new Registry();
    const name = 'csistoragecapacities_obsolete';
    const own = new Gauge({ name, help: 'Belongs to the host.', registers: [registry] });
    const kubeConfig = new KubeConfig();
    kubeConfig.loadFromClusterAndUser({ name: 'unused', server: 'https://127.0.0.1:1' }, { name: 'nobody' });
    await assert.rejects(
      publishCapacity({ ...VALID, kubeConfig, registry }),
      /^TypeError: registry already has/,
    );
    assert.deepEqual(registry.getMetricsAsArray(), [own]);
  });

  it("have the defaults of the sidecar's flags", () => {
    const env = { POD_NAMESPACE: 'storage', POD_NAME: 'driver-0', NODE_NAME: 'a' };
    const MODE = '--capacity-controller-deployment-mode';
    for (const [options, flags] of [
      [{ leaderElection: true }, [`${MODE}=central`, '--leader-election']],
      [{ ...LOCAL, reservePending: true }, [`${MODE}=local`, '--capacity-reserve-pending']],
    ])
      assert.deepEqual(
        readHostOptions({ ...VALID, driver: '/csi.sock', ...options }).settings,
        parseSettings(flags, env),
      );
  });

  it('are all in the docs', () => {
    const read = (path) => readFileSync(join(ROOT, path), 'utf8');
    const [declared] = /interface PublishOptions [^]*?\n\}/.exec(read('src/publisher/public-types.ts'));
    const names = [...declared.match(/(?<=^ {2})\w+/gm), ...Object.keys({ ...OPTIONS, ...ELECTION_OPTIONS })];
    assert.ok(names.length > 20);
    assert.deepEqual(
      names.filter((name) => !(read('docs/library.md') + read('docs/reference.md')).includes(`\`${name}\``)),
      [],
    );
  });
});
