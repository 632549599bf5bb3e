// The product alone, under each kind of load. Each returns its figures.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { GI } from '../test/support/driver.js';
import * as build from '../test/support/objects.js';
import { BUNDLE, run } from '../test/support/program.js';
import { eventually } from '../test/support/wait.js';
import { nodeName } from './arena.js';
import { CONDITIONS } from './kubelet-node.js';
import { cpuSeconds, inParallel, median, memoryMiB, percentile, progress, range, timeMs } from './tools.js';

const NO_POLL = '--capacity-poll-interval=8760h';
const DEPTH = 'workqueue_depth{name="csistoragecapacity"}';

/** Runs `measure` once the product has asked for every pair, has nothing left to write, and watches volumes. */
async function withProduct(arena, args, measure) {
  const calls = arena.driver.calls;
  const program = await arena.start(['-v=4', ...args]);
  const patience = { patienceMs: 600_000, everyMs: 200 };
  await eventually(
    () => arena.driver.calls >= calls + arena.pairs && arena.objects === arena.pairs,
    patience,
  );
  await eventually(async () => (await program.metrics()).csi_capacity_pending_writes === 0, patience);
  for (const resource of ['persistentvolumes', 'persistentvolumeclaims'])
    await program.logged(new RegExp(`watching resource="${resource}"`));
  const figures = await measure(program);
  await program.stop();
  return figures;
}

export async function restart(arena) {
  await withProduct(arena, [], () => {});
  const writes = arena.writes;
  const start = performance.now();
  return withProduct(arena, [], async (program) => {
    const [seconds, cpu] = [(performance.now() - start) / 1000, cpuSeconds(program)];
    await sleep(arena.pollSeconds * 1000);
    return { seconds, cpuSeconds: cpu, writes: arena.writes - writes, peakMiB: memoryMiB(program) };
  });
}

export async function inspect(arena, { runs }) {
  await withProduct(arena, [], () => {});
  await arena.client.create('PersistentVolumeClaim', build.claim('explained', 'class-0', '50Gi'));
  const figures = {};
  for (const args of [['status'], ['explain', 'pvc/explained'], ['check']]) {
    const once = async () =>
      assert.equal(
        (await run([BUNDLE, ...args, '--kubeconfig', arena.controlPlane.access.kubeconfig])).status,
        0,
      );
    const times = [];
    while (times.length < runs) times.push(await timeMs(once));
    figures[`${args[0]}Seconds`] = median(times) / 1000;
  }
  return figures;
}

/** From sending a new volume until its node's object has been updated. */
export async function freshness(arena, { smoke }) {
  const figures = {};
  // With so short an interval, a poll of all pairs is always in progress.
  for (const [state, poll] of [
    ['idle', NO_POLL],
    ['polling', '--capacity-poll-interval=500ms'],
  ]) {
    await withProduct(arena, [poll], async () => {
      const times = [];
      for (const index of range(smoke ? 5 : 300)) {
        const node = nodeName((index * 7) % arena.nodes);
        const updated = arena.until((line) => line.includes(`csisc-class-0-${node}-`));
        arena.driver.capacities.set(node, (arena.driver.capacities.get(node) ?? 100n * GI) - GI);
        times.push(
          await timeMs(() => Promise.all([updated, arena.addVolume(`fresh-${state}-${index}`, node)])),
        );
        await sleep(20);
      }
      Object.assign(figures, {
        [`${state}MedianMs`]: median(times),
        [`${state}P99Ms`]: percentile(times, 0.99),
      });
    });
  }
  return figures;
}

export function slowDriver(arena) {
  const { driver } = arena;
  return withProduct(arena, [], async (program) => {
    Object.assign(driver, { delayMs: 200, asked: new Set() });
    const [depths, joins] = [[], []];
    const roundMs = await timeMs(async () => {
      while (driver.asked.size - joins.length * arena.classes < arena.pairs) {
        await sleep(arena.pollSeconds * 500);
        depths.push((await program.metrics())[DEPTH]);
        joins.push(await arena.joinMs());
      }
    });
    Object.assign(driver, { delayMs: 0, asked: undefined });
    return {
      everyPairSeconds: roundMs / 1000,
      deepestQueue: Math.max(...depths),
      joinMedianMs: median(joins),
      joinWorstMs: Math.max(...joins),
    };
  });
}

