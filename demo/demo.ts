// Runs the real sidecar against a demo driver, and shows the objects as the cluster changes.
// With --cluster it uses a real control plane, shows what the placement gate is for, and stays up for kubectl.
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { binary } from '../test/support/control-plane/binaries.js';
import { startControlPlane } from '../test/support/control-plane/start.js';
import { directKubeconfig } from '../test/support/client.js';
import { GI } from '../test/support/driver.js';
import { BUNDLE } from '../test/support/program.js';
import { startSimulatedServer } from '../test/support/simulated/server.js';
import { World } from '../test/support/world.js';
import { showGate } from './gate.ts';
import { showSizes } from './sizes.ts';

const { values: options } = parseArgs({ options: { cluster: { type: 'boolean' } } });
const server = options.cluster ? await startControlPlane() : await startSimulatedServer();
const world = await World.create(server.access, 'demo');
const pools: Record<string, bigint> = {
  'fast/a': 800n,
  'fast/b': 120n,
  'fast/c': 1536n,
  'slow/a': 4096n,
  'slow/b': 3000n,
  'slow/c': 8192n,
};
const roomOf = (pair: string): bigint => pools[pair] ?? 100n;
world.driver.answer = ({ pair }) => roomOf(pair) * GI;

async function show(title: string, pairs: string): Promise<void> {
  const quantity = (gibibytes: bigint): string =>
    gibibytes === 0n ? '0' : gibibytes % 1024n ? `${gibibytes}Gi` : `${gibibytes / 1024n}Ti`;
  await world.expect(Object.fromEntries(pairs.split(' ').map((pair) => [pair, quantity(roomOf(pair))])));
  await showStatus(title);
}

async function showStatus(title: string, flags: string[] = []): Promise<void> {
  console.log(`\n${title}\n`);
  await world.inspect(['status', ...flags], {
    stdio: 'inherit',
    env: { NO_COLOR: process.env.NO_COLOR, TERM: process.env.TERM },
  });
  // Time to read.
  if (process.stdout.isTTY) await sleep(1500);
}

async function stayUp(): Promise<void> {
  await world.addClaim('data', 'fast', '500Gi');
  await world.addClaim('huge', 'fast', '2Ti');
  await world.addPod('db', { claims: ['data', 'huge'] });
  symlinkSync(BUNDLE, join(world.folder, 'kubectl-csi_capacity'));
  symlinkSync(binary('kubectl'), join(world.folder, 'kubectl'));
  console.log(`
The cluster stays up until Ctrl-C. In another terminal:

  export KUBECONFIG=${world.writeFile('kubeconfig', JSON.stringify(directKubeconfig(server.access, world.namespace)))}
  export PATH=${world.folder}:$PATH
  kubectl get csistoragecapacities
  kubectl csi-capacity explain pod/db

Its StorageClass is demo-fast. It has no kubelet and no provisioner, so no container runs and no volume is made.`);
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
}

try {
  await world.addNodes('a', 'b');
  await world.addClass('fast');
  await world.addClass('slow');
  await world.addCsiDriver();
  await world.addChain('driver', 'StatefulSet');
  world.start(['--capacity-ownerref-level=1'], { env: { POD_NAME: 'driver' } });
  await show('The sidecar has started: two nodes and two classes.', 'fast/a fast/b slow/a slow/b');

  await world.addNode('c');
  await show('Node c joins.', 'fast/a fast/b fast/c slow/a slow/b slow/c');

  await world.watching('persistentvolumes');
  pools['fast/b'] = 0n;
  await world.addVolume('filler', { node: 'b' }, { size: '120Gi' });
  await show(
    'A new volume fills the fast pool of node b. No poll is needed to see it.',
    'fast/a fast/b fast/c slow/a slow/b slow/c',
  );

  await world.remove('StorageClass', 'slow');
  await show('The slow class is deleted.', 'fast/a fast/b fast/c');
  await showSizes(world, showStatus);
  if (options.cluster) {
    await showGate(server.access);
    await stayUp();
  }
} finally {
  await world.destroy();
  await server.stop();
}
