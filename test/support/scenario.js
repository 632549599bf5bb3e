// Declares a whole-program test. It runs on the real control plane if the run has one, else on the simulated server.
import assert from 'node:assert/strict';
import { startSimulatedServer } from './simulated/server.js';
import { World } from './world.js';

export const ACCESS_VARIABLE = 'CSI_CAPACITY_TEST_CLUSTER';

/**
 * Runs `body` in a new world on the given server. A failure carries the programs' logs.
 * @template Result
 * @param {(world: World) => Promise<Result>} body
 * @returns {Promise<Result>}
 */
export async function inWorld(access, body) {
  const world = await World.create(access);
  try {
    const result = await body(world);
    for (const { stderr } of world.programs)
      assert.doesNotMatch(
        stderr,
        /^\s+at .*:\d+:\d+\)?$|\(node:\d+\)/m,
        'a stack trace or a warning of Node.js',
      );
    return result;
  } catch (error) {
    error.stack += world.programs
      .map(({ stderr }, index) => `\n--- log ${index + 1}\n${stderr.slice(-4000)}`)
      .join('');
    throw error;
  } finally {
    await world.destroy();
  }
}

export function scenario(title, body) {
  it(title, async function () {
    const real = process.env[ACCESS_VARIABLE];
    const simulated = real ? undefined : await startSimulatedServer();
    try {
      await inWorld(simulated?.access ?? JSON.parse(real), (world) => body.call(this, world));
    } finally {
      await simulated?.stop();
    }
  });
}