/** Calls `action(index)` at the rate, or as fast as the server takes it. Returns the rate that was reached. */
async function atRate(perSecond, seconds, action) {
  const start = performance.now();
  let done = 0;
  await inParallel(range(perSecond * seconds), async (index) => {
    const elapsedMs = performance.now() - start;
    if (elapsedMs > seconds * 1000) return;
    if (elapsedMs < (index * 1000) / perSecond) await sleep((index * 1000) / perSecond - elapsedMs);
    await action(index);
    done++;
  });
  return done / ((performance.now() - start) / 1000);
}

export function soak(arena, { smoke }) {
  const { client, driver, nodes } = arena;
  const seconds = smoke ? 3 : 15 * 60;
  return withProduct(arena, ['--capacity-reserve-pending'], async (program) => {
    const samples = [];
    const writes = arena.writes;
    const volumes = atRate(10, seconds, async (index) => {
      const [name, node] = [`soak-${index}`, nodeName((index * 13) % nodes)];
      const claim = await client.create('PersistentVolumeClaim', build.claim(name, 'class-0', '1Gi', node));
      driver.capacities.set(node, BigInt(50 + (index % 47)) * GI);
      await arena.addVolume(name, node, driver.name, {
        claimRef: { ...build.referenceTo(claim), namespace: claim.metadata.namespace },
      });
      for (const kind of ['PersistentVolumeClaim', 'PersistentVolume']) await client.delete(kind, name);
    });
    for (
      const end = performance.now() + seconds * 1000;
      performance.now() < end;
      await sleep(smoke ? 100 : 1000)
    ) {
      await arena.joinMs();
      samples.push({
        heap: (await program.metrics()).nodejs_heap_size_used_bytes / 2 ** 20,
        resident: memoryMiB(program, 'VmRSS'),
      });
    }
    await volumes;
    // The lowest sample of a stretch is the heap just after a collection.
    const thirds = range(3).map((third) =>
      samples.slice((third * samples.length) / 3, ((third + 1) * samples.length) / 3),
    );
    return {
      minutes: seconds / 60,
      nodesJoined: samples.length,
      writes: arena.writes - writes,
      heapMiBByThird: thirds.map((third) => Math.min(...third.map(({ heap }) => heap))),
      residentMiBByThird: thirds.map((third) => median(third.map(({ resident }) => resident))),
      peakMiB: memoryMiB(program),
    };
  });
}

/** Ten volumes and ten claims for each node, of which a tenth are ours, while Nodes report their status. */
export async function busy(arena, { smoke }) {
  const { client, driver, nodes } = arena;
  progress(`adding ${10 * nodes} volumes and as many claims`);
  await inParallel(range(10 * nodes), async (index) => {
    const [name, node, isOurs] = [`busy-${index}`, nodeName(Math.floor(index / 10)), index % 10 === 0];
    const claim = build.claim(name, isOurs ? 'class-0' : 'other', '1Gi', node);
    const { metadata } = await client.create('PersistentVolumeClaim', {
      ...claim,
      spec: { ...claim.spec, volumeName: name },
    });
    await arena.addVolume(name, node, isOurs ? driver.name : 'other.example.com', {
      claimRef: { name, namespace: metadata.namespace, uid: metadata.uid },
    });
  });

  return withProduct(arena, [NO_POLL], async (program) => {
    const seconds = smoke ? 1 : 30;
    const before = { calls: driver.calls, writes: arena.writes, cpu: cpuSeconds(program) };
    const nodeUpdatesPerSecond = await atRate(500, seconds, async (index) => {
      const lastHeartbeatTime = new Date(1.8e12 + index * 1000).toISOString();
      const patch = JSON.stringify({
        status: { conditions: CONDITIONS.map((condition) => ({ ...condition, lastHeartbeatTime })) },
      });
      const headers = {
        'content-type': 'application/merge-patch+json',
        accept: 'application/vnd.kubernetes.protobuf',
      };
      const response = await client.open(
        'PATCH',
        `/api/v1/nodes/${nodeName(index % nodes)}/status`,
        headers,
        patch,
      );
      assert.equal(response.resume().statusCode, 200);
    });
    return {
      nodeUpdatesPerSecond,
      calls: driver.calls - before.calls,
      writes: arena.writes - before.writes,
      cpuMsPerUpdate: ((cpuSeconds(program) - before.cpu) * 1000) / (nodeUpdatesPerSecond * seconds),
      peakMiB: memoryMiB(program),
    };
  });
}
