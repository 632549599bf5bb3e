// Runs the gate as a process, beside a node of 10Gi and two pods: `big` does not fit there, and `small` does.
import assert from 'node:assert/strict';
import { gateManifests, isReady, reviewOf, webhookClient } from '../support/gate.js';
import { freePort } from '../support/net.js';
import { addPodWithClaims } from '../support/placement.js';

export async function setUp(world) {
  await Promise.all([world.addCsiDriver(), world.addClass('fast'), world.addNode('a')]);
  await world.addObject('a', 'fast', { node: 'a' }, '10Gi');
  await addPodWithClaims(world, 'big', ['6Gi', '6Gi']);
  await addPodWithClaims(world, 'small', ['6Gi']);
  await world.create('ValidatingWebhookConfiguration', (await gateManifests(world, 1)).at(-1));
}

/** @returns {Promise<import('../support/program.js').Sidecar & { port: number }>} */
export async function startGate(world, { kubeconfig = world.kubeconfig, flags = [], ...options } = {}) {
  const port = await freePort();
  const addresses = [`--listen=127.0.0.1:${port}`, '--http-endpoint=127.0.0.1:0'];
  return Object.assign(
    world.launch(['gate', `--kubeconfig=${kubeconfig}`, ...addresses, ...flags], options),
    {
      port,
    },
  );
}

export async function readyGate(world, options) {
  await setUp(world);
  const gate = await startGate(world, options);
  await isReady(gate);
  return { gate, client: await webhookClient(world, gate.port) };
}

export async function isAllowed(world, client, claimName, fields) {
  const review = reviewOf(
    await world.client.get('PersistentVolumeClaim', claimName),
    world.name('a'),
    fields,
  );
  const { response } = await client.request('POST', '/validate', review);
  assert.equal(response.uid, review.request.uid);
  return response.allowed;
}
