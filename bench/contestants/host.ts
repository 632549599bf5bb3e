// Stands in for a CSI driver in Node.js, which has gRPC and client-node loaded whether or not it publishes capacity.
import { Server } from '@grpc/grpc-js';
import { KubeConfig } from '@kubernetes/client-node';

export interface HostOrder {
  kubeconfig: string;
  namespace: string;
  nodeName: string;
  podName: string;
  driver: { name: string; nodeTopology: Record<string, string> };
}

new Server();
const kubeConfig = new KubeConfig();
const [, , text] = process.argv;
if (text) {
  const { kubeconfig, driver, ...options } = JSON.parse(text) as HostOrder;
  kubeConfig.loadFromFile(kubeconfig);
  const { publishCapacity } = await import('csi-capacity');
  const getCapacity = (): { capacity: bigint } => ({ capacity: 2n ** 40n });
  await publishCapacity({ ...options, kubeConfig, mode: 'local', driver: { ...driver, getCapacity } });
}
// Loading client-node leaves more garbage than the library weighs, so it is collected in both kinds of host.
setInterval(() => globalThis.gc?.(), 10_000);
