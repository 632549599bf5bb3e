// The gate as a process, on the simulated API server. The tests call the webhook themselves.
import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { GATE, gateManifests, isReady, reviewOf, webhookClient } from '../support/gate.js';
import { freePort } from '../support/net.js';
import { addPodWithClaims } from '../support/placement.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

async function setUp(world) {
  await Promise.all([world.addCsiDriver(), world.addClass('fast'), world.addNode('a')]);
  await world.addObject('a', 'fast', { node: 'a' }, '10Gi');
  await addPodWithClaims(world, 'big', ['6Gi', '6Gi']);
  await addPodWithClaims(world, 'small', ['6Gi']);
  await world.create('ValidatingWebhookConfiguration', (await gateManifests(world, 1)).at(-1));
}

async function startGate(world) {
  const port = await freePort();
  const addresses = [`--listen=127.0.0.1:${port}`, '--http-endpoint=127.0.0.1:0'];
  return Object.assign(world.launch(['gate', `--kubeconfig=${world.kubeconfig}`, ...addresses]), { port });
}

async function isAllowed(world, client, claimName) {
  const review = reviewOf(await world.client.get('PersistentVolumeClaim', claimName), world.name('a'));
  const { response } = await client.request('POST', '/validate', review);
  assert.equal(response.uid, review.request.uid);
  return response.allowed;
}

describe("the gate's webhook", () => {
  scenario(
    'answers bad requests with their cause, and decides by the cluster and not by the request',
    async (world) => {
      await setUp(world);
      const gate = await startGate(world);
      await isReady(gate);
      const client = await webhookClient(world, gate.port);
      const post = async (body) => {
        const response = await client.open('POST', '/validate', {}, body);
        return `${response.statusCode} ${await text(response)}`;
      };
      for (const body of ['{', 'null', '[]', '{"request":{"uid":7}}', '['.repeat(500_000)])
        assert.match(await post(body), /^400 .*not an AdmissionReview/);
      assert.match(await post('x'.repeat(8 * 2 ** 20)), /^413 /);
      assert.match(
        await post('{"request":{"uid":"u","operation":"UPDATE","object":{"metadata":7}}}'),
        /^200 .*"allowed":true/,
      );

      const claim = await world.client.get('PersistentVolumeClaim', 'big-0');
      const shrunk = { ...claim, spec: { ...claim.spec, resources: { requests: { storage: '1' } } } };
      assert.match(
        await post(JSON.stringify(reviewOf(shrunk, world.name('a')))),
        /"allowed":false.*need 12Gi/,
      );
      assert.equal(await isAllowed(world, client, 'small-0'), true);

      const metrics = await gate.metrics();
      assert.deepEqual(
        [
          `held_bytes{storage_class="${world.name('fast')}"}`,
          'decisions_total{outcome="refused"}',
          'decisions_total{outcome="admitted"}',
          'decision_duration_seconds_count',
          'ready',
        ].map((name) => metrics[`csi_capacity_gate_${name}`]),
        [6 * 2 ** 30, 1, 1, 2, 1],
      );
    },
  );

  scenario(
    'lets only the holder of the Lease decide, and admits everything while a watch is down',
    async (world) => {
      await setUp(world);
      const first = await startGate(world);
      await isReady(first);
      const second = await startGate(world);
      await second.logged(/standing by/);
      assert.match(await (await second.fetch('/readyz')).text(), /does not hold the Lease/);
      assert.equal(await isAllowed(world, await webhookClient(world, first.port), 'big-0'), false);
      // The API server would not even trust the standby.
      const trusting = await webhookClient(world, second.port);
      trusting.agent.options.rejectUnauthorized = false;
      assert.equal(await isAllowed(world, trusting, 'big-0'), true);

      assert.equal(await first.stop(), 0);
      await isReady(second);
      const client = await webhookClient(world, second.port);
      assert.equal(await isAllowed(world, client, 'big-0'), false);
      assert.equal(await client.request('GET', '/readyz'), 'ok');

      world.front.down();
      await eventually(() => isAllowed(world, client, 'big-0'));
      await assert.rejects(client.request('GET', '/readyz'), { status: 503 });
      world.front.up();
      await eventually(async () => !(await isAllowed(world, client, 'big-0')));
    },
  );

  scenario('writes its caBundle again after the write has failed', async (world) => {
    await setUp(world);
    const allow = world.front.refuse(({ method, url }) => method !== 'GET' && url.includes('webhook'), 500);
    const gate = await startGate(world);
    await gate.logged(/could not write caBundle/);
    allow();
    await isReady(gate);
    assert.equal(await isAllowed(world, await webhookClient(world, gate.port), 'big-0'), false);
  });

  scenario('exits with the cause if its port is taken', async (world) => {
    const listen = `--listen=127.0.0.1:${world.front.relay.port}`;
    const gate = world.launch(['gate', `--kubeconfig=${world.kubeconfig}`, listen]);
    assert.equal(await gate.exited, 1);
    assert.match(gate.stderr, /cannot serve --listen: .*EADDRINUSE/);
  });

  scenario('says so while its webhook configuration is missing', async (world) => {
    const gate = await startGate(world);
    await gate.logged(new RegExp(`no webhook in a ValidatingWebhookConfiguration named ${GATE}`));
    assert.equal((await gate.fetch('/readyz')).status, 503);
    await setUp(world);
    await isReady(gate);
  });
});
