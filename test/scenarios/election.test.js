import assert from 'node:assert/strict';
import { GI, TestDriver } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const timing = (duration, deadline, retry) => [
  `--leader-election-lease-duration=${duration}`,
  `--leader-election-renew-deadline=${deadline}`,
  `--leader-election-retry-period=${retry}`,
];
// With these, only the watch on the Lease can explain a takeover.
const ENDLESS = timing('3h', '2h', '1h');
const SHORT = timing('3s', '2s', '200ms');

/** A replica with its own driver and its own front, so that a test can tell who asked and who wrote. */
async function replica(world, name, gibibytes, args) {
  const front = await world.addFront();
  const driver = await new TestDriver(world.driver.name, `${world.folder}/${name}.sock`).start();
  driver.answer = () => gibibytes * GI;
  world.defer(() => driver.stop());
  const own = [`--kubeconfig=${world.kubeconfigFor(front)}`, `--csi-address=${driver.address}`];
  const sidecar = world.start(['--leader-election', '--capacity-poll-interval=100ms', ...own, ...args]);
  await sidecar.logged(/became the leader|standing by/);
  return { sidecar, front, driver };
}

async function leaderAndStandby(world, args) {
  await world.addNode('a');
  await world.addClass('fast');
  const replicas = [await replica(world, 'one', 1n, args), await replica(world, 'two', 2n, args)];
  await world.expectFast({ a: '1Gi' });
  return replicas;
}

describe('leader election', () => {
  scenario('keeps a standby warm, ready and quiet, and hands over on SIGTERM', async (world) => {
    const [leader, standby] = await leaderAndStandby(world, [
      ...ENDLESS,
      '--leader-election-labels=team:storage',
    ]);
    const leaseName = `${world.id}-csi-example-com-capacity`;
    const before = await world.client.get('Lease', leaseName);
    assert.deepEqual(before.metadata.labels, { team: 'storage' });

    await world.addNode('b');
    await world.expectFast({ a: '1Gi', b: '1Gi' });
    await eventually(async () =>
      assert.equal((await standby.sidecar.metrics()).csistoragecapacities_desired_current, 2),
    );
    for (const path of ['/readyz', '/healthz', '/healthz/leader-election'])
      assert.equal((await standby.sidecar.fetch(path)).status, 200);
    assert.equal((await standby.sidecar.metrics()).csi_capacity_leader, 0);
    assert.equal((await leader.sidecar.metrics()).csi_capacity_leader, 1);
    assert.deepEqual([standby.driver.calls, standby.front.writes], [[], []]);

    assert.equal(await leader.sidecar.stop(), 0);
    await world.expectFast({ a: '2Gi', b: '2Gi' });
    const after = await world.client.get('Lease', leaseName);
    assert.notEqual(after.spec.holderIdentity, before.spec.holderIdentity);
    assert.equal(after.spec.leaseTransitions, 1);
    assert.equal(standby.front.seen({ verb: 'list', resource: 'csistoragecapacities' }).length, 1);
  });

  scenario('replaces a paused leader, which wakes as a standby and sends no write', async (world) => {
    const [leader] = await leaderAndStandby(world, SHORT);
    leader.sidecar.child.kill('SIGSTOP');
    await world.expectFast({ a: '2Gi' });
    const written = leader.front.writes.length;
    await world.addNode('b');
    leader.sidecar.child.kill('SIGCONT');
    await leader.sidecar.logged(/standing by/);
    await world.expectFast({ a: '2Gi', b: '2Gi' });
    assert.equal(leader.front.writes.length, written);
  });

  scenario('stops a leader that cannot renew, and lets it lead again later', async (world) => {
    const sidecar = await world.publish(['a'], ['--leader-election', ...SHORT]);
    const end = world.front.refuse({ resource: 'leases' }, 500);
    await sidecar.logged(/no longer the leader.*renew deadline/);
    await world.addNode('b');
    await eventually(async () =>
      assert.equal((await sidecar.metrics()).csistoragecapacities_desired_goal, 2),
    );
    assert.equal((await sidecar.fetch('/healthz/leader-election')).status, 200);
    assert.equal(world.driver.callsFor('fast/b'), 0);
    end();
    await world.expectFast({ a: '10Gi', b: '10Gi' });
  });

  scenario("judges expiry on its own clock, whatever the holder's says", async (world) => {
    const spec = {
      holderIdentity: 'dead',
      leaseDurationSeconds: 1,
      renewTime: '2999-01-01T00:00:00.000000Z',
    };
    const namespace = world.name('leases');
    await world.create('Namespace', { metadata: { name: namespace } });
    await world.client.create('Lease', {
      metadata: { name: `${world.id}-csi-example-com-capacity`, namespace },
      spec,
    });
    const sidecar = await world.publish(
      ['a'],
      ['--leader-election', `--leader-election-namespace=${namespace}`, ...ENDLESS],
    );
    assert.match(sidecar.stderr, /standing by leader="dead"[^]*became the leader/);
  });

  scenario('renews while every other request is stuck or throttled', async (world) => {
    await world.addNodes(...Array.from({ length: 20 }, (_, index) => `n${index}`));
    await world.addClass('fast');
    world.front.intercept({ verb: 'create', resource: 'csistoragecapacities' }, () => {});
    world.start([
      '--leader-election',
      ...timing('3h', '2h', '50ms'),
      '--kube-api-qps=0.001',
      '--kube-api-burst=1',
    ]);
    await eventually(() => world.front.writes.length === 16);
    const renewals = () => world.front.seen({ verb: 'update', resource: 'leases', status: 200 }).length;
    const before = renewals();
    await eventually(() => renewals() > before + 5);
  });
});
