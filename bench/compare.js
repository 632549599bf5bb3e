// Runs each contestant in turn on the same cluster, several times. Returns, for each, the values of every figure.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as build from '../test/support/objects.js';
import { run } from '../test/support/program.js';
import { NAMESPACE, TOPOLOGY_KEY } from './arena.js';
import { cpuSeconds, median, memoryMiB, progress, timeMs } from './tools.js';

const POLLS = 2;
const JOINS = 9;

async function runScript(name, args, env) {
  const { status, stdout, stderr } = await run([process.execPath, join(import.meta.dirname, name), ...args], {
    env,
  });
  assert.equal(status, 0, stderr);
  return stdout;
}

async function floor(arena, { smoke }) {
  const { controlPlane, driver, owner, nodes, classes, pairs } = arena;
  const labels = { [build.DRIVER_LABEL]: driver.name, [build.MANAGER_LABEL]: 'external-provisioner' };
  const metadata = { labels, ownerReferences: [build.referenceTo(owner)] };
  const FLOOR = JSON.stringify({
    access: controlPlane.access,
    namespace: NAMESPACE,
    metadata,
    topologyKey: TOPOLOGY_KEY,
    nodes,
    classes,
  });
  const startSeconds =
    (await timeMs(() => Promise.all([runScript('floor.js', [], { FLOOR }), arena.untilObjects(pairs)]))) /
    1000;
  return {
    startSeconds,
    pollCpuMs: Number(await runScript('bare-calls.js', [driver.address, smoke ? 100 : 10_000])),
  };
}

async function sidecar(arena, path) {
  const { driver, pairs, pollSeconds } = arena;
  let program;
  const startMs = await timeMs(async () => {
    program = await arena.start([], path);
    await arena.untilObjects(pairs);
  });
  const figures = { startSeconds: startMs / 1000, startCpuSeconds: cpuSeconds(program) };

  // The first interval still has the tail of the start in it.
  await sleep(pollSeconds * 500);
  const before = { cpu: cpuSeconds(program), calls: driver.calls, writes: arena.writes };
  await sleep(POLLS * pollSeconds * 1000);
  figures.pollCpuMs = ((cpuSeconds(program) - before.cpu) * 1000) / (POLLS * pairs);
  figures.pollCalls = (driver.calls - before.calls) / (POLLS * pairs);
  figures.pollWrites = arena.writes - before.writes;

  const joins = [];
  while (joins.length < JOINS) joins.push(await arena.joinMs());
  figures.joinMs = median(joins);
  figures.scrapeMs = await timeMs(async () =>
    assert.match(await (await program.fetch('/metrics')).text(), /^csistoragecapacities_desired_goal/m),
  );
  figures.peakMiB = memoryMiB(program);
  await program.stop();
  return figures;
}

/** What stays in the pod beside the product. */
async function provisionerAlone(arena, path) {
  const program = await arena.start(['--enable-capacity=false'], path);
  await program.logged(/Started provisioner controller/);
  await sleep(arena.pollSeconds * 500);
  const peakMiB = memoryMiB(program);
  await program.stop();
  return { peakMiB };
}

export async function compare(arena, options) {
  const { peer, runs } = options;
  const contestants = { floor: () => floor(arena, options), product: () => sidecar(arena) };
  if (peer)
    Object.assign(contestants, {
      peer: () => sidecar(arena, peer),
      provisionerAlone: () => provisionerAlone(arena, peer),
    });
  // The first request of a Node.js process loads its HTTP client, which no scrape should pay for.
  await fetch('data:,');

  const results = {};
  for (let round = 1; round <= runs; round++) {
    for (const [name, contest] of Object.entries(contestants)) {
      await arena.deleteObjects();
      const figures = await contest();
      progress(
        `run ${round} of ${runs}, ${name}: ${Object.entries(figures)
          .map(([figure, value]) => `${figure} ${value.toPrecision(3)}`)
          .join(', ')}`,
      );
      for (const [figure, value] of Object.entries(figures))
        ((results[name] ??= {})[figure] ??= []).push(value);
    }
  }
  return results;
}
