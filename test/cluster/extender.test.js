// The extender with the real scheduler, which gets the configuration that `gate scheduler-config` prints.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { load } from 'js-yaml';
import { schedulerVersion, startScheduler } from '../support/control-plane/scheduler.js';
import { SETUPS, useControlPlane } from '../support/gate-setups.js';
import {
  callsOf,
  decisionsOf,
  GATE,
  installGate,
  accessOfAccount,
  reviewOf,
  webhookClient,
} from '../support/gate.js';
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
  setUpStorage,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually } from '../support/wait.js';

const SECOND = 'csi-capacity-scheduler';

/** How often the webhook has refused a node, and how often the gate has nominated one. */
async function interventions(gate) {
  const nominated = (await gate.metrics())['csi_capacity_gate_nominations_total{result="written"}'];
  return { refused: await decisionsOf(gate, 'refused'), nominated };
}

async function addUrgentPod(world, name, spec) {
  await addPodWithClaims(world, name, TWO_VOLUMES, {
    containers: asking('2'),
    ...(await highPriority(world)),
    ...spec,
  });
}

async function isUnschedulable(world, pod, why) {
  await conditionOf(world, pod, why);
  assert.equal((await world.client.get('Pod', pod)).status.conditions[0].reason, 'Unschedulable');
}

