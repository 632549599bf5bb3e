// The library must leave its host's process as it found it. host.js checks that from the inside.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { hang } from '../support/driver.js';
import { loadedModules } from '../support/modules.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

// Every timer is so long that one which was left behind would keep the host alive beyond the test's timeout.
const DAY = 86_400_000;
const SLOW = {
  pollIntervalMs: DAY,
  timeoutMs: DAY,
  retryStartMs: DAY,
  retryMaxMs: DAY,
  leaderElection: { leaseDurationMs: 3 * DAY, renewDeadlineMs: 2 * DAY, retryPeriodMs: DAY },
};

async function startHost(world, options) {
  await world.addNodes('a', 'b');
  await world.addClass('fast');
  await world.addChain('driver-0', 'StatefulSet');
  const { kubeconfig, namespace, driver } = world;
  const given = { kubeconfig, namespace, driverName: driver.name, podName: 'driver-0', ...SLOW, ...options };
  return world.launch([JSON.stringify(given)], {
    command: [process.execPath, join(import.meta.dirname, 'host.js')],
  });
}

async function abortAndExpectExit(host, output) {
  assert.equal(await host.stop('SIGUSR2'), 0, host.stderr);
  assert.equal(host.stderr.replace(/^csi-capacity: .*\n/gm, ''), '');
  assert.match(host.stdout, output);
}

describe('a host of the library ends by itself, unchanged,', () => {
  scenario('after a stop in the middle of a call, and the objects stay', async (world) => {
    const host = await startHost(world, { reservePending: true });
    await eventually(async () => (await world.objects()).length === 1);
    await abortAndExpectExit(host, /^started/);
    assert.equal((await world.objects()).length, 1);
  });

  scenario('after a stop with a driver on a socket', async (world) => {
    const host = await startHost(world, { driver: world.driver.address });
    await world.expectFast({ a: '10Gi', b: '10Gi' });
    await abortAndExpectExit(host, /^started/);
  });

  scenario('after a stop when the API server has gone silent', async (world) => {
    const host = await startHost(world);
    await eventually(async () => (await world.objects()).length === 1);
    world.front.silence();
    await abortAndExpectExit(host, /^started/);
  });

  scenario('after an abort at any of the first ticks of the start', async (world) => {
    const host = await startHost(world, { abortAfterTicks: 80 });
    assert.equal(await host.exited, 0, host.stderr);
  });

  for (const resource of ['csinodes', 'pods', 'leases']) {
    scenario(`after an abort while a request for ${resource} hangs`, async (world) => {
      world.front.intercept({ resource }, hang);
      const host = await startHost(world);
      await eventually(() => world.front.seen({ resource }).length > 0);
      await abortAndExpectExit(host, resource === 'leases' ? /^started/ : /^aborted/);
    });
  }

  scenario('after an abort while the API server refuses connections', async (world) => {
    world.front.down();
    const host = await startHost(world);
    await eventually(() => world.front.connections > 0);
    await abortAndExpectExit(host, /^aborted/);
  });

  scenario('after an abort while the driver on the socket is not ready', async (world) => {
    let probes = 0;
    world.driver.probe = () => (probes++, { ready: { value: false } });
    const host = await startHost(world, { driver: world.driver.address });
    await eventually(() => probes > 0);
    await abortAndExpectExit(host, /^aborted/);
  });
});

describe('a host without a logger is told on standard error', () => {
  const REFUSED = [
    [{ resource: 'storageclasses' }, 401, /does not accept the credentials/],
    [{ resource: 'csinodes' }, 403, /not permitted to list csinodes/],
    [{ resource: 'pods' }, 403, /not permitted to get pods/],
    [{ resource: 'leases' }, 403, /not permitted to \w+ leases/],
    [
      { resource: 'csistoragecapacities', verb: 'create' },
      403,
      /not permitted to create csistoragecapacities/,
    ],
  ];
  for (const [request, status, message] of REFUSED) {
    scenario(`of a ${status} for ${request.resource}`, async (world) => {
      world.front.refuse(request, status);
      const host = await startHost(world);
      await eventually(() => assert.match(host.stderr, message));
    });
  }
});

describe('importing the library', () => {
  it('loads only p-queue, and neither YAML nor commander is ever loaded', async () => {
    const packagesOf = (paths) => paths.filter((path) => !/^(src\/|node:|package\.json)/.test(path)).sort();
    const { atStart, ever } = await loadedModules('src/index.ts');
    assert.deepEqual(packagesOf(atStart), ['p-queue']);
    const { dependencies } = (await import('../../package.json', { with: { type: 'json' } })).default;
    assert.deepEqual(packagesOf(ever), Object.keys(dependencies));
  });
});
