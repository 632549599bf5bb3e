// Runs the same case on the real scheduler with the gate and without it, each time on a new control plane.
import { startControlPlane } from '../../../test/support/control-plane/start.js';
import type { Disks } from '../../../test/support/disks.js';
import { installGate } from '../../../test/support/gate.js';
import { setUpStorage } from '../../../test/support/placement.js';
import { inWorld } from '../../../test/support/scenario.js';
import type { World } from '../../../test/support/world.js';
import type { Options } from '../../options.ts';
import type { Contest, Run } from '../../report/results.ts';
import { takeTurns } from './turns.ts';

export interface Situation {
  /** The size of each node's disk. */
  sizes: Record<string, string>;
  play: (world: World, disks: Disks) => Promise<Run>;
}

// At its default of 20 requests a second, the PV controller is so slow that it would hide any cost of the gate.
const controllerFlags = {
  controllers: 'garbagecollector,persistentvolume-binder,replicaset',
  'kube-api-qps': 1000,
  'kube-api-burst': 1000,
};

export function withAndWithoutGate({ sizes, play }: Situation, { runs, product }: Options): Promise<Contest> {
  const turn = (hasGate: boolean) => async (): Promise<Run> => {
    const { access, stop } = await startControlPlane({ controllerFlags });
    try {
      return await inWorld(access, async (world) => {
        const disks = await setUpStorage(world, sizes);
        if (hasGate) await (await installGate(world)).start(product);
        return play(world, disks);
      });
    } finally {
      await stop();
    }
  };
  return takeTurns(runs, [
    ['withoutGate', turn(false)],
    ['product', turn(true)],
  ]);
}
