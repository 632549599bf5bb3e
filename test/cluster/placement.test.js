// The gate with the real scheduler and PV controller. GATE_SETUPS=webhook,extender,untracked runs it in every set-up.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { SETUPS, useControlPlane } from '../support/gate-setups.js';
import { decisionsOf, GATE, isReady } from '../support/gate.js';
import { kubectl } from '../support/kubectl.js';
import { addPods, addPodWithClaims, allPlaced, asking, conditionOf, nodesOf } from '../support/placement.js';
import { ROOT } from '../support/program.js';
import { eventually } from '../support/wait.js';

const TWO_VOLUMES = ['6Gi', '6Gi'];
const SMALL_AND_LARGE = { ...nodesOf('small', 20, '10Gi'), ...nodesOf('large', 10, '25Gi') };

const CHOSEN = (process.env.GATE_SETUPS ?? 'webhook').split(',');

for (const name of CHOSEN) {
  const setup = SETUPS[name] ?? assert.fail(`GATE_SETUPS takes some of ${Object.keys(SETUPS).join()}`);
  describe(`the placement gate, with the real scheduler and ${setup.title}`, () => declareTests(setup));
}

function declareTests(setup) {
  const { withGate, inOwnWorld } = useControlPlane(setup);
  const holdsNothing = (gate) => eventually(async () => (await gate.metrics()).csi_capacity_gate_holds === 0);

  withGate(
    'sends no volume of a burst to a node that is full',
    nodesOf('node', 10, '10Gi'),
    async (world, disks, gate) => {
      await addPods(world, 20, ['6Gi']);
      const placed = await allPlaced(world, 10);
      for (let index = 0; index < 20; index++)
        if (!placed[`pod${index}`])
          await conditionOf(world, `pod${index}`, /enough free storage|has less room/);
      assert.deepEqual(disks.refused, []);
      assert.equal(disks.volumes.size, 10);
      await holdsNothing(gate);
    },
  );

  for (const sidecarFlags of [[], ['--capacity-reserve-pending']]) {
    withGate(
      `places 20 pods with two volumes each ${sidecarFlags}`,
      SMALL_AND_LARGE,
      async (world, disks, gate) => {
        await addPods(world, 20, TWO_VOLUMES);
        await allPlaced(world, 20);
        assert.deepEqual(disks.refused, []);
        await holdsNothing(gate);
      },
      { sidecarFlags },
    );
  }

  withGate(
    'finds the one node of 50 that takes both volumes',
    { ...nodesOf('small', 49, '10Gi'), large: '25Gi' },
    async (world, disks) => {
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      assert.deepEqual(await allPlaced(world, 1), { db: 'large' });
      assert.deepEqual(disks.refused, []);
    },
  );

  const ROOMIEST = {
    ...nodesOf('small', 46, '10Gi'),
    tainted: '90Gi',
    tiny: '80Gi',
    busy: '70Gi',
    large: '25Gi',
  };
  withGate(
    'passes over roomier nodes that are tainted or have too little CPU',
    ROOMIEST,
    async (world, disks) => {
      const taints = [{ key: 'dedicated', effect: 'NoSchedule' }];
      await world.client.patch('Node', world.name('tainted'), { spec: { taints } });
      await world.client.request('PATCH', `/api/v1/nodes/${world.name('tiny')}/status`, {
        status: { allocatable: { cpu: '1' } },
      });
      await world.addPod('neighbour', { nodeName: world.name('busy'), containers: asking('63') });
      await addPodWithClaims(world, 'db', TWO_VOLUMES, { containers: asking('2') });
      assert.equal((await allPlaced(world, 2)).db, 'large');
      assert.deepEqual(disks.refused, []);
    },
  );

  withGate(
    'makes no volume while no node takes both, says why, and places the pod when a node grows',
    nodesOf('node', 5, '10Gi'),
    async (world, disks) => {
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      const lack = setup.hasExtender ? 'less room there' : 'only 10Gi free there\\. No other node';
      const why = new RegExp(`PVCs db-0 and db-1 need 12Gi together, but StorageClass \\S+ has ${lack}`);
      await conditionOf(world, 'db', why);
      await eventually(async () =>
        (await world.client.list('Event')).some(({ message }) => why.test(message)),
      );
      assert.equal(disks.volumes.size, 0);

      disks.add('node-3', '5Gi');
      assert.deepEqual(await allPlaced(world, 1), { db: 'node-3' });
      assert.deepEqual(disks.refused, []);
    },
    { sidecarFlags: ['--capacity-poll-interval=1s'] },
  );

  withGate(
    'counts generic ephemeral volumes, and a PVC that two pods share once',
    { small: '10Gi', large: '18Gi' },
    async (world, disks) => {
      const spec = {
        storageClassName: world.name('fast'),
        accessModes: ['ReadWriteOnce'],
        resources: { requests: { storage: '6Gi' } },
      };
      const volumes = [
        { name: 'shared', persistentVolumeClaim: { claimName: 'shared' } },
        { name: 'scratch', ephemeral: { volumeClaimTemplate: { spec } } },
      ];
      await Promise.all(['one', 'two'].map((name) => world.addPod(name, { volumes })));
      await world.addClaim('shared', 'fast', '6Gi');
      assert.deepEqual(await allPlaced(world, 2), { one: 'large', two: 'large' });
      assert.deepEqual(disks.refused, []);
    },
  );

  withGate(
    'only delays the pods of a thin pool, whose number never falls',
    { thin: '10Gi' },
    async (world, disks, gate) => {
      await addPods(world, 3, ['6Gi']);
      await allPlaced(world, 3);
      await holdsNothing(gate);
    },
    { isThin: true },
  );

  withGate('lets pods be placed while it is dead or hangs', { node: '20Gi' }, async (world, disks, gate) => {
    gate.child.kill('SIGSTOP');
    await addPodWithClaims(world, 'while-hung', ['6Gi']);
    await allPlaced(world, 1);
    await gate.stop('SIGKILL');
    await addPodWithClaims(world, 'while-dead', ['6Gi']);
    await allPlaced(world, 2);
  });

  withGate(
    'with --report-only, counts what it would refuse and lets the pod get stuck',
    { node: '10Gi' },
    async (world, disks, gate) => {
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      await gate.logged(/would refuse.*need 12Gi together/);
      await eventually(() => disks.refused.length > 0);
      assert.equal(disks.volumes.size, 1);
      assert.ok((await decisionsOf(gate, 'would_refuse')) > 0);
      assert.equal(await decisionsOf(gate, 'refused'), 0);
    },
    { gateFlags: ['--report-only'] },
  );

  withGate(
    'works again after a restart, and after its manifests have replaced its caBundle',
    { node: '10Gi' },
    async (world, disks, first, installed) => {
      assert.equal(await first.stop(), 0);
      const gate = await installed.start();
      const bundle = async () =>
        (await world.client.get('ValidatingWebhookConfiguration', GATE)).webhooks[0].clientConfig.caBundle;
      // The bundle also has the authority of the first copy, which the manifests drop.
      const own = atob(await bundle())
        .split(/(?=-----BEGIN)/)
        .at(-1);
      for (const verb of [['apply'], ['apply', '--server-side'], ['replace']]) {
        await kubectl(world, [...verb, '-f', installed.file]);
        await eventually(async () => atob(await bundle()).includes(own));
      }
      await gate.logged(/now trusts this replica/, 2);
      await isReady(gate);
      await addPodWithClaims(world, 'db', TWO_VOLUMES);
      await conditionOf(world, 'db', /need 12Gi together/);
    },
  );

  it('can be moved to another namespace with kustomize', () =>
    inOwnWorld(async (world) => {
      cpSync(join(ROOT, 'manifests/gate'), join(world.folder, 'gate'), { recursive: true });
      const images = [{ name: 'csi-capacity', newName: 'example.com/image', newTag: '1' }];
      world.writeFile(
        'kustomization.yaml',
        JSON.stringify({ resources: ['gate'], namespace: world.namespace, images }),
      );
      const printed = await world.inspect([
        'gate',
        'manifests',
        '--image=example.com/image:1',
        '-n',
        world.namespace,
      ]);
      const byKind = (yaml) => Object.fromEntries(loadAll(yaml).map((object) => [object.kind, object]));
      assert.deepEqual(byKind(await kubectl(world, ['kustomize', world.folder])), byKind(printed.stdout));
    }));
}
