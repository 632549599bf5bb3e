// The gate's time for a decision, and its memory, with ten bound PVCs on each node. The requests go straight to the
// gate, because the scheduler itself needs seconds for each pod in a large cluster.
import assert from 'node:assert/strict';
import type { ChildProcess } from 'node:child_process';
import { text } from 'node:stream/consumers';
import type { Client, Stored } from '../../test/support/client.js';
import { installGate, reviewOf, webhookClient } from '../../test/support/gate.js';
import * as build from '../../test/support/objects.js';
import { inWorld } from '../../test/support/scenario.js';
import { Arena, type Size } from '../arena/arena.ts';
import { className, nodeName } from '../arena/names.ts';
import { addBoundVolumes, addCapacityObjects } from '../arena/workloads.ts';
import type { Options } from '../options.ts';
import type { Figures } from '../report/results.ts';
import { inParallel, range } from '../tools/loops.ts';
import { memoryMiB } from '../tools/proc.ts';
import { median, percentile } from '../tools/statistics.ts';
import { timeMs } from '../tools/time.ts';

// Even nodes have 10Gi, and odd nodes between 100Gi and 200Gi. The kinds of request take turns.
const KINDS = [
  { name: 'admitted', size: '6Gi', parity: 1, answer: /"allowed":true/ },
  { name: 'steered', size: '6Gi', parity: 0, answer: /has room, so/ },
  { name: 'admitted', size: '6Gi', parity: 1, answer: /"allowed":true/ },
  { name: 'fitsNowhere', size: '150Gi', parity: 1, answer: /No other node/ },
];

interface Request {
  kind: (typeof KINDS)[number];
  claim: Stored;
  pod: Stored;
  node: string;
}

export function gate(size: Size, { pace, product, runs }: Options): Promise<Figures> {
  return Arena.with(size, 'real', async (arena) => {
    await addCapacityObjects(arena, (node) => (node % 2 === 0 ? 10 : 100 + (node % 100)));
    await addBoundVolumes(arena, 10 * arena.nodes, () => true);
    const requests = await addWaitingPods(arena, pace.decisions);

    return inWorld(arena.server.access, async (world) => {
      // The gate would otherwise admit most of the pods that fit nowhere.
      const { start, port } = await installGate(world, [`--max-waiting-pods=${requests.length}`]);
      const figures: Record<string, number[]> = {};
      for (let run = 0; run < runs; run++) {
        const startedAt = performance.now();
        const program = await start(product);
        const startSeconds = (performance.now() - startedAt) / 1000;
        const load = await underLoad(program.child, await webhookClient(world, port), requests, arena.nodes);
        for (const [name, value] of Object.entries({ startSeconds, ...load }))
          (figures[name] ??= []).push(value);
        await program.stop('SIGTERM');
      }
      return { decisions: requests.length, ...figures };
    });
  });
}

async function underLoad(
  child: ChildProcess,
  client: Client,
  requests: readonly Request[],
  nodes: number,
): Promise<Record<string, number>> {
  const times = await timeRequests(client, requests);
  const webhookPeakMiB = memoryMiB(child, 'peak');
  const filterTimes = await timeFilterCalls(client, requests, nodes);
  const p99Of = (name?: string): number =>
    percentile(
      times.filter((_, index) => !name || requests[index]?.kind.name === name),
      0.99,
    );
  return {
    medianMs: median(times),
    p99Ms: p99Of(),
    ...Object.fromEntries(KINDS.map(({ name }) => [`${name}P99Ms`, p99Of(name)])),
    webhookPeakMiB,
    filterMedianMs: median(filterTimes),
    filterP99Ms: percentile(filterTimes, 0.99),
    peakMiB: memoryMiB(child, 'peak'),
  };
}

/** Each pod has two PVCs. */
async function addWaitingPods(arena: Arena, count: number): Promise<Request[]> {
  const requests: Request[] = [];
  await inParallel(count, async (index) => {
    const kind = KINDS[index % KINDS.length];
    assert.ok(kind);
    const [data, log] = [`data-${index}`, `log-${index}`];
    const claim = await arena.client.create(
      'PersistentVolumeClaim',
      build.claim(data, className(0), kind.size),
    );
    await arena.add('PersistentVolumeClaim', build.claim(log, className(0), kind.size));
    const pod = await arena.client.create('Pod', build.pod(`db-${index}`, { claims: [data, log] }));
    requests[index] = {
      kind,
      claim,
      pod,
      node: nodeName(2 * (index % Math.floor(arena.nodes / 2)) + kind.parity),
    };
  });
  return requests;
}

/** One after another, each from its send until its whole answer has come. */
async function timeRequests(client: Client, requests: readonly Request[]): Promise<number[]> {
  const times = [];
  for (const { kind, claim, node } of requests) {
    const body = JSON.stringify(reviewOf(claim, node));
    times.push(
      await timeMs(async () =>
        assert.match(await text(await client.open('POST', '/validate', {}, body)), kind.answer),
      ),
    );
  }
  return times;
}

/** Each names a tenth of the nodes, as the scheduler of a cluster with 5,000 does. */
async function timeFilterCalls(
  client: Client,
  requests: readonly Request[],
  nodes: number,
): Promise<number[]> {
  const sample = Math.ceil(nodes / 10);
  const times = [];
  for (const [index, { pod }] of requests.entries()) {
    const NodeNames = range(sample).map((offset) => nodeName((index * sample + offset) % nodes));
    const body = JSON.stringify({ Pod: pod, NodeNames });
    times.push(
      await timeMs(async () =>
        assert.match(await text(await client.open('POST', '/filter', {}, body)), /need \d+Gi together/),
      ),
    );
  }
  return times;
}
