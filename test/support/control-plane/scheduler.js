// A kube-scheduler of one scenario's own, for a control plane that was started without one.
import assert from 'node:assert/strict';
import { load } from 'js-yaml';
import { directKubeconfig } from '../client.js';
import { run } from '../program.js';
import { binary } from './binaries.js';

/** Such as v1.36.3. */
export async function schedulerVersion() {
  const { stdout } = await run([binary('kube-scheduler'), '--version']);
  return /v\d+\.\d+\.\d+/.exec(stdout)[0];
}

/**
 * What `gate scheduler-config` prints for this scheduler and a gate on this port.
 * @returns {Promise<{ clientConnection: object }>}
 */
export async function printedConfiguration(world, port, flags = []) {
  const identity = directKubeconfig({ ...world.access, token: world.access.schedulerToken });
  const printed = await world.inspect([
    'gate',
    'scheduler-config',
    `--url=https://127.0.0.1:${port}`,
    `--scheduler-kubeconfig=${world.writeFile('scheduler-kubeconfig', JSON.stringify(identity))}`,
    `--kubernetes-version=${await schedulerVersion()}`,
    ...flags,
  ]);
  assert.equal(printed.status, 0, printed.stderr);
  return load(printed.stdout);
}

/**
 * By default it takes no Lease, because the scheduler of the scenario before would still hold it.
 * @returns {import('../program.js').Program}
 */
export function startScheduler(world, configuration, flags = ['--leader-elect=false']) {
  const file = world.writeFile('scheduler.json', JSON.stringify(configuration));
  return world.launch([...flags, `--config=${file}`, '--secure-port=0'], {
    command: [binary('kube-scheduler')],
  });
}
