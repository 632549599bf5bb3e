// The memory that the library adds to a host in local mode: hosts with and without it wait side by side.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { Program, ROOT } from '../../test/support/program.js';
import type { Arena } from '../arena/arena.ts';
import { DRIVER_NAME, nodeName, POD_NAME, TOPOLOGY_KEY } from '../arena/names.ts';
import type { HostOrder } from '../contestants/host.ts';
import type { Options } from '../options.ts';
import type { Contest } from '../report/results.ts';
import { range } from '../tools/loops.ts';
import { memoryMiB } from '../tools/proc.ts';
import { sleepSeconds } from '../tools/time.ts';
import { record } from './steps/turns.ts';

const HOST = join(ROOT, 'dist/floors/host.js');

export async function library(arena: Arena, { runtime, runs, pace }: Options): Promise<Contest> {
  // Without a bundle, the host imports the built library and its dependencies as a user's program would.
  buildSync({ entryPoints: [join(ROOT, 'bench/contestants/host.ts')], outfile: HOST });
  const hosts = [];
  for (const run of range(runs)) {
    hosts.push({
      alone: new Program([runtime.node, '--expose-gc', HOST]),
      publishing: await startPublishing(runtime.node, arena, `library-${run}`),
    });
  }
  await sleepSeconds(pace.idle);

  const contest: Contest = {};
  for (const { alone, publishing } of hosts) {
    const [privateMiB, residentMiB] = [memoryMiB(alone.child, 'private'), memoryMiB(alone.child, 'resident')];
    record(contest, 'hostAlone', { privateMiB, residentMiB });
    record(contest, 'product', {
      seconds: pace.idle,
      addedPrivateMiB: memoryMiB(publishing.child, 'private') - privateMiB,
      addedResidentMiB: memoryMiB(publishing.child, 'resident') - residentMiB,
    });
    await Promise.all([alone.stop(), publishing.stop()]);
  }
  return contest;
}

async function startPublishing(node: string, arena: Arena, seatName: string): Promise<Program> {
  const { namespace, tally } = await arena.seat(seatName);
  const order: HostOrder = {
    kubeconfig: arena.kubeconfig,
    namespace,
    nodeName: nodeName(0),
    podName: POD_NAME,
    driver: { name: DRIVER_NAME, nodeTopology: { [TOPOLOGY_KEY]: nodeName(0) } },
  };
  const host = new Program([node, '--expose-gc', HOST, JSON.stringify(order)]);
  const isPublished = await tally.reaches(() => tally.pairs === arena.classes, 60);
  assert.ok(isPublished, `the library published nothing:\n${host.stderr.slice(-2000)}`);
  return host;
}
