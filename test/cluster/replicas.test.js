// One of the gate's two replicas fails, and the real scheduler goes on placing pods.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { GATE } from '../support/gate.js';
import { GateService } from '../support/gate-service.js';
import { gatedCluster } from '../support/gated-cluster.js';
import {
  addPods,
  addPodWithClaims,
  allPlaced,
  keepAsking,
  nodesOf,
  placedPods,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually } from '../support/wait.js';

const PODS = 20;
// Each pod fits on a large node of its own, but the scheduler takes a small one just as gladly.
const BURST = { sizes: { ...nodesOf('small', PODS, '10Gi'), ...nodesOf('large', PODS, '12Gi') } };
const SMALL = { sizes: nodesOf('small', 2, '10Gi') };

const FAULTS = {
  'loses the API server': ({ front }) => front.down(),
  'hears nothing from the API server': ({ front }) => (front.intercept({}, () => {}), front.silence()),
  'is killed': (replica) => replica.stop('SIGKILL'),
  hangs: ({ child }) => process.kill(child.pid, 'SIGSTOP'),
};

/** Resolves when the API server has open connections to both. */
async function startReplicas(world, installed) {
  const service = await GateService.start(world, installed);
  const replicas = await Promise.all([service.addCopy(), service.addCopy()]);
  const leader = await service.leader();
  await addPodWithClaims(world, 'probe', TWO_VOLUMES, { schedulerName: 'none' });
  const path = `/api/v1/namespaces/${world.namespace}/persistentvolumeclaims/probe-0?dryRun=All`;
  const metadata = { annotations: { 'volume.kubernetes.io/selected-node': world.name('small-0') } };
  const ask = () => assert.rejects(world.client.request('PATCH', path, { metadata }), /need 12Gi/);
  await eventually(async () => {
    await Promise.all(Array.from({ length: 6 }, ask));
    return replicas.every(({ connections }) => connections > 1);
  });
  return { service, leader, standby: replicas.find((each) => each !== leader) };
}

async function isOutOfTheWay(replica) {
  await eventually(() => !replica.isReady);
  assert.match(await (await replica.fetch('/readyz')).text(), /another replica answers/);
}

/** How many updates the API server has admitted because it got no answer. */
function lostCalls({ access }) {
  const log = readFileSync(join(access.auditLog, '../kube-apiserver.log'), 'utf8');
  return log.split('Failed calling webhook, failing open').length - 1;
}

/** How many pods have one volume, and have been refused the other. */
function stuckCount(disks) {
  const podOf = (claim) => claim.replace(/-\d$/, '');
  const made = Array.from(disks.volumes.values(), ({ claim }) => claim);
  const lacking = disks.refused.filter((claim) => !made.includes(claim)).map(podOf);
  return new Set(made.map(podOf).filter((pod) => lacking.includes(pod))).size;
}

/** Resolves when each pod either has a node or is stuck with one of its volumes. `midway` comes while the first half is being placed. */
async function burst(world, disks, midway) {
  const [lostBefore, startedAt] = [lostCalls(world), performance.now()];
  const addHalf = (prefix) =>
    Promise.all(
      Array.from({ length: PODS / 2 }, (_, index) => addPodWithClaims(world, prefix + index, TWO_VOLUMES)),
    );
  await addHalf('early');
  await midway?.();
  await addHalf('late');
  const stuck = await eventually(
    async () => {
      const placed = await placedPods(world);
      const count = stuckCount(disks);
      assert.equal(Object.keys(placed).length + count, PODS, 'pods that are placed or stuck');
      return count;
    },
    { everyMs: 200, patienceMs: 120_000 },
  );
  const outcome = { stuck, lost: lostCalls(world) - lostBefore };
  if (process.env.SHOW_OUTCOMES) console.log({ ...outcome, seconds: (performance.now() - startedAt) / 1000 });
  return outcome;
}

describe('a replica of the gate that cannot see', () => {
  // At its default rate, the PV controller would take most of a burst's time.
  const test = gatedCluster({ 'kube-api-qps': 500, 'kube-api-burst': 500 });

  test('is compared with no gate, which leaves pods of a burst stuck', BURST, async (world, disks) => {
    await world.client.delete('ValidatingWebhookConfiguration', GATE);
    await addPods(world, PODS, TWO_VOLUMES);
    await eventually(() => stuckCount(disks) > 0);
  });

  for (const role of ['leader', 'standby']) {
    test(`keeps no pod waiting if it is the ${role}`, SMALL, async (world, disks, installed) => {
      const { [role]: blind } = await startReplicas(world, installed);
      const asker = await keepAsking(world, world.name('small-0'));
      const startedAt = performance.now();
      blind.front.down();
      await addPodWithClaims(world, 'db', ['1Gi']);
      await allPlaced(world, 1);
      if (process.env.SHOW_OUTCOMES) console.log({ seconds: (performance.now() - startedAt) / 1000 });
      await isOutOfTheWay(blind);
      if (process.env.SHOW_OUTCOMES) console.log({ unready: (performance.now() - startedAt) / 1000 });
      await asker.neverAdmitted();
      blind.front.up();
      await eventually(() => blind.isReady);
    });
  }

  for (const fault of ['loses the API server', 'hears nothing from the API server']) {
    test(`strands no pod of a burst if the leader ${fault}`, BURST, async (world, disks, installed) => {
      const { leader } = await startReplicas(world, installed);
      assert.deepEqual(await burst(world, disks, () => FAULTS[fault](leader)), { stuck: 0, lost: 0 });
      await isOutOfTheWay(leader);
    });
  }

  // The API server sends each call to one replica, and admits the update if that replica never answers.
  for (const fault of ['is killed', 'hangs']) {
    test(
      `strands only the pods whose calls it takes along if the leader ${fault}`,
      BURST,
      async (world, disks, installed) => {
        const { leader } = await startReplicas(world, installed);
        const { stuck, lost } = await burst(world, disks, () => FAULTS[fault](leader));
        assert.ok(stuck <= lost, `${stuck} pods are stuck, but only ${lost} calls were lost`);
      },
    );

    test(
      `strands no pod of a burst with --failure-policy=Fail if the leader ${fault}`,
      { ...BURST, gateFlags: ['--failure-policy=Fail'] },
      async (world, disks, installed) => {
        const { leader } = await startReplicas(world, installed);
        assert.deepEqual(await burst(world, disks, () => FAULTS[fault](leader)), { stuck: 0, lost: 0 });
      },
    );
  }

  test(
    'keeps a pod waiting with --failure-policy=Fail if none runs, until the webhook is deleted',
    { ...SMALL, gateFlags: ['--failure-policy=Fail'] },
    async (world, disks, installed) => {
      await (await installed.start()).stop('SIGKILL');
      await addPodWithClaims(world, 'db', ['1Gi']);
      await eventually(async () =>
        assert.match(JSON.stringify((await world.client.get('Pod', 'db')).status), /failed calling webhook/),
      );
      await world.client.delete('ValidatingWebhookConfiguration', GATE);
      await allPlaced(world, 1);
    },
  );

  test(
    'strands no pod of a burst that comes after the leader has hung',
    BURST,
    async (world, disks, installed) => {
      const { service, leader, standby } = await startReplicas(world, installed);
      FAULTS.hangs(leader);
      await eventually(async () => !leader.isReady && (await service.leader()) === standby);
      assert.deepEqual(await burst(world, disks), { stuck: 0, lost: 0 });
    },
  );
});
