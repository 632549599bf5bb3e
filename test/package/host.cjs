// A host program with no logger, as in the README. It runs in a folder that has the package and one version of client-node.
async function main() {
  const { KubeConfig } = await import('@kubernetes/client-node');
  const { publishCapacity } = await import('csi-capacity');
  const { kubeconfig, cluster, name, namespace } = JSON.parse(process.argv[2]);
  const kubeConfig = new KubeConfig();
  kubeConfig.loadFromFile(kubeconfig);
  Object.assign(kubeConfig.getCurrentCluster(), cluster);
  const driver = { name, getCapacity: () => ({ capacity: 1 }) };
  await publishCapacity({ kubeConfig, namespace, ownerLevel: -1, driver });
  console.log('started');
}

void main();
