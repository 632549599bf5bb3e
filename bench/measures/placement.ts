// What the gate costs when it has nothing to refuse: the real scheduler places a burst of pods that all fit.
import { startControlPlane } from '../../test/support/control-plane/start.js';
import { installGate } from '../../test/support/gate.js';
import { addPodWithClaims, nodesOf, setUpStorage } from '../../test/support/placement.js';
import { inWorld } from '../../test/support/scenario.js';
import type { World } from '../../test/support/world.js';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { inParallel } from '../tools/loops.ts';
import { timeMs } from '../tools/time.ts';
import { placementTimes } from './steps/placed.ts';
import { record } from './steps/turns.ts';

const PODS_PER_NODE = 5;
// At its default of 20 requests a second, the PV controller is so slow that it would hide any cost of the gate.
const UNTHROTTLED = { 'kube-api-qps': 1000, 'kube-api-burst': 1000 };

export async function placement(options: Options): Promise<Contest> {
  const contest: Contest = {};
  for (let run = 0; run < options.runs; run++) {
    for (const name of ['withoutGate', 'product']) {
      const { access, stop } = await startControlPlane({ controllerFlags: UNTHROTTLED });
      try {
        record(
          contest,
          name,
          await inWorld(access, (world) => placeBurst(world, name === 'product', options)),
        );
      } finally {
        await stop();
      }
    }
  }
  return contest;
}

async function placeBurst(world: World, hasGate: boolean, { pace, product }: Options): Promise<Run> {
  const pods = pace.placedPods;
  const disks = await setUpStorage(world, nodesOf('node', pods / PODS_PER_NODE, '100Gi'));
  if (hasGate) await (await installGate(world)).start(product);
  const ms = await timeMs(() =>
    Promise.all([
      placementTimes(world.client, pods),
      inParallel(pods, (index) => addPodWithClaims(world, `pod${index}`, ['6Gi'])),
    ]),
  );
  return { pods, placeSeconds: ms / 1000, refusedVolumes: disks.refused.length };
}
