// What capacity tracking costs kube-scheduler, whoever publishes, and what the gate's extender costs in its place.
import { printedConfiguration, startScheduler } from '../../test/support/control-plane/scheduler.js';
import { installGate } from '../../test/support/gate.js';
import * as build from '../../test/support/objects.js';
import { inWorld } from '../../test/support/scenario.js';
import { eventually } from '../../test/support/wait.js';
import type { World } from '../../test/support/world.js';
import { Arena, type Size } from '../arena/arena.ts';
import { className, DRIVER_NAME } from '../arena/names.ts';
import { addCapacityObjects } from '../arena/workloads.ts';
import type { Options } from '../options.ts';
import type { Figures } from '../report/results.ts';
import { inParallel } from '../tools/loops.ts';
import { memoryMiB } from '../tools/proc.ts';
import { median } from '../tools/statistics.ts';
import { progress, timeMs } from '../tools/time.ts';
import { placementTimes } from './steps/placed.ts';

const PODS = 9;
const NO_EXTENDER = { profiles: [], extenders: [] };
const WITHOUT_GATE = {
  trackingOnMs: { storageCapacity: true },
  twoPercentMs: { storageCapacity: true, percentageOfNodesToScore: 2 },
  trackingOffMs: { storageCapacity: false },
};
// The scheduler's default of 50 requests a second hides much of what the extender costs.
const RATES = { plain: {}, unthrottled: { qps: 5000, burst: 5000 } };

export function scheduler(size: Size, { pace, product, runs }: Options): Promise<Figures> {
  return Arena.with(size, 'real', async (arena) => {
    await addCapacityObjects(arena, () => 100);
    return inWorld(arena.server.access, async (world) => {
      const figures: Figures = {};
      const plain = { ...(await printedConfiguration(world, 1)), ...NO_EXTENDER };
      for (const [figure, { storageCapacity, ...settings }] of Object.entries(WITHOUT_GATE)) {
        await arena.client.patch('CSIDriver', DRIVER_NAME, { spec: { storageCapacity } });
        figures[figure] = await medianChoiceMs(arena, world, { ...plain, ...settings }, figure);
      }

      const annotations = { 'csi-capacity/gate': 'on' };
      await arena.client.patch('StorageClass', className(0), { metadata: { annotations } });
      const { start, port } = await installGate(world);
      const gate = await start(product);
      const printed = await printedConfiguration(world, port);
      figures.extenderMs = await medianChoiceMs(arena, world, printed, 'extender');

      const times: Record<string, number[]> = {};
      for (const [name, rate] of Object.entries(RATES)) {
        const clientConnection = { ...printed.clientConnection, ...rate };
        for (let run = 0; run < runs; run++) {
          const turns = Object.entries({ [`${name}Ms`]: plain, [`${name}WithExtenderMs`]: printed });
          for (const [figure, base] of run % 2 === 0 ? turns : turns.reverse()) {
            const batch = { name: `${figure.toLowerCase()}-${run}`, pods: pace.placedPods };
            (times[figure] ??= []).push(
              await msForEachPod(arena, world, { ...base, clientConnection }, batch),
            );
          }
        }
      }
      const failed = Object.entries(await gate.metrics()).find(
        ([series, count]) => /extender_requests_total.*(error|not_ready)/.test(series) && count > 0,
      );
      if (failed) throw new Error(`the extender did not judge every call: ${failed.join(' ')}`);
      return { ...figures, ...times, gatePeakMiB: memoryMiB(gate.child, 'peak') };
    });
  });
}

async function medianChoiceMs(
  arena: Arena,
  world: World,
  configuration: object,
  name: string,
): Promise<number> {
  progress(`scheduling pods for ${name}`);
  const running = startScheduler(world, configuration);
  const times = [];
  for (let pod = 0; pod <= PODS; pod++) times.push(await chooseNodeMs(arena, `${name.toLowerCase()}-${pod}`));
  await running.stop('SIGKILL');
  // The first pod has also waited for the scheduler to start.
  return median(times.slice(1));
}

async function chooseNodeMs(arena: Arena, name: string): Promise<number> {
  await arena.add('PersistentVolumeClaim', build.claim(name, className(0), '1Gi'));
  const hasNode = async (): Promise<boolean> =>
    (await arena.client.get('PersistentVolumeClaim', name)).metadata.annotations?.[build.SELECTED_NODE] !==
    undefined;
  // The pod must not reach the scheduler before its PVC does.
  await hasNode();
  const ms = await timeMs(async () => {
    await arena.add('Pod', build.pod(name, { claims: [name] }));
    await eventually(hasNode, { everyMs: 5, patienceMs: 180_000 });
  });
  await arena.client.delete('Pod', name);
  return ms;
}

/** The pods have no volumes, and are all waiting when the scheduler starts. */
async function msForEachPod(
  arena: Arena,
  world: World,
  configuration: object,
  { name, pods }: { name: string; pods: number },
): Promise<number> {
  progress(`scheduling pods for ${name}`);
  await inParallel(pods, (index) =>
    arena.add('Pod', { ...build.pod(name), metadata: { name: `${name}-${index}`, labels: { batch: name } } }),
  );
  const running = startScheduler(world, configuration);
  const times = await placementTimes(arena.client, pods, `batch=${name}`);
  await running.stop('SIGKILL');
  // The first fifth runs on the scheduler's allowance for a burst, and while it is still starting.
  const steady = times.slice(Math.floor(pods / 5));
  return (Math.max(...steady) - Math.min(...steady)) / (steady.length - 1);
}
