// What the gate costs when it has nothing to refuse: the real scheduler places a burst of pods that all fit.
import { addPodWithClaims, nodesOf } from '../../test/support/placement.js';
import type { Options } from '../options.ts';
import type { Contest } from '../report/results.ts';
import { inParallel } from '../tools/loops.ts';
import { timeMs } from '../tools/time.ts';
import { type Situation, withAndWithoutGate } from './steps/gated.ts';
import { placementTimes } from './steps/placed.ts';

const PODS_PER_NODE = 5;

export function placement(options: Options): Promise<Contest> {
  const pods = options.pace.placedPods;
  const play: Situation['play'] = async (world, disks) => {
    const ms = await timeMs(() =>
      Promise.all([
        placementTimes(world.client, pods),
        inParallel(pods, (index) => addPodWithClaims(world, `pod${index}`, ['6Gi'])),
      ]),
    );
    return { pods, placeSeconds: ms / 1000, refusedVolumes: disks.refused.length };
  };
  return withAndWithoutGate({ sizes: nodesOf('node', pods / PODS_PER_NODE, '100Gi'), play }, options);
}
