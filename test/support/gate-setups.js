// Declares tests of the gate with a real scheduler, which may or may not call the extender.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { printedConfiguration, startScheduler } from './control-plane/scheduler.js';
import { startControlPlane } from './control-plane/start.js';
import { installGate } from './gate.js';
import { setUpStorage } from './placement.js';
import { inWorld } from './scenario.js';

export const SETUPS = {
  webhook: { title: 'the webhook alone', hasExtender: false, isTracked: true },
  extender: { title: 'the extender', hasExtender: true, isTracked: true },
  untracked: { title: 'the extender and tracking off', hasExtender: true, isTracked: false },
};

/**
 * Gives the current `describe` a control plane, because a gate serves a whole cluster. `withGate` declares a test, whose
 * `body` gets the world, its disks, the running gate and its installation.
 */
export function useControlPlane(setup) {
  let controlPlane;
  before(async () => (controlPlane = await startControlPlane({ scheduler: false })));
  after(() => controlPlane.stop());

  const inOwnWorld = (body) => inWorld(controlPlane.access, body);
  const withGate = (title, sizes, body, { gateFlags, ...given } = {}) =>
    it(title, () =>
      inOwnWorld(async (world) => {
        const options = { ...setup, ...given };
        const [disks, installed] = await Promise.all([
          setUpStorage(world, sizes, options),
          installGate(world, gateFlags),
        ]);
        const printed = await printedConfiguration(world, installed.port);
        startScheduler(world, options.hasExtender ? printed : { ...printed, profiles: [], extenders: [] });
        const gate = await installed.start();
        await body(world, disks, gate, installed).catch(async (error) => {
          error.stack += await unjudgedUpdates(gate, world);
          throw error;
        });
      }),
    );
  return { withGate, inOwnWorld };
}

/** One update that passes unjudged is enough to get a pod stuck, so a failure shows whether there was one. */
async function unjudgedUpdates(gate, { access }) {
  const serverLog = readFileSync(join(access.auditLog, '../kube-apiserver.log'), 'utf8').split('\n');
  const metrics = gate.isRunning ? Object.entries(await gate.metrics()) : [];
  return [
    '',
    ...serverLog.filter((line) => /failing open/.test(line) && !/connection refused/.test(line)).slice(-5),
    ...gate.lines(/WARN|ERROR|no waiting pod/),
    ...metrics.filter(([name]) => name.includes('_total')),
  ].join('\n');
}
