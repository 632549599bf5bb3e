// The capacity side of a small CSI driver that keeps its volumes in a directory on each node.
// It runs in a DaemonSet, and each copy publishes the free space of its own node.
import { statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { KubeConfig } from '@kubernetes/client-node';
import { type CapacityDriver, publishCapacity } from 'csi-capacity';

function variable(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`the environment variable ${name} is missing`);
  return value;
}

const name = variable('DRIVER_NAME');
const nodeName = variable('NODE_NAME');
const root = variable('VOLUME_ROOT');

const driver: CapacityDriver = {
  name,
  // These must be the labels that the driver's NodeGetInfo returns.
  nodeTopology: { [`${name}/node`]: nodeName },
  // A StorageClass may name a subdirectory in its `pool` parameter.
  async getCapacity({ parameters }) {
    const { bavail, bsize } = await statfs(join(root, parameters.pool ?? ''), { bigint: true });
    return { capacity: bavail * bsize };
  },
};

async function main(): Promise<void> {
  const kubeConfig = new KubeConfig();
  if (process.env.KUBECONFIG) kubeConfig.loadFromFile(process.env.KUBECONFIG);
  else kubeConfig.loadFromCluster();

  const shutdown = new AbortController();
  process.once('SIGTERM', () => shutdown.abort());

  const publisher = await publishCapacity({
    kubeConfig,
    driver,
    namespace: variable('POD_NAMESPACE'),
    mode: 'local',
    nodeName,
    owner: 'node',
    logger: console,
    signal: shutdown.signal,
  });

  // A real driver would call this when it knows that its free space has changed, as after a disk has been added.
  process.on('SIGHUP', () => publisher.refresh());
  console.log('the driver is running');
  await publisher.stopped;
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
