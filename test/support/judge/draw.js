// Draws a small, tight cluster from a seed, in which any of the scheduler's default rules may stand in a pod's way.
// Every name and label key has the cluster's `id` in it, so that clusters side by side cannot affect each other.
import { seededRandom } from '../virtual/clock.js';
import { NAMESPACES } from './court.js';

const APPS = ['db', 'db', 'web'];
const IMAGE = 'example.invalid/pause';

export function drawCluster(seed, id) {
  const random = seededRandom(seed);
  // The first numbers of neighbouring seeds are alike.
  for (let skipped = 0; skipped < 5; skipped++) random();
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const oneIn = (count) => random() < 1 / count;
  const some = (counts, make) => Array.from({ length: pick(counts) }, (_, index) => make(index));
  const keys = { host: `${id}.test/host`, zone: `${id}.test/zone`, gpu: `${id}.test/gpu` };

  const nodes = some([3, 4, 5], (index) => ({
    name: `${id}-n${index}`,
    labels: { [keys.host]: `${id}-n${index}`, ...(!oneIn(8) && { [keys.zone]: pick(['1', '2', '3']) }) },
    allocatable: {
      cpu: pick(['3', '4', '8']),
      memory: pick(['4Gi', '16Gi']),
      pods: pick(['2', '9', '9', '9']),
      ...(oneIn(2) && { [keys.gpu]: '1' }),
    },
    spec: {
      unschedulable: oneIn(10),
      taints: oneIn(6) ? some([1, 1, 2], (each) => ({ key: `taint-${each}`, effect: 'NoSchedule' })) : [],
    },
    volumeLimit: oneIn(4) ? pick([1, 2, 3]) : undefined,
  }));
  const anyNode = () => pick(nodes).name;

  const rooms = [
    ...nodes
      .filter(() => !oneIn(10))
      .map(({ name }) => ({
        className: 'local',
        key: keys.host,
        value: name,
        gibibytes: pick([0, 4, 8, 12, 20, 20]),
      })),
    ...['1', '2', '3'].map((value) => ({
      className: 'zonal',
      key: keys.zone,
      value,
      gibibytes: pick([4, 8, 20]),
    })),
  ];

  const term = () => ({
    topologyKey: pick([keys.host, keys.host, keys.zone]),
    labelSelector: oneIn(5)
      ? { matchExpressions: [{ key: 'app', operator: pick(['In', 'NotIn']), values: [pick(APPS)] }] }
      : { matchLabels: { app: pick(APPS) } },
    ...pick([
      {},
      {},
      {},
      { namespaces: ['two'] },
      { namespaceSelector: {} },
      { namespaceSelector: { matchLabels: NAMESPACES.two } },
    ]),
    ...(oneIn(6) && { [pick(['matchLabelKeys', 'mismatchLabelKeys'])]: ['tier'] }),
  });
  const required = (count) => ({ requiredDuringSchedulingIgnoredDuringExecution: some(count, term) });
  const container = (name, fields) => {
    const gpu = oneIn(10) && { [keys.gpu]: '1' };
    return {
      name,
      image: IMAGE,
      resources: {
        requests: { cpu: pick(['0', '500m', '1', '2']), memory: pick(['0', '1Gi', '3Gi']), ...gpu },
        limits: { ...gpu },
      },
      ports: oneIn(4)
        ? [
            {
              containerPort: 80,
              hostPort: name === 'main' ? 80 : 81,
              protocol: pick(['TCP', 'TCP', 'UDP']),
              hostIP: pick(['', '', '127.0.0.1', '127.0.0.2']),
            },
          ]
        : [],
      ...fields,
    };
  };
  const labels = () => ({ app: pick(APPS), tier: pick(['x', 'y']) });
  const workload = () => ({
    containers: [container('main')],
    initContainers: oneIn(4)
      ? [container('first', oneIn(2) && { restartPolicy: 'Always' }), { ...container('second'), ports: [] }]
      : [],
    ...(oneIn(8) && { runtimeClassName: 'heavy' }),
    ...(oneIn(10) && {
      containers: [{ name: 'main', image: IMAGE }],
      initContainers: [],
      resources: { requests: { cpu: pick(['2', '4']) } },
    }),
  });

  const claims = [];
  const addClaim = (fields) => {
    const claim = {
      name: `${id}-pvc${claims.length}`,
      namespace: 'one',
      className: 'local',
      gibibytes: pick([2, 4, 6]),
      ...fields,
    };
    claims.push(claim);
    return claim;
  };
  const running = some([1, 3, 5, 7], (index) => {
    const [nodeName, namespace] = [anyNode(), pick(['one', 'one', 'one', 'two'])];
    return {
      name: `${id}-running${index}`,
      namespace,
      labels: labels(),
      state: pick(['Succeeded', 'terminating', ...Array(6).fill('Running')]),
      claims: oneIn(2) ? [addClaim({ namespace, boundOn: nodeName }).name] : [],
      spec: { nodeName, ...workload(), affinity: { ...(oneIn(6) && { podAntiAffinity: required([1]) }) } },
    };
  });
  // No kubelet would let two pods have one port. When one of them finished, the scheduler would take the port for free.
  const containersOf = ({ spec }) => [...spec.containers, ...spec.initContainers];
  for (const finished of running.filter(({ state }) => state === 'Succeeded')) {
    const others = running.filter(
      (each) => each !== finished && each.spec.nodeName === finished.spec.nodeName,
    );
    if (others.flatMap(containersOf).some(({ ports }) => ports?.length))
      for (const each of containersOf(finished)) each.ports = [];
  }
  some([0, 0, 1, 2], () => addClaim({ boundOn: anyNode() }));
  const freeVolumes = some([0, 0, 0, 1, 2], (index) => ({
    name: `${id}-free${index}`,
    node: anyNode(),
    gibibytes: pick([4, 6]),
  }));

  const drained = oneIn(2) ? pick(nodes) : undefined;
  if (drained) drained.spec.unschedulable = !oneIn(4);
  const own = [
    ...(drained ? [addClaim({ boundOn: drained.name })] : []),
    ...some(drained ? [0, 0, 1] : [1, 1, 2], () =>
      addClaim({
        className: pick(['local', 'local', 'zonal']),
        selectedNode: oneIn(12) ? anyNode() : undefined,
      }),
    ),
  ];
  const spread = (topologyKey) => ({
    topologyKey,
    labelSelector: { matchLabels: { app: pick(APPS) } },
    maxSkew: pick([1, 1, 2]),
    whenUnsatisfiable: pick(['DoNotSchedule', 'DoNotSchedule', 'ScheduleAnyway']),
    nodeAffinityPolicy: pick([undefined, 'Ignore']),
    nodeTaintsPolicy: pick([undefined, 'Honor']),
  });
  const spreads = oneIn(3) ? pick([[keys.host], [keys.zone], [keys.zone, keys.host]]).map(spread) : [];
  for (const each of spreads) if (each.whenUnsatisfiable === 'DoNotSchedule' && oneIn(4)) each.minDomains = 3;
  const notInZone = { matchExpressions: [{ key: keys.zone, operator: 'NotIn', values: [pick(['1', '2'])] }] };
  const pod = {
    name: `${id}-pod`,
    namespace: 'one',
    labels: labels(),
    claims: own.map(({ name }) => name),
    spec: {
      ...workload(),
      nodeSelector: { cluster: id, ...(oneIn(8) && { [keys.zone]: pick(['1', '2']) }) },
      tolerations: oneIn(4) ? [{ key: 'taint-0', operator: 'Exists' }] : [],
      topologySpreadConstraints: spreads,
      affinity: {
        ...(oneIn(8) && {
          nodeAffinity: {
            requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [notInZone] },
          },
        }),
        ...(oneIn(6) && { podAffinity: required([1, 1, 2]) }),
        ...(oneIn(3) && { podAntiAffinity: required([1, 1, 2]) }),
      },
    },
  };
  return { id, keys, nodes, rooms, claims, freeVolumes, running, pod };
}
