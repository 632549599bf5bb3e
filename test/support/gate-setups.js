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
 * `body` gets the world, its disks, the running gate and its installation. `withAndWithoutGate` runs `body` in a cluster
 * that has no gate too, and gives both results to `judge`.
 */
export function useControlPlane(setup) {
  let controlPlane;
  before(async () => (controlPlane = await startControlPlane({ scheduler: false })));
  after(() => controlPlane.stop());

  const inOwnWorld = (body) => inWorld(controlPlane.access, body);
  const inCluster = (sizes, body, { gateFlags, hasGate = true, extenderFields, ...given } = {}) =>
    inOwnWorld(async (world) => {
      const options = { ...setup, ...(!hasGate && { hasExtender: false, isTracked: true }), ...given };
      const [disks, installed] = await Promise.all([
        setUpStorage(world, sizes, options),
        hasGate ? installGate(world, gateFlags) : undefined,
      ]);
      const printed = await printedConfiguration(world, installed?.port ?? 1);
      const extenders = [{ ...printed.extenders[0], ...extenderFields }];
      const scheduler = startScheduler(world, {
        ...printed,
        ...(options.hasExtender ? { extenders } : { profiles: [], extenders: [] }),
      });
      const gate = await installed?.start();
      return body(world, disks, gate, { ...installed, scheduler }).catch(async (error) => {
        if (gate) error.stack += await unjudgedUpdates(gate, world);
        throw error;
      });
    });
  const withGate = (title, ...rest) => it(title, () => inCluster(...rest));
  const withAndWithoutGate = (title, sizes, body, judge, options) =>
    it(title, async () => {
      const without = await inCluster(sizes, body, { ...options, hasGate: false });
      judge({ without, withGate: await inCluster(sizes, body, options) });
    });
  return { withGate, withAndWithoutGate, inOwnWorld };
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
