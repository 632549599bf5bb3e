// Whether memory grows while volumes and nodes come and go, with reservations on.
import { GI } from '../../test/support/driver.js';
import * as build from '../../test/support/objects.js';
import { eventually } from '../../test/support/wait.js';
import { APPS_NAMESPACE, type Arena } from '../arena/arena.ts';
import type { BenchDriver } from '../arena/driver.ts';
import { className, DRIVER_NAME, nodeName } from '../arena/names.ts';
import { addVolume } from '../arena/workloads.ts';
import type { Contestant } from '../contestants/contestant.ts';
import type { Copy } from '../contestants/copy.ts';
import type { Options } from '../options.ts';
import type { Figures } from '../report/results.ts';
import { atRate, range } from '../tools/loops.ts';
import { memoryMiB } from '../tools/proc.ts';
import { median } from '../tools/statistics.ts';
import { sleepSeconds } from '../tools/time.ts';
import { joinMs } from './steps/join.ts';
import { withSettled } from './steps/settled.ts';

async function provisionAndDelete(arena: Arena, driver: BenchDriver, index: number): Promise<void> {
  const [name, node] = [`soak-${index}`, nodeName((index * 13) % arena.nodes)];
  const claim = await arena.client.create(
    'PersistentVolumeClaim',
    build.claim(name, className(0), '1Gi', node),
  );
  driver.capacities.set(node, BigInt(50 + (index % 47)) * GI);
  const claimRef = { name, namespace: APPS_NAMESPACE, uid: claim.metadata.uid };
  await addVolume(arena, name, node, DRIVER_NAME, { claimRef });
  for (const kind of ['PersistentVolumeClaim', 'PersistentVolume']) await arena.client.delete(kind, name);
}

// Minutes can pass between two full collections, so a sample of the heap would mostly measure garbage.
const REPORT_LIVE_HEAP =
  "process.on('SIGUSR2', () => { gc(); console.error('live heap', process.memoryUsage().heapUsed); })";

function reportingLiveHeap(product: Contestant): Contestant {
  const hook = `--import=data:text/javascript,${encodeURIComponent(REPORT_LIVE_HEAP)}`;
  return { ...product, command: product.command.toSpliced(1, 0, '--expose-gc', hook) };
}

async function liveHeapMiB(copy: Copy): Promise<number> {
  const reports = (): RegExpExecArray[] => [...copy.stderr.matchAll(/^live heap (\d+)\n/gm)];
  const earlier = reports().length;
  copy.child.kill('SIGUSR2');
  await eventually(() => reports().length > earlier);
  return Number(reports()[earlier]?.[1]) / 2 ** 20;
}

export function soak(arena: Arena, options: Options): Promise<Figures> {
  const { pace } = options;
  const probed = { ...options, product: reportingLiveHeap(options.product) };
  return withSettled(arena, probed, ['--capacity-reserve-pending'], async (copy, { driver, tally }) => {
    const heapMiBByThird: number[] = [];
    const residentMiBByThird: number[] = [];
    let nodesJoined = 0;
    const writes = tally.writes;
    const volumes = atRate(10, pace.soak, (index) => provisionAndDelete(arena, driver, index));
    const start = performance.now();
    for (const third of range(3)) {
      const residents: number[] = [];
      do {
        await joinMs(arena);
        residents.push(memoryMiB(copy.child, 'resident'));
        await sleepSeconds(pace.soakJoinEvery);
      } while (performance.now() < start + ((third + 1) * pace.soak * 1000) / 3);
      nodesJoined += residents.length;
      residentMiBByThird.push(median(residents));
      heapMiBByThird.push(await liveHeapMiB(copy));
    }
    await volumes;
    return {
      minutes: pace.soak / 60,
      nodesJoined,
      writes: tally.writes - writes,
      heapMiBByThird,
      residentMiBByThird,
      ...copy.peaks,
    };
  });
}
