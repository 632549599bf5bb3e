// The publisher of declared sizes with ten PVs on each node, at a size and at a tenth of it.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import * as build from '../../test/support/objects.js';
import { Sidecar } from '../../test/support/program.js';
import { eventually } from '../../test/support/wait.js';
import { APPS_NAMESPACE, Arena, type Size } from '../arena/arena.ts';
import { nodeName, pairName, POD_NAME, TOPOLOGY_KEY } from '../arena/names.ts';
import { addVolume } from '../arena/workloads.ts';
import { NO_POLL } from '../contestants/copy.ts';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { inParallel, range } from '../tools/loops.ts';
import { cpuSeconds, memoryMiB } from '../tools/proc.ts';
import { median, percentile } from '../tools/statistics.ts';
import { progress, sleepSeconds, timeMs } from '../tools/time.ts';
import { takeTurns } from './steps/turns.ts';

const [CLASS, PROVISIONER] = ['sized', 'example.com/local-path'];

export function declaredSizes({ nodes }: Size, options: Options): Promise<Contest> {
  const at = (count: number): Promise<Run> =>
    Arena.with({ nodes: count, classes: 0 }, 'real', (arena) => measure(arena, options));
  return takeTurns(1, [
    ['tenfold', () => at(nodes)],
    ['base', () => at(Math.ceil(nodes / 10))],
  ]);
}

async function measure(arena: Arena, { product, pace }: Options): Promise<Run> {
  const { nodes } = arena;
  const annotations = { 'csi-capacity/size': '500Gi', 'csi-capacity/size-per': TOPOLOGY_KEY };
  await arena.add(
    'StorageClass',
    build.storageClass(CLASS, PROVISIONER, { metadata: { name: CLASS, annotations } }),
  );
  progress(`adding ${10 * nodes} volumes`);
  await inParallel(10 * nodes, (index) => addHostPath(arena, nodeName(index % nodes)));
  const { namespace, tally } = await arena.seat();
  const start = (...flags: string[]): Sidecar =>
    new Sidecar(
      [
        ...product.command,
        ...['--enable-capacity', `--provisioner=${PROVISIONER}`, `--kubeconfig=${arena.kubeconfig}`],
        ...['--http-endpoint=127.0.0.1:0', '--kube-api-capacity-qps=-1', ...flags],
      ],
      { env: { ...product.env, NAMESPACE: namespace, POD_NAME } },
    );
  const addVolumes = async (): Promise<number[]> => {
    const times = [];
    for (const node of range(pace.freshVolumes).map((index) => nodeName((index * 7) % nodes))) {
      const updated = tally.reaches((written) => written === pairName(CLASS, node), 60);
      times.push(
        await timeMs(async () => assert.ok((await Promise.all([updated, addHostPath(arena, node)]))[0])),
      );
      await sleepSeconds(0.02);
    }
    return times;
  };

  const first = start();
  const startMs = await timeMs(async () =>
    assert.ok(await tally.reaches(() => tally.pairs === nodes, 60 + nodes / 10)),
  );
  const times = await addVolumes();
  await first.metrics();
  const peakMiB = memoryMiB(first.child, 'peak');
  await first.stop();

  // A poll reads every pair, which would count as the cost of the volumes.
  const second = start(NO_POLL);
  const hasRead = async (): Promise<boolean> =>
    (await second.metrics())[`csi_capacity_size_bytes{storage_class="${CLASS}"}`] === nodes * 500 * 2 ** 30;
  await eventually(hasRead, { everyMs: 500, patienceMs: 300_000 });
  await addVolumes();
  const cpuBefore = cpuSeconds(second.child);
  await addVolumes();
  const volumeCpuMs = (1000 * (cpuSeconds(second.child) - cpuBefore)) / pace.freshVolumes;
  await second.stop();

  const delays = { volumeMedianMs: median(times), volumeP99Ms: percentile(times, 0.99) };
  return { nodes, startSeconds: startMs / 1000, peakMiB, ...delays, volumeCpuMs };
}

function addHostPath(arena: Arena, node: string): Promise<void> {
  const uid = randomUUID();
  return addVolume(arena, `pvc-${uid}`, node, PROVISIONER, {
    csi: undefined,
    hostPath: { path: `/opt/local-path-provisioner/pvc-${uid}_${APPS_NAMESPACE}_data` },
    storageClassName: CLASS,
    claimRef: { name: 'data', namespace: APPS_NAMESPACE, uid },
  });
}
