// The gate's first two rules, with the real scheduler. Each situation runs in a cluster with the gate and in one without.
import assert from 'node:assert/strict';
import { SETUPS, useControlPlane } from '../support/gate-setups.js';
import { callsOf, reviewOf, webhookClient } from '../support/gate.js';
import {
  addPods,
  addPodWithClaims,
  allPlaced,
  asking,
  conditionOf,
  evictedFrom,
  highPriority,
  nodeOf,
  nodesOf,
  occupy,
  placedPods,
  refusalsOf,
  removePodWithClaims,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually } from '../support/wait.js';

const QUICK_POLL = { sidecarFlags: ['--capacity-poll-interval=1s'] };
const UNTRACKED = { ...SETUPS.untracked, ...QUICK_POLL };

const isPlaced = async (world, pod) => pod in (await placedPods(world));
const hasVolume = (disks, pod) =>
  [...disks.volumes.values()].some(({ claim }) => claim.startsWith(`${pod}-`));
const expectBoth = (expected) => (results) => assert.deepEqual(results, expected);

/** Whether the pod runs without having been turned away. */
async function runsAtOnce(world, pod, sizes) {
  await addPodWithClaims(world, pod, sizes);
  await eventually(async () => refusalsOf(world, pod) > 0 || (await isPlaced(world, pod)), { everyMs: 100 });
  return refusalsOf(world, pod) === 0;
}

