import assert from 'node:assert/strict';
import { Gauge, Registry } from 'prom-client';
import { GI, hang, TestDriver } from '../support/driver.js';
import { CACHING_USERS, embed, inProcess, loadKubeConfig } from '../support/library.js';
import { createCertificate } from '../support/net.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

async function addCluster(world, ...nodes) {
  await world.addNodes(...nodes);
  await world.addClass('fast');
}

describe('the library', () => {
  scenario('asks the driver for each segment, and leaves its objects when it stops', async (world) => {
    await addCluster(world, 'a', 'b');
    world.driver.answer = ({ pair }) =>
      pair === 'fast/a' ? { capacity: 800n * GI, maximumVolumeSize: 2 ** 30 } : { capacity: 0 };
    const publisher = await embed(world);
    await world.expectFast({ a: '800Gi max 1Gi', b: '0' });
    const { parameters, segments } = world.driver.calls.find(({ pair }) => pair === 'fast/a');
    assert.deepEqual([parameters, segments], [{ pool: 'fast' }, world.labels({ node: 'a' })]);

    await publisher.stop();
    await publisher.stopped;
    await eventually(() => world.front.openConnections === 0);
    await world.expectFast({ a: '800Gi max 1Gi', b: '0' });
  });

  for (const mode of ['central', 'local']) {
    scenario(`takes over from the sidecar and hands back without a write, in ${mode} mode`, async (world) => {
      await world.addNode('a');
      const annotations = { 'csi-capacity/headroom': '1Gi' };
      await world.addClass('fast', { metadata: { name: world.name('fast'), annotations } });
      await world.addClaim('pending', 'fast', '2Gi', 'a');
      const [owner] = await world.addChain('driver-0', 'StatefulSet');
      const flags = [
        '--capacity-reserve-pending',
        '--capacity-ownerref-level=1',
        '--capacity-poll-interval=100ms',
      ];
      const env = { POD_NAME: 'driver-0' };
      const startSidecar = () =>
        mode === 'local' ? world.startLocal('a', flags, env) : world.start(flags, { env });

      const sidecar = startSidecar();
      await world.expectFast({ a: '7Gi' });
      await world.expectOwner('fast/a', owner);
      await sidecar.stop();
      const { length } = world.front.writes;

      const publisher = await embed(world, {
        ...(mode === 'local' && { mode, nodeName: world.name('a') }),
        reservePending: true,
        ownerLevel: 1,
        podName: 'driver-0',
        pollIntervalMs: 100,
      });
      await world.polled('fast/a');
      assert.equal(world.front.writes.length, length);

      await world.addClaim('second', 'fast', '3Gi', 'a');
      await world.expectFast({ a: '4Gi' });
      await publisher.stop();
      const written = world.front.writes.length;
      startSidecar();
      await world.polled('fast/a');
      assert.equal(world.front.writes.length, written);
    });
  }

  scenario('refreshes the segments that the host names, or all', async (world) => {
    await addCluster(world, 'a', 'b');
    const publisher = await embed(world);
    await world.expectFast({ a: '10Gi', b: '10Gi' });
    world.driver.answer = () => 5n * GI;
    publisher.refresh({ segments: world.labels({ node: 'b' }) });
    await world.expectFast({ a: '10Gi', b: '5Gi' });
    assert.equal(world.driver.callsFor('fast/a'), 1);
    publisher.refresh();
    await world.expectFast({ a: '5Gi', b: '5Gi' });

    assert.throws(
      () => publisher.refresh({ segment: {} }),
      /segment is not an option; did you mean segments/,
    );
    await publisher.stop();
    publisher.refresh();
  });

  scenario('fails only the segment whose getCapacity throws, hangs or returns nonsense', async (world) => {
    const BAD = {
      throws: [() => Promise.reject(new Error('no\u001b[2J pool')), /getCapacity failed: no\\u001b\[2J pool/],
      rejects: [() => Promise.reject(undefined), /getCapacity failed: undefined/],
      hangs: [hang, /getCapacity did not answer within 1000 ms/],
      nothing: [() => undefined, /must return an object with a capacity, but it returned undefined/],
      text: [() => ({ capacity: '5Gi' }), /capacity as a whole number of bytes.*returned '5Gi'/],
      nan: [() => ({ capacity: NaN }), /capacity as a whole number.*returned NaN/],
      huge: [() => ({ capacity: 2n ** 63n }), /below 2\^63, but it returned 9223372036854775808n/],
      max: [() => ({ capacity: 1, maximumVolumeSize: 0.5 }), /maximumVolumeSize as a whole number/],
    };
    await addCluster(world, ...Object.keys(BAD), 'well');
    world.driver.answer = ({ pair }) => (BAD[pair.replace('fast/', '')]?.[0] ?? (() => GI))();
    const publisher = await embed(world, { timeoutMs: 1000, retryStartMs: 60_000 });
    await world.expectFast({ well: '1Gi' });
    for (const [, message] of Object.values(BAD))
      await eventually(() => assert.match(publisher.log.map(({ cause }) => cause).join('\n'), message));
    assert.ok(world.driver.calls.find(({ pair }) => pair === 'fast/hangs').signal.aborted);
    await world.expectFast({ well: '1Gi' });
  });

  scenario('asks for a healthy segment while the calls for others still hang', async (world) => {
    await addCluster(world, 'a', 'b', 'c', 'd');
    world.driver.answer = () => (world.driver.calls.length <= 3 ? hang() : GI);
    await embed(world);
    await eventually(() => world.driver.calls.length >= 4);
    assert.deepEqual(
      world.driver.calls.filter(({ signal }) => signal.aborted),
      [],
    );
  });

  scenario('makes no more calls at once than the host has set, even if they hang', async (world) => {
    await addCluster(world, 'a', 'b');
    world.driver.answer = hang;
    await embed(world, { threads: 1, timeoutMs: 1000 });
    await eventually(() => world.driver.calls.length >= 2);
    assert.ok(world.driver.calls[0].signal.aborted);
  });

  scenario('reports a failing driver in an Event on the StorageClass', async (world) => {
    await addCluster(world, 'a');
    world.driver.answer = () => Promise.reject(new Error('the array is away'));
    await embed(world, { pollIntervalMs: 100 });
    const { body } = await eventually(
      () => world.front.seen({ resource: 'events', verb: 'create' })[0] ?? false,
    );
    assert.equal(body.involvedObject.name, world.name('fast'));
    assert.match(body.message, /the array is away/);
  });

  scenario('lets one replica lead, and hands over when it stops', async (world) => {
    await addCluster(world, 'a');
    const leaderElection = { leaseDurationMs: 3e7, renewDeadlineMs: 2e7, retryPeriodMs: 1e7 };
    const replica = (capacity) =>
      embed(world, {
        leaderElection,
        driver: { name: world.driver.name, getCapacity: () => ({ capacity }) },
      });
    const first = await replica(GI);
    await world.expectFast({ a: '1Gi' });
    const second = await replica(2n * GI);
    await eventually(() => second.log.some(({ message }) => /standing by/.test(message)));
    assert.deepEqual([first.isLeader, second.isLeader], [true, false]);
    await first.stop();
    await world.expectFast({ a: '2Gi' });
    assert.deepEqual([first.isLeader, second.isLeader], [false, true]);
  });

  scenario(
    'takes a socket as the driver, and stops with an error if another driver appears',
    async (world) => {
      await addCluster(world, 'a');
      const publisher = await embed(world, { driver: `unix://${world.driver.address}` });
      await world.expectFast({ a: '10Gi' });
      world.driver.stop();
      const other = await new TestDriver('other.example.com', world.driver.address).start();
      world.defer(() => other.stop());
      await assert.rejects(publisher.stopped, /other\.example\.com/);
      assert.equal(publisher.log.at(-1).level, 'error');
      await publisher.stop();
    },
  );

  scenario("says what is missing if the driver's name matches nothing", async (world) => {
    await addCluster(world, 'a');
    const { log } = await embed(world, {
      driver: { ...inProcess(world.driver), name: 'misspelt.example.com' },
    });
    const { message, driver } = log.find(({ level }) => level === 'warn');
    assert.match(`${message} ${driver}`, /nothing to publish.*StorageClass of this driver.*misspelt/);
  });

  scenario('goes on when the logger throws', async (world) => {
    await addCluster(world, 'a');
    const fail = () => assert.fail('the logger is broken');
    await embed(world, { logger: { error: fail, warn: fail, info: async () => fail() }, verbosity: 5 });
    await world.expectFast({ a: '10Gi' });
  });
});

describe("the library's metrics", () => {
  scenario('are in the registry of the host, for each publisher, until the last one stops', async (world) => {
    await addCluster(world, 'a');
    const registry = new Registry();
    new Gauge({ name: 'host_volumes', help: 'Belongs to the host.', registers: [registry] });
    const first = await embed(world, { registry });
    const driver = { ...inProcess(world.driver), name: `other.${world.driver.name}` };
    const second = await embed(world, { registry, driver });
    const goals = async () => (await registry.metrics()).match(/^csistoragecapacities_desired_goal.*/gm);
    const goal = (name, value) => `csistoragecapacities_desired_goal{driver_name="${name}"} ${value}`;
    await eventually(async () =>
      assert.deepEqual(await goals(), [goal(world.driver.name, 1), goal(driver.name, 0)]),
    );

    await first.stop();
    assert.deepEqual(await goals(), [goal(driver.name, 0)]);
    await second.stop();
    assert.deepEqual(
      registry.getMetricsAsArray().map(({ name }) => name),
      ['host_volumes'],
    );
  });

  scenario('tell two publishers for one driver apart', async (world) => {
    const registry = new Registry();
    for (let count = 0; count < 2; count++) await embed(world, { registry });
    assert.deepEqual((await registry.metrics()).match(/(?<=^csistoragecapacities_desired_goal).*/gm), [
      `{driver_name="${world.driver.name}"} 0`,
      `{driver_name="${world.driver.name}",publisher="2"} 0`,
    ]);
  });

  scenario("have the names and types of the sidecar's, without those of the process", async (world) => {
    const sidecar = await world.publish(['a'], ['--metrics-per-segment']);
    const typesOf = (scrape) => scrape.match(/^# TYPE (?!process_|nodejs_).*/gm).sort();
    const expected = typesOf(await (await sidecar.fetch('/metrics')).text());
    await sidecar.stop();
    const registry = new Registry();
    await embed(world, { registry, metricsPerSegment: true });
    assert.deepEqual((await registry.metrics()).match(/^# TYPE .*/gm).sort(), expected);
  });
});

describe("the library's KubeConfig", () => {
  scenario('is asked again when the server refuses its token or changes its certificate', async (world) => {
    await addCluster(world, 'a');
    const kubeConfig = loadKubeConfig(world.kubeconfig);
    const publisher = await embed(world, { kubeConfig });
    await world.expectFast({ a: '10Gi' });

    world.front.token = 'secret-token-2';
    world.front.useCertificates({ own: await createCertificate('rotated') });
    kubeConfig.loadFromFile(world.kubeconfigFor(world.front));
    world.front.dropConnections();
    await world.addNode('b');
    await world.expectFast({ a: '10Gi', b: '10Gi' });
    assert.doesNotMatch(JSON.stringify(publisher.log), /secret-token/);
  });

  for (const [source, userWith] of Object.entries(CACHING_USERS)) {
    scenario(`gives up the cached token of ${source} at the first 401`, async (world) => {
      await addCluster(world, 'a');
      const user = userWith(world, world.front.token);
      const publisher = await embed(world, {
        kubeConfig: loadKubeConfig(world.kubeconfigFor(world.front, { user })),
      });
      await world.expectFast({ a: '10Gi' });
      userWith(world, (world.front.token = 'secret-token-2'));
      world.driver.answer = () => GI;
      publisher.refresh();
      await world.expectFast({ a: '1Gi' });
      assert.equal(world.front.seen({ verb: 'patch', status: 401 }).length, 1);
    });
  }

  scenario('is not trusted in silence if its loader drops proxy-url', async (world) => {
    const kubeConfig = loadKubeConfig(world.kubeconfig);
    const warns = async () =>
      /drops .*proxy-url/.test(JSON.stringify((await embed(world, { kubeConfig })).log));
    assert.equal(await warns(), false);
    // test/package has the real client-node 0.18.
    delete kubeConfig.getCurrentCluster().proxyUrl;
    assert.equal(await warns(), true);
  });

  scenario('decides which certificates are trusted', async (world) => {
    const cluster = { 'certificate-authority-data': btoa((await createCertificate('another')).cert) };
    const kubeConfig = loadKubeConfig(world.kubeconfigFor(world.front, { cluster }));
    const start = new AbortController();
    const warn = (_, { cause }) => start.abort(new Error(cause));
    const logger = { warn, error: warn, info() {} };
    await assert.rejects(embed(world, { kubeConfig, logger, signal: start.signal }), /certificate/);
    assert.deepEqual(world.front.requests, []);
  });

  scenario("does not lend another cluster's token after its context has changed", async (world) => {
    await addCluster(world, 'a');
    const kubeConfig = loadKubeConfig(world.kubeconfig);
    const publisher = await embed(world, { kubeConfig });
    const other = await world.addFront();
    kubeConfig.loadFromFile(world.kubeconfigFor(other, { user: { token: 'of-the-other-cluster' } }));
    world.front.token = 'secret-token-2';
    world.front.dropConnections();
    await eventually(() => assert.match(JSON.stringify(publisher.log), /its current cluster is now at/));
    assert.deepEqual(
      world.front.seen(({ headers }) => headers.authorization.includes('other')),
      [],
    );
  });
});
