import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { fromGoSpelling } from '../../src/cli/flag-set.ts';
import { declareSidecarFlags } from '../../src/cli/flags.ts';
import { driverAddress, listenAddress } from '../../src/cli/values.ts';
import { ROOT } from '../support/program.js';
import { parseSettings } from '../support/virtual/rig.js';

const MODE = '--capacity-controller-deployment-mode';
const settings = (line, env) => parseSettings(line.split(' ').filter(Boolean), env);

describe('the mode', () => {
  const CASES = {
    '': 'none',
    [`${MODE} central`]: 'central',
    [`${MODE}=local`]: 'local',
    [`${MODE}=local --enable-capacity`]: 'local',
    '--enable-capacity': 'central',
    '--enable-capacity=false': 'none',
    '--enable-capacity --enable-capacity=false': 'none',
    '--enable-capacity=immediate-binding': 'none',
    '--enable-capacity=central --enable-capacity=immediate-binding': 'central with immediate',
    '--enable-capacity=central,immediate-binding': 'central with immediate',
    '--enable-capacity=true --capacity-for-immediate-binding=false': 'central',
    '--enable-capacity --node-deployment': 'local',
    '--node-deployment': 'none',
  };
  for (const [line, mode] of Object.entries(CASES)) {
    it(`of "${line}" is ${mode}`, () => {
      const chosen = settings(line);
      assert.equal(
        chosen
          ? (chosen.nodeName ? 'local' : 'central') + (chosen.forImmediateBinding ? ' with immediate' : '')
          : 'none',
        mode,
      );
    });
  }
});

describe('flags', () => {
  it('have the documented defaults', () => {
    const { election, ...all } = settings('--enable-capacity --leader-election');
    const expected = {
      threads: 1,
      timeoutMs: 10_000,
      pollIntervalMs: 60_000,
      driverLagMs: 0,
      maxAgeMs: undefined,
      skipEmpty: false,
      unregisterGraceMs: 10_000,
      refreshOn: new Set(['volumes', 'claims', 'snapshots']),
      reserveTimeoutMs: undefined,
      ownedBy: { chain: { namespace: 'storage', podName: 'pod', level: 1 } },
      retry: { startMs: 1000, maxMs: 300_000 },
      readRate: { perSecond: 5, burst: 10 },
      writeRate: { perSecond: 50, burst: 100 },
    };
    assert.deepEqual(all, { ...all, ...expected });
    assert.deepEqual(election, {
      namespace: 'storage',
      labels: {},
      durationMs: 15_000,
      renewDeadlineMs: 10_000,
      retryPeriodMs: 5000,
    });
    assert.deepEqual(settings(`${MODE}=local`).writeRate, { perSecond: 1, burst: 5 });
  });

  const command = new Command();
  declareSidecarFlags(command);

  it('are all in the reference', () => {
    const reference = readFileSync(join(ROOT, 'docs/reference.md'), 'utf8');
    assert.deepEqual(
      command.options
        .map(({ long }) => long)
        .filter((flag) => !new RegExp(`\`${flag}[\`[=]`).test(reference)),
      [],
    );
  });

  it("take Go's spellings", () => {
    assert.deepEqual(fromGoSpelling(['-v=5', '-v', '-timeout=3s', '-leader-election', '-1'], command), [
      '--v=5',
      '--v',
      '--timeout=3s',
      '--leader-election',
      '-1',
    ]);
  });

  const REFUSALS = {
    '--capacity-threads=0': /--capacity-threads.*from 1 to/,
    '--capacity-threads=1.5': /whole number/,
    '--capacity-poll-interval=0': /at least 1ms/,
    '--capacity-max-age=-1s': /--capacity-max-age/,
    '--capacity-skip-empty=yes': /true or false/,
    '--capacity-refresh-on=volumes,none': /none, or a list/,
    '--enable-capacity=local': /central, immediate-binding, true or false/,
    '--kube-api-qps=0': /-1 for no limit/,
    '--csi-address=http://host': /a path, unix/,
    '--http-endpoint=8080': /host:port or :port/,
    '--metrics-path=/healthz': /--metrics-path/,
    '--leader-election-labels=no-value': /key:value/,
    '--retry-interval-start=10m': /longer than --retry-interval-max/,
    '--leader-election --leader-election-lease-duration=10s': /two leaders could write/,
    '--leader-election --leader-election-retry-period=10s': /renew in time/,
    '--provisioner=': /the provisioner of a StorageClass/,
    '--provisioner=a/b --csi-address=/run/csi/socket': /does not go with --csi-address/,
    '--provisioner=a/b --node-deployment': /does not go with local mode/,
    [`${MODE}=none`]: /contradicts/,
    '--enable-capacity=central --node-deployment': /contradicts central mode/,
  };
  for (const [line, message] of Object.entries(REFUSALS))
    it(`refuse ${line}`, () => assert.throws(() => settings(`--enable-capacity ${line}`), message));

  it('refuse a variable that is no valid name', () => {
    assert.throws(
      () => settings('--enable-capacity', { NAMESPACE: '$(NAMESPACE)' }),
      /NAMESPACE is "\$\(NAMESPACE\)"/,
    );
  });

  it('take each form of address', () => {
    for (const text of ['/csi/csi.sock', 'unix:///csi/csi.sock', 'unix:/csi/csi.sock'])
      assert.deepEqual(driverAddress(text), { socketPath: '/csi/csi.sock' });
    for (const hostPort of ['localhost:10000', '[::1]:10000'])
      assert.deepEqual(driverAddress(hostPort), { hostPort });
    assert.deepEqual([':8080', '[::1]:0', ''].map(listenAddress), [
      { host: undefined, port: 8080 },
      { host: '::1', port: 0 },
      'off',
    ]);
  });
});
