// `explain` against the real scheduler, on seeded random clusters. EXPLAIN_RUNS asks for more of them.
import assert from 'node:assert/strict';
import { explain } from '../../src/inspect/explain/explain.ts';
import { readerOver } from '../inspect/cluster.js';
import { RandomCluster } from '../inspect/random-cluster.js';
import * as build from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const RUNS = Number(process.env.EXPLAIN_RUNS ?? 6);
const CASES = Array.from({ length: 6 }, (_, index) => `case-${index}`);

/** In this process: starting the program for each of thousands of answers would take most of the time. */
async function explainPod({ client, namespace, id }, name) {
  // The nodes of other scenarios come and go, and the nearest miss with them.
  const reader = readerOver((url, { plural }) =>
    client.request('GET', plural === 'nodes' ? `${url}&labelSelector=scenario=${id}` : url),
  );
  return explain(reader, { form: 'subjects', subjects: [{ kind: 'Pod', name }], namespace });
}

/** The node that the scheduler chose, or undefined if it found none. It throws while there is no decision. */
async function decisionOn(world, name) {
  const { spec, status } = await world.client.get('Pod', name);
  const node = spec.nodeName ?? status.nominatedNodeName;
  assert.ok(node ?? status.conditions?.[0].status === 'False', `no decision on ${name}`);
  return node;
}

/** Returns the last answer. */
async function compare(world, name, pod) {
  // No scheduler ever sees the twin, so its answer owes nothing to the scheduler's message.
  await world.addPod(`${name}-twin`, { ...pod, schedulerName: 'none' });
  const forecast = await explainPod(world, `${name}-twin`);
  await world.addPod(name, pod);

  // A refusal from a cache that was behind is tried again, so agreement is waited for.
  return eventually(async () => {
    const chosen = await decisionOn(world, name);
    const answer = await explainPod(world, name);
    const story = `${name}: the scheduler says "${chosen ?? answer.schedulerMessage}", the forecast was "${forecast.summary}", and the answer is "${answer.summary}"`;
    assert.ok(chosen ? forecast.nodes.includes(chosen) : !forecast.fits, story);
    assert.equal(answer.fits, chosen !== undefined, story);
    if (!chosen) assert.equal(answer.cause.code, forecast.cause?.code ?? 'refused-by-scheduler');
    return answer;
  });
}

/** The scheduler passes over a pod with a nodeName, so its claim is as it was when a later pod has been decided. */
async function comparePinned(world, name, pod) {
  await world.addPod(name, pod);
  await world.addPod(`${name}-later`);
  await eventually(() => decisionOn(world, `${name}-later`));
  const { metadata, spec } = await world.client.get('PersistentVolumeClaim', pod.claims[0]);
  const answer = await explainPod(world, name);
  assert.deepEqual(
    [answer.cause?.code, spec.volumeName, metadata.annotations?.[build.SELECTED_NODE]],
    ['node-name', undefined, undefined],
  );
  return answer;
}

describe('explain and the real scheduler', () => {
  for (let seed = 1; seed <= RUNS; seed++) {
    scenario(`agree on random cluster ${seed}`, async (world) => {
      const cluster = new RandomCluster(world, seed);
      await cluster.addNodes(CASES);
      const pods = new Map();
      for (const name of CASES) pods.set(name, await cluster.addCase(name));

      const refused = [];
      for (const [name, pod] of pods) {
        const { cause } = await (pod.nodeName ? comparePinned : compare)(world, name, pod);
        if (cause) refused.push(name);
      }

      const { stdout, stderr } = await world.inspect(['explain', '-o', 'json']);
      assert.equal(stderr, '');
      const listed = JSON.parse(stdout).pods.filter(({ name, fits }) => pods.has(name) && !fits);
      assert.deepEqual(
        listed.map(({ name }) => name),
        refused,
        listed.map(({ name, summary }) => `${name}: ${summary}`).join('\n'),
      );
    });
  }
});
