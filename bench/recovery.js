// How long the product takes to get over each fault, with its default timings, on a cluster of one node.
import { setTimeout as sleep } from 'node:timers/promises';
import { startControlPlane } from '../test/support/control-plane/start.js';
import { GI } from '../test/support/driver.js';
import { inWorld } from '../test/support/scenario.js';
import { timeMs } from './tools.js';

const DEFAULT_RETRY = '--retry-interval-start=1s';

/** Each causes its fault, and returns what ends it. The time runs from there until the new value is published. */
const FAULTS = {
  async driverReturnMs(world, sidecar) {
    world.driver.stop();
    await sidecar.logged(/waiting for the driver/);
    return () => world.driver.start();
  },
  async handoverMs(world, sidecar) {
    await world.start(['--leader-election']).logged(/standing by/);
    return () => void sidecar.stop();
  },
  async apiOutageMs(world) {
    world.front.down();
    await world.addVolume('data', { node: 'a' });
    await sleep(5000);
    return () => world.front.up();
  },
  async silenceMs(world) {
    world.front.silence();
    return () => world.addVolume('data', { node: 'a' });
  },
};

export async function recovery({ runs, smoke }) {
  const { access, stop } = await startControlPlane({ controllers: false });
  const figures = {};
  const keepWorst = (name, ms) => (figures[name] = Math.max(figures[name] ?? 0, ms));
  for (const [name, cause] of Object.entries(FAULTS).slice(0, smoke ? 2 : undefined)) {
    for (let run = 0; run < runs; run++) {
      await inWorld(access, async (world) => {
        const sidecar = await world.publish(
          ['a'],
          [DEFAULT_RETRY, `--leader-election=${name === 'handoverMs'}`],
        );
        await world.watching('persistentvolumes');
        const end = await cause(world, sidecar);
        world.driver.answer = () => GI;
        keepWorst(name, await timeMs(() => Promise.all([end(), world.expectFast({ a: '1Gi' })])));
        keepWorst('sigtermMs', await timeMs(() => world.programs.at(-1).stop()));
      });
    }
  }
  await stop();
  return figures;
}
