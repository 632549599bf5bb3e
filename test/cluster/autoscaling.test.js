// Placeholders on a real API server and scheduler. The test adds the node; `autoscaler.test.js` has the real autoscaler.
import assert from 'node:assert/strict';
import { arePlaced, eventsOn, placeholdersOf, withPools } from '../support/autoscaler/world.js';
import { addPodWithClaims, conditionOf } from '../support/placement.js';
import { eventually } from '../support/wait.js';

describe('a placeholder', () => {
  it("is made with the gate's own roles in a strict namespace, and only a new node satisfies it", () =>
    withPools(
      { small: { disk: '10Gi', min: 1 }, large: { disk: '20Gi' } },
      { declared: 'large=20Gi' },
      async ({ world, cloud, gate, installed }) => {
        const { client, namespace } = world;
        // The scheduler itself keeps this PVC off the small node while the gate restarts.
        await addPodWithClaims(world, 'pod', ['12Gi']);
        const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
        await client.patch('Namespace', namespace, { metadata: { labels } });

        // The controller that keeps the status of a quota is not running.
        const quotas = `/api/v1/namespaces/${namespace}/resourcequotas`;
        const hard = {
          'requests.cpu': '1',
          'limits.cpu': '1',
          'requests.memory': '1Gi',
          'limits.memory': '1Gi',
        };
        await client.request('POST', quotas, { metadata: { name: 'quota' }, spec: { hard } });
        const setUsed = (cpu) =>
          client.request('PATCH', `${quotas}/quota/status`, {
            status: {
              hard,
              used: { 'requests.cpu': cpu, 'limits.cpu': '0', 'requests.memory': '0', 'limits.memory': '0' },
            },
          });
        await setUsed('1');
        assert.match((await eventsOn(world, 'pod', 'NodeNotOrdered')).join(), /exceeded quota/);

        await setUsed('0');
        await gate.stop();
        const next = await installed.start();
        await eventsOn(world, 'pod', 'NodeOrdered');
        const [{ metadata, spec }, ...more] = await placeholdersOf(world);
        assert.deepEqual(more, []);
        assert.deepEqual(
          [spec.containers[0].image, spec.automountServiceAccountToken, spec.preemptionPolicy],
          ['example.invalid/image', false, 'Never'],
        );
        await conditionOf(world, metadata.name, /0\/1 nodes are available/);
        const metrics = await next.metrics();
        assert.equal(metrics['csi_capacity_gate_pods_needing_node{reason="NodeOrdered"}'], 1);
        assert.equal(metrics['csi_capacity_gate_node_orders_total{result="created"}'], 1);

        await cloud.addMachine('large');
        await arePlaced(world, /^pod$/, 1);
        await eventually(() => next.lines(/removed a placeholder.* node=".*-large-1"/).length === 1);
        assert.deepEqual(await placeholdersOf(world), []);
      },
    ));
});