describe('the gate, compared with no gate,', () => {
  const { withGate, withAndWithoutGate } = useControlPlane(SETUPS.webhook);

  withAndWithoutGate(
    'delays no pod for a copied PVC that names a node and cannot fit',
    { node: '1000Gi' },
    async (world, disks) => {
      disks.ignored.add('copy');
      await world.addClaim('copy', 'fast', '500Ti', 'node');
      return Promise.all([runsAtOnce(world, 'one', ['1Gi']), runsAtOnce(world, 'two', ['1Gi', '1Gi'])]);
    },
    expectBoth({ without: [true, true], withGate: [true, true] }),
  );

  withAndWithoutGate(
    'delays no pod for a caller that repeats the review of a PVC that cannot fit',
    { node: '1000Gi' },
    async (world, disks, gate, { port }) => {
      await addPodWithClaims(world, 'own', ['5000Gi'], { schedulerName: 'none' });
      const review = reviewOf(await world.client.get('PersistentVolumeClaim', 'own-0'), world.name('node'));
      const webhook = gate && (await webhookClient(world, port));
      const isAdmitted = async () =>
        !webhook || (await webhook.request('POST', '/validate', review)).response.allowed;
      await eventually(isAdmitted);
      let result;
      const repeating = eventually(async () => (await isAdmitted(), result !== undefined), { everyMs: 200 });
      await Promise.all([repeating, runsAtOnce(world, 'small', ['1Gi']).then((each) => (result = each))]);
      return result;
    },
    expectBoth({ without: true, withGate: true }),
  );

  withAndWithoutGate(
    'lets no more small jobs go before a pod of a higher priority with two PVCs',
    { node: '24Gi' },
    async (world, disks) => {
      for (let job = 0; job < 4; job++) await addPodWithClaims(world, `job${job}`, ['6Gi']);
      await allPlaced(world, 4);
      await world.expectFast({ node: '0' });
      await addPodWithClaims(world, 'db', TWO_VOLUMES, await highPriority(world));
      await conditionOf(world, 'db', /enough free storage/);
      let [ended, overtakers] = [0, 0];
      while (ended < 8 && !(await isPlaced(world, 'db'))) {
        const next = `job${ended + 4}`;
        await addPodWithClaims(world, next, ['6Gi']);
        await conditionOf(world, next, /storage|gate/);
        const [running] = Object.keys(await placedPods(world));
        await removePodWithClaims(world, running);
        ended++;
        const isSettled = async () => {
          const placed = await placedPods(world);
          const started = ended + Object.keys(placed).length - 4;
          const isHalfKept = ended - started === 1 && (hasVolume(disks, 'db') || refusalsOf(world, next) > 0);
          return 'db' in placed || started > overtakers || isHalfKept ? { started } : false;
        };
        overtakers = (await eventually(isSettled, { everyMs: 100 })).started;
      }
      return ended;
    },
    // The room of two jobs is the least that the pod needs.
    ({ without, withGate }) => assert.deepEqual([withGate, without >= 2], [2, true]),
  );

  for (const [what, addPod] of Object.entries({
    'of a higher priority': async (world) =>
      addPodWithClaims(world, 'db', TWO_VOLUMES, await highPriority(world)),
    'of another StorageClass': async (world) => {
      await world.addClass('other');
      await eventually(async () => Object.keys(await world.table()).length === 12);
      for (const claim of ['db-0', 'db-1']) await world.addClaim(claim, 'other', '6Gi');
      await world.addPod('db', { claims: ['db-0', 'db-1'] });
    },
  })) {
    withAndWithoutGate(
      `keeps a pod ${what} from getting stuck, although others have taken every place to wait`,
      nodesOf('node', 6, '10Gi'),
      async (world, disks) => {
        const isTried = (pod) => hasVolume(disks, pod) || refusalsOf(world, pod) > 0;
        await addPods(world, 3, TWO_VOLUMES);
        await eventually(() => ['pod0', 'pod1', 'pod2'].every(isTried));
        await addPod(world);
        await eventually(() => isTried('db'));
        if (hasVolume(disks, 'db')) return 'stuck';
        disks.add('large', '48Gi');
        await world.addNode('large');
        return nodeOf(world, 'db');
      },
      expectBoth({ without: 'stuck', withGate: 'large' }),
      { gateFlags: ['--max-waiting-pods=3'], ...QUICK_POLL },
    );
  }

  const busy = nodesOf('busy', 10, '25Gi');
  withAndWithoutGate(
    "evicts nobody while an idle node has room, although the scheduler's sample misses it",
    { ...nodesOf('small', 242, '10Gi'), ...busy, idle: '200Gi' },
    async (world, disks, gate) => {
      await occupy(world, Object.keys(busy));
      const spec = { containers: asking('2'), ...(await highPriority(world)) };
      // Without the gate, a pod with two PVCs would get stuck on a small node.
      const sizes = gate ? TWO_VOLUMES : ['12Gi'];
      const isDone = async (pods) => (gate ? await callsOf(gate, 'preempt', 'rejected_all') : pods) >= 2;
      for (let pods = 0; !(await isDone(pods)); pods++) {
        assert.ok(pods < 12, 'no sample has missed the idle node');
        await addPodWithClaims(world, `db${pods}`, sizes, spec);
        if ((await nodeOf(world, `db${pods}`)) !== 'idle') break;
      }
      return evictedFrom(world, Object.keys(busy));
    },
    expectBoth({ without: [], withGate: [] }),
    { hasExtender: true, sidecarFlags: ['--kube-api-capacity-qps=-1'] },
  );

  withAndWithoutGate(
    'lets only one of two urgent pods evict on a node with room for one',
    { node: '13Gi' },
    async (world) => {
      // With no kubelet, these stay Terminating once they are evicted.
      for (const pod of ['low0', 'low1'])
        await world.addPod(pod, { nodeName: world.name('node'), containers: asking('32') });
      const spec = { containers: asking('32'), ...(await highPriority(world)) };
      await Promise.all(['one', 'two'].map((pod) => addPodWithClaims(world, pod, TWO_VOLUMES, spec)));
      for (const pod of ['one', 'two']) await conditionOf(world, pod, /Insufficient cpu/);
      return eventually(async () => {
        const pods = await world.client.list('Pod');
        const count = (test) => pods.filter(test).length;
        const evicted = count(({ metadata }) => metadata.deletionTimestamp);
        const turnedAway = count(({ status }) => /no candidate/.test(status.conditions?.[0].message));
        return evicted > 0 && evicted + turnedAway >= 2 && evicted;
      });
    },
    expectBoth({ without: 2, withGate: 1 }),
    { hasExtender: true },
  );

  withGate(
    'knows its own nomination after a restart, and gives the pod room that is freed later',
    { busy: '10Gi', later: '10Gi' },
    async (world, disks, gate, { start, scheduler }) => {
      const nomination = async () => (await world.client.get('Pod', 'db')).status.nominatedNodeName;
      await occupy(world, ['busy']);
      const spec = { containers: asking('2'), ...(await highPriority(world, { preemptionPolicy: 'Never' })) };
      await addPodWithClaims(world, 'db', TWO_VOLUMES, spec);
      await conditionOf(world, 'db', /need 12Gi together/);
      // The scheduler would turn the node down before the gate has stopped.
      scheduler.child.kill('SIGSTOP');
      disks.add('busy', '3Gi');
      await eventually(async () => (await nomination()) === world.name('busy'));
      await gate.stop();
      await start();
      scheduler.child.kill('SIGCONT');
      await eventually(async () => (await nomination()) === undefined);
      disks.add('later', '3Gi');
      assert.equal(await nodeOf(world, 'db'), 'later');
    },
    UNTRACKED,
  );
});