describe("the gate's extender, with the real scheduler", () => {
  const { withGate, inOwnWorld } = useControlPlane(SETUPS.extender);
  const [small, busy] = [nodesOf('small', 10, '10Gi'), nodesOf('busy', 12, '90Gi')];

  withGate(
    'finds the right node at the first try, although 12 roomier ones are too busy',
    { ...small, ...busy, large: '25Gi' },
    async (world, disks, gate) => {
      await occupy(world, Object.keys(busy));
      await addPodWithClaims(world, 'db', TWO_VOLUMES, { containers: asking('2') });
      assert.equal(await nodeOf(world, 'db'), 'large');
      assert.deepEqual(await interventions(gate), { refused: 0, nominated: 0 });
    },
  );

  withGate('preempts on the only node with room', { ...small, large: '25Gi' }, async (world) => {
    const occupied = ['small-0', 'small-1', 'large'];
    await occupy(world, occupied);
    await addUrgentPod(world, 'db');
    assert.equal(await nodeOf(world, 'db'), 'large');
    assert.deepEqual(await evictedFrom(world, occupied), ['large']);
  });

  withGate(
    'evicts nobody for a pod that fits nowhere, and gives the sum in its condition',
    small,
    async (world, disks, gate) => {
      const occupied = Object.keys(small).slice(2);
      await occupy(world, occupied);
      await addUrgentPod(world, 'db');
      await isUnschedulable(world, 'db', /2 The placement gate refused the node: .* need 12Gi together/);
      assert.ok((await callsOf(gate, 'preempt', 'rejected_all')) > 0);
      assert.deepEqual(await evictedFrom(world, occupied), []);
      assert.deepEqual([disks.volumes.size, await decisionsOf(gate, 'refused')], [0, 0]);
    },
  );

  const many = nodesOf('small', 599, '10Gi');
  withGate(
    'finds the one node of 600, also for a pod that must preempt there',
    { ...many, large: '75Gi' },
    async (world, disks) => {
      // The scheduler's samples take turns, so some of these lack the node.
      for (const pod of ['one', 'two', 'three']) {
        await addPodWithClaims(world, pod, TWO_VOLUMES);
        assert.equal(await nodeOf(world, pod), 'large');
      }
      const occupied = [...Object.keys(many), 'large'];
      await occupy(world, occupied);
      await addUrgentPod(world, 'urgent');
      assert.equal(await nodeOf(world, 'urgent'), 'large');
      assert.deepEqual(await evictedFrom(world, occupied), ['large']);
      assert.deepEqual(disks.refused, []);
    },
    { isTracked: false, sidecarFlags: ['--kube-api-capacity-qps=-1'] },
  );

  withGate('wakes a pod when a hold ends', { node: '20Gi' }, async (world, disks, gate, { port }) => {
    // An update that is admitted and never stored leaves a hold that ends with no change in the cluster.
    await addPodWithClaims(world, 'first', TWO_VOLUMES, { schedulerName: 'none' });
    const webhook = await webhookClient(world, port);
    const review = reviewOf(await world.client.get('PersistentVolumeClaim', 'first-0'), world.name('node'));
    const renewHold = () => webhook.request('POST', '/validate', review);
    await renewHold();
    const renewing = setInterval(renewHold, 500);
    try {
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      await isUnschedulable(world, 'db', /need 12Gi together/);
    } finally {
      clearInterval(renewing);
    }
    assert.equal(await nodeOf(world, 'db'), 'node');
    assert.ok((await world.client.get('Pod', 'db')).metadata.annotations['csi-capacity/woken-at']);
  });

  withGate(
    'with tracking off, keeps a single PVC off a node that is too small until that node grows',
    { a: '5Gi', b: '5Gi' },
    async (world, disks) => {
      await addPodWithClaims(world, 'db', ['6Gi']);
      await isUnschedulable(world, 'db', /2 The placement gate refused the node: PVC db-0 needs 6Gi/);
      disks.add('b', '1Gi');
      assert.equal(await nodeOf(world, 'db'), 'b');
      assert.deepEqual(disks.refused, []);
    },
    { isTracked: false, sidecarFlags: ['--capacity-poll-interval=1s'] },
  );

  withGate(
    'with tracking off, prefers the roomiest node, as StorageCapacityScoring does with tracking on',
    { ...nodesOf('node', 9, '50Gi'), roomiest: '500Gi' },
    async (world) => {
      for (const pod of ['one', 'two', 'three', 'four']) {
        await addPodWithClaims(world, pod, ['1Gi']);
        assert.equal(await nodeOf(world, pod), 'roomiest');
      }
    },
    { isTracked: false },
  );

  withGate(
    'works with the configuration of a release that had no prioritizeVerb',
    { ...small, large: '25Gi', larger: '50Gi' },
    async (world, disks, gate) => {
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      assert.match(await nodeOf(world, 'db'), /large/);
      assert.deepEqual(
        [await decisionsOf(gate, 'refused'), await callsOf(gate, 'prioritize', 'passed')],
        [0, 0],
      );
    },
    { isTracked: false, extenderFields: { prioritizeVerb: undefined, weight: undefined } },
  );

  withGate(
    'places a burst that fills the large nodes, and leaves only the races for them to the webhook',
    { ...nodesOf('small', 20, '10Gi'), ...nodesOf('large', 10, '25Gi') },
    async (world, disks, gate) => {
      await addPods(world, 20, TWO_VOLUMES);
      await allPlaced(world, 20);
      assert.deepEqual(disks.refused, []);
      const { refused, nominated } = await interventions(gate);
      // The webhook is left with the races for the large nodes.
      assert.deepEqual(gate.lines(/gate refused node \S+small/), []);
      assert.ok(refused < 20 && nominated < 20, `${refused} refusals and ${nominated} nominations`);
    },
  );

  withGate('rejects no node while it is silent or dead', { node: '20Gi' }, async (world, disks, gate) => {
    await addPodWithClaims(world, 'while-well', ['1Gi']);
    await nodeOf(world, 'while-well');
    for (const signal of ['SIGSTOP', 'SIGKILL']) {
      const name = signal.toLowerCase();
      gate.child.kill(signal);
      await Promise.all([world.addPod(`plain-${name}`), addPodWithClaims(world, name, ['6Gi'])]);
      await Promise.all([nodeOf(world, `plain-${name}`), nodeOf(world, name)]);
    }
  });

  it('runs in a second scheduler with the printed configuration and roles', () =>
    inOwnWorld(async (world) => {
      const image = `example.invalid/kube-scheduler:${await schedulerVersion()}`;
      const [, installed] = await Promise.all([
        setUpStorage(world, { ...small, large: '25Gi' }),
        installGate(world, [`--scheduler-image=${image}`]),
      ]);
      const gate = await installed.start();
      const { template } = (await world.client.get('Deployment', SECOND)).spec;
      const [{ command, args }] = template.spec.containers;
      const printed = load((await world.client.get('ConfigMap', SECOND)).data['config.yaml']);

      // Only what a pod would provide is replaced: the Service's address, and the ServiceAccount's token.
      const [extender] = printed.extenders;
      assert.deepEqual(
        [command, extender.urlPrefix],
        [['kube-scheduler'], `https://${GATE}.${world.namespace}.svc`],
      );
      const configuration = {
        ...printed,
        clientConnection: { kubeconfig: (await accessOfAccount(world, SECOND)).kubeconfig },
        extenders: [{ ...extender, urlPrefix: `https://127.0.0.1:${installed.port}` }],
      };
      startScheduler(world, configuration, args);
      await occupy(world, ['large']);
      await addUrgentPod(world, 'db', { schedulerName: 'csi-capacity' });
      assert.equal(await nodeOf(world, 'db'), 'large');
      assert.equal(await decisionsOf(gate, 'refused'), 0);
      assert.ok((await world.client.get('Lease', SECOND)).spec.holderIdentity);
      const forbidden = readFileSync(world.access.auditLog, 'utf8')
        .split('\n')
        .filter((line) => line.includes(`:${SECOND}"`) && line.includes('"code":403'));
      assert.deepEqual(forbidden, []);

      const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
      await world.client.patch('Namespace', world.namespace, { metadata: { labels } });
      await eventually(() => assert.rejects(world.addPod(`lax-${Date.now()}`), /violates PodSecurity/));
      await world.create('Pod', { metadata: { name: SECOND }, spec: template.spec });
    }));
});
