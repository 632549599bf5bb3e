// The floor: a process that only posts the objects, 16 at a time. It runs on plain Node.js.
import { Client } from '../test/support/client.js';
import { inParallel, range } from './tools.js';

const { access, namespace, metadata, topologyKey, nodes, classes } = JSON.parse(process.env.FLOOR);
const client = new Client(access, namespace);

await inParallel(range(nodes * classes), (index) => {
  const [storageClassName, node] = [`class-${index % classes}`, `node-${Math.floor(index / classes)}`];
  return client.create('CSIStorageCapacity', {
    metadata: { ...metadata, name: `csisc-${storageClassName}-${node}-0123456789` },
    storageClassName,
    nodeTopology: { matchLabels: { [topologyKey]: node } },
    capacity: '100Gi',
  });
});
client.close();
