// The third format of stored data added the gate's Lease, and the annotations of its webhook configuration.
// The fourth added the annotation that wakes a pod, and what autoscaling stores, which autoscaling.test.js covers.
import assert from 'node:assert/strict';
import { GATE, isReady, reviewOf, webhookClient } from '../support/gate.js';
import { freePort } from '../support/net.js';
import { addPodWithClaims } from '../support/placement.js';
import { startSimulatedServer } from '../support/simulated/server.js';
import { eventually } from '../support/wait.js';
import { World } from '../support/world.js';
import { GATES, missingSeries, releasedGateManifests } from './releases.js';

const CONFIGURATION = 'ValidatingWebhookConfiguration';

for (const [commit, released] of GATES) {
  describe(`of the gate of release ${commit}`, () => {
    const { lease, annotations, matchConditions, caBundle, wokenPod } = released.stored;
    let server, world, port, configuration;
    beforeEach(async () => {
      server = await startSimulatedServer();
      world = await World.create(server.access, 'released');
      port = await freePort();
      configuration = releasedGateManifests(released, world, port).at(-1);
    });
    afterEach(async () => {
      await world.destroy();
      await server.stop();
    });

    async function start() {
      await world.create(CONFIGURATION, configuration);
      const addresses = [`--listen=127.0.0.1:${port}`, '--http-endpoint=127.0.0.1:0'];
      const gate = world.launch([
        'gate',
        `--kubeconfig=${world.kubeconfig}`,
        ...addresses,
        ...(released.args ?? []),
      ]);
      await isReady(gate);
      return gate;
    }
    // A plugin of that release reads these annotations, and then the Lease that they point to.
    const isMarkedAsReleased = () =>
      eventually(async () => {
        const { metadata } = await world.client.get(CONFIGURATION, GATE);
        assert.deepEqual({ ...metadata.annotations, ...annotations }, metadata.annotations);
        assert.ok((await world.client.get('Lease', lease.metadata.name)).spec.holderIdentity);
      });

    it('the Lease and the webhook configuration are adopted', async () => {
      // Its holder is gone, and waiting for the whole duration would prove nothing more.
      const holderIdentity = lease.spec.holderIdentity.replace(/:\d+$/, `:${await freePort()}`);
      const spec = { ...lease.spec, holderIdentity, leaseDurationSeconds: 1 };
      const { metadata } = await world.client.create('Lease', { ...lease, spec });
      const [webhook] = configuration.webhooks;
      configuration.metadata.annotations = annotations;
      Object.assign(webhook, { matchConditions, clientConfig: { ...webhook.clientConfig, caBundle } });
      await start();

      await eventually(async () => {
        const taken = await world.client.get('Lease', metadata.name);
        assert.deepEqual([taken.metadata.uid, taken.spec.leaseTransitions], [metadata.uid, 1]);
        await (await webhookClient(world, port)).request('GET', '/readyz');
      });
      await isMarkedAsReleased();
    });

    it('the same Lease and annotations are still stored, and every metric is served', async () => {
      await Promise.all([world.addCsiDriver(), world.addClass('fast'), world.addNode('a')]);
      await world.addObject('a', 'fast', { node: 'a' }, '10Gi');
      await addPodWithClaims(world, 'db', ['6Gi']);
      const gate = await start();
      await isMarkedAsReleased();

      const review = reviewOf(await world.client.get('PersistentVolumeClaim', 'db-0'), world.name('a'));
      await eventually(async () => {
        await (await webhookClient(world, port)).request('POST', '/validate', review);
        assert.deepEqual(await missingSeries(released, gate), []);
      });
      const metrics = await gate.metrics();
      const isCounted = (outcome) => `csi_capacity_gate_decisions_total{outcome="${outcome}"}` in metrics;
      assert.deepEqual(released.outcomes.filter(isCounted), released.outcomes);
    });

    if (!wokenPod) return;
    it('a pod that it left Unschedulable is woken when there is room, with the same annotation', async () => {
      const metadata = { name: world.name('fast'), annotations: { 'csi-capacity/gate': 'on' } };
      await Promise.all([
        world.addCsiDriver(false),
        world.addClass('fast', { metadata }),
        world.addNode('a'),
      ]);
      await world.addObject('a', 'fast', { node: 'a' }, '10Gi');
      await addPodWithClaims(world, 'big', ['6Gi', '6Gi']);
      const { message, annotations: before } = wokenPod;
      const conditions = [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable', message }];
      await world.client.patch('Pod', 'big', { metadata: { annotations: before }, status: { conditions } });
      await start();

      await world.client.patch('CSIStorageCapacity', 'a', { capacity: '30Gi' });
      await eventually(async () => {
        const after = (await world.client.get('Pod', 'big')).metadata.annotations;
        assert.deepEqual(Object.keys(after), Object.keys(before));
        assert.notDeepEqual(after, before);
      });
    });
  });
}
