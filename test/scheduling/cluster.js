// The least that the filter needs of a cluster, made from plain objects.
import { parseQuantity } from '../../src/kube/quantity.ts';
import { matches, termOfSelector } from '../../src/kube/selectors.ts';
import { nodeOf } from '../../src/scheduling/nodes.ts';
import { Occupancy } from '../../src/scheduling/occupancy.ts';
import { podOf } from '../../src/scheduling/pod.ts';
import { Simulation } from '../../src/scheduling/simulation.ts';
import { FreeVolumes } from '../../src/scheduling/volumes.ts';

export const term = (app, topologyKey = 'host', fields = {}) => ({
  topologyKey,
  labelSelector: { matchLabels: { app } },
  ...fields,
});
export const required = (side, ...terms) => ({
  affinity: { [side]: { requiredDuringSchedulingIgnoredDuringExecution: terms } },
});
export const spreadBy = (topologyKey, fields) => ({
  topologySpreadConstraints: [
    { ...term('db', topologyKey), maxSkew: 1, whenUnsatisfiable: 'DoNotSchedule', ...fields },
  ],
});
export const container = (requests, fields) => ({ name: 'main', resources: { requests }, ...fields });

let serial = 0;

/** Each of `sizes` is a new PVC of the StorageClass `fast`. */
export function pending({ app = 'db', namespace = 'ns', metadata, status, sizes = [], claim, ...spec } = {}) {
  const claims = sizes.map((size) => ({
    ...{
      key: `ns/pvc-${++serial}`,
      className: 'fast',
      pool: 'fast',
      driver: 'csi',
      arrival: 'empty',
      isSummed: true,
    },
    bytes: parseQuantity(size),
    binding: { state: 'unbound', isChecked: true },
    ...claim,
  }));
  const model = podOf({
    metadata: { namespace, labels: { app }, ...metadata },
    spec: { containers: [], ...spec },
    status,
  });
  return { pod: { ...model, claimKeys: claims.map(({ key }) => key) }, claims };
}

/** The nodes a and b are in zone 1, c is in zone 2, and d is in none. Each has 4 CPUs, and takes 3 pods. */
export function simulate({
  running = [],
  rooms = [],
  volumes = [],
  nodes: changes = {},
  knows = 'all',
  ...rest
} = {}) {
  const nodes = Object.entries({ a: { zone: '1' }, b: { zone: '1' }, c: { zone: '2' }, d: {} }).map(
    ([name, labels]) =>
      nodeOf({
        metadata: { name, labels: { host: name, ...labels } },
        spec: changes[name],
        status: { allocatable: { cpu: '4', pods: '3', ...changes[name]?.allocatable } },
      }),
  );
  const objects = rooms.map(([matchLabels, capacity, className = 'fast']) => ({
    className,
    selector: termOfSelector({ matchLabels }),
    capacity: parseQuantity(capacity),
  }));
  const view = {
    allNodes: () => nodes,
    nodeNamed: (name) => nodes.find((node) => node.name === name),
    isAdvertised: (resource) => nodes.some(({ allocatable }) => resource in allocatable),
    offersOf: (name) => (node) =>
      objects.filter(({ className, selector }) => className === name && matches(node.labels, selector)),
    classesInPoolOf: () => ['fast', 'twin'],
    freeVolumesOf: () => new FreeVolumes(volumes),
    volumesNaming: () => [],
    volumeLimits: new Map(),
    ...rest,
  };
  const simulation = new Simulation(view, new Occupancy(knows));
  for (const [node, spec] of running) simulation.assume(pending(spec), view.nodeNamed(node));
  return { simulation, nodes };
}
