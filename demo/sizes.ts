// Shows the numbers of a provisioner that reports none. They follow from a declared size and the PVs, and the gate enforces them.
import { startGate } from '../test/gate/process.js';
import { GATE, gateManifests, isReady } from '../test/support/gate.js';
import type { World } from '../test/support/world.js';

const PROVISIONER = 'rancher.io/local-path';

/** The world has the nodes a, b and c. `showStatus` prints the table with these flags. */
export async function showSizes(
  world: World,
  showStatus: (title: string, flags: string[]) => Promise<void>,
): Promise<void> {
  const [name, before] = [world.name('local'), await world.table()];
  const annotations = { 'csi-capacity/size': '20Gi', 'csi-capacity/size-per': world.key('node') };
  const metadata = { name, annotations };
  await world.addClass('local', { provisioner: PROVISIONER, metadata });
  await world.client.patch('Node', world.name('c'), {
    metadata: { annotations: { 'csi-capacity/size': `${name}=100Gi` } },
  });
  await world.addVolume(
    'files',
    { node: 'a' },
    { size: '18Gi', storageClassName: name, csi: undefined, hostPath: { path: '/opt/files' } },
  );
  const publisher = world.launch([
    '--capacity-controller-deployment-mode=central',
    `--provisioner=${PROVISIONER}`,
    '--capacity-ownerref-level=-1',
    `--kubeconfig=${world.kubeconfig}`,
  ]);
  await world.client.create('ValidatingWebhookConfiguration', (await gateManifests(world, 1)).at(-1));
  const gate = await startGate(world);
  await isReady(gate);
  await world.expect({ ...before, 'local/a': '2Gi', 'local/b': '20Gi', 'local/c': '100Gi' });
  await showStatus(
    'local-path-provisioner reports no capacity, so its StorageClass declares 20Gi for each node.\nNode c declares 100Gi, and node a has a volume of 18Gi.',
    ['--class', name],
  );

  // The cluster may stay in use.
  await world.remove('StorageClass', 'local');
  await world.remove('PersistentVolume', 'files');
  await world.client.patch('Node', world.name('c'), { metadata: { annotations: null } });
  await world.expect(before);
  await Promise.all([publisher.stop(), gate.stop()]);
  await world.client.delete('ValidatingWebhookConfiguration', GATE);
}
