// The gate and `explain` read the same random cluster, and must agree on where a pod may go. MODEL_RUNS asks for more
// clusters, and MODEL_SEED for others.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { CLUSTER_AUTOSCALER } from '../../src/gate/autoscale/cluster-autoscaler.ts';
import { surveyCluster } from '../../src/gate/autoscale/survey.ts';
import { explain } from '../../src/inspect/explain/explain.ts';
import * as marks from '../../src/storage/gate-marks.ts';
import { OrderRig } from '../gate/autoscale/rig.js';
import { GateRig } from '../gate/rig.js';
import { DRIVER, readerOver } from './cluster.js';

const NODES = ['a', 'b', 'c'];
const CLASSES = ['fast', 'slow'];
const maybe = (...values) => fc.constantFrom(undefined, ...values);

const storageClass = fc.record({
  gate: maybe(undefined, 'on', 'on', 'off'),
  pool: maybe('shared'),
  allocation: maybe(undefined, 'thick', 'thin'),
});
const object = fc.record({
  className: fc.constantFrom(...CLASSES),
  segment: fc.constantFrom(...NODES.map((node) => ['node', node]), ['zone', '1'], ['zone', '1']),
  capacity: maybe('0', '6Gi', '10Gi', '10Gi', '12Gi', '20Gi'),
  maximumVolumeSize: maybe(undefined, undefined, '4Gi', '8Gi', '1Ti'),
});
const claim = fc.record({
  size: fc.constantFrom('2Gi', '6Gi', '6Gi', '9Gi'),
  className: fc.constantFrom('fast', ...CLASSES),
  spec: maybe(undefined, undefined, undefined, { selector: { matchLabels: { restore: 'x' } } }),
});
const cluster = fc.record({
  isTracked: fc.boolean(),
  classes: fc.tuple(storageClass, storageClass),
  objects: fc.array(object, { minLength: 4, maxLength: 8 }),
  claims: fc.array(claim, { minLength: 1, maxLength: 3 }),
  freeVolumeOn: maybe(undefined, ...NODES),
  schedulerName: maybe(undefined, undefined, undefined, undefined, 'yunikorn'),
});

function rigOf({ isTracked, classes, objects, claims, freeVolumeOn, schedulerName }) {
  const rig = new GateRig();
  rig.put('csidrivers', { metadata: { name: DRIVER }, spec: { storageCapacity: isTracked } });
  for (const name of NODES) rig.addNode(name, { labels: { zone: name === 'c' ? '2' : '1' } });
  const lessons = new Map();
  classes.forEach(({ gate, pool, allocation }, index) => {
    const annotations = {
      ...(gate && { [marks.GATE_SWITCH]: gate }),
      ...(pool && { 'csi-capacity/pool': pool }),
    };
    rig.addClass(CLASSES[index], { annotations });
    if (allocation) lessons.set(rig.get('storageclasses', CLASSES[index]).metadata.uid, allocation);
  });
  objects.forEach(({ segment: [key, value], capacity, ...fields }, index) =>
    rig.publish(value, capacity, { key, ...fields, metadata: { name: `object-${index}` } }),
  );
  if (freeVolumeOn) rig.addVolume('free', '6Gi', freeVolumeOn, {}, 'Available');
  claims.forEach(({ size, className, spec }, index) => {
    const made = rig.addClaim(`pvc-${index}`, size, className);
    rig.put('persistentvolumeclaims', { ...made, spec: { ...made.spec, ...spec } });
  });
  rig.addPod('db', [], { claims: claims.map((_, index) => `pvc-${index}`), schedulerName });
  rig.gate.holds.allocations.adopt(lessons);

  const annotations = {
    [marks.GATE_NAMESPACE]: 'app',
    [marks.GATE_ALLOCATIONS]: rig.gate.holds.allocations.format(),
    [marks.GATE_SKIPPED_SCHEDULERS]: rig.policy.skippedSchedulers.join(),
  };
  const [metadata, renewTime] = [{ name: marks.GATE_NAME, annotations }, new Date().toISOString()];
  rig.put('validatingwebhookconfigurations', {
    metadata,
    webhooks: [{ clientConfig: { caBundle: 'eA==' } }],
  });
  rig.put('leases', { metadata, spec: { holderIdentity: 'gate', leaseDurationSeconds: 3600, renewTime } });
  return rig;
}

function explainIn(rig) {
  const reader = readerOver(async (url, { plural }) => {
    const name = url.split('?')[0].split('/').at(-1);
    const found = name === plural ? { items: rig.list(plural), metadata: {} } : rig.get(plural, name);
    return found ?? Promise.reject({ message: 'not found', status: 404 });
  });
  return explain(reader, { form: 'subjects', subjects: [{ kind: 'Pod', name: 'db' }], namespace: 'app' });
}

/** With one node to choose from, the extender leaves it out only if the pod must wait rather than go there. */
async function extenderAdmits(drawn, node) {
  const { NodeNames } = await rigOf(drawn).extend('filter', 'db', [node]);
  return NodeNames.includes(node);
}

/** The webhook may send a pod back three times, in the hope of a better node. */
async function webhookAdmits(drawn, node) {
  const rig = rigOf(drawn);
  for (let tries = 0; tries < 4; tries++) if ((await rig.schedule('db', node)) === 'admitted') return true;
  return false;
}

describe('the gate and explain', () => {
  it('both admit 2 × 6Gi beside an object of 10Gi, if another has 20Gi and a maximum of 8Gi', async () => {
    const objects = [{ capacity: '10Gi' }, { capacity: '20Gi', maximumVolumeSize: '8Gi' }];
    const drawn = {
      isTracked: true,
      classes: [{}, {}],
      objects: objects.map((fields) => ({ segment: ['node', 'a'], ...fields })),
      claims: Array(2).fill({ size: '6Gi' }),
    };
    assert.deepEqual(
      [await extenderAdmits(drawn, 'a'), (await explainIn(rigOf(drawn))).nodes],
      [true, ['a']],
    );
  });

  it('agree on random clusters, as a model', async () => {
    const seen = new Set();
    const property = fc.asyncProperty(cluster, async (drawn) => {
      const { nodes, nodesWithRoom, excluded, cause } = await explainIn(rigOf(drawn));
      seen.add(cause?.code ?? (excluded.length > 0 ? 'some-nodes' : 'yes'));
      // With tracking on, the scheduler has left out the nodes where a single PVC does not fit.
      for (const node of drawn.isTracked ? nodesWithRoom : NODES)
        assert.equal(nodes.includes(node), await extenderAdmits(drawn, node), node);
      // The rig's scheduler binds no free PV.
      const [node] = nodesWithRoom.filter((name) => name !== drawn.freeVolumeOn);
      if (node)
        assert.equal(nodes.includes(node), await webhookAdmits(drawn, node), `the webhook on ${node}`);
    });
    const { MODEL_RUNS = 200, MODEL_SEED = 1 } = process.env;
    await fc.assert(property, { numRuns: Number(MODEL_RUNS), seed: Number(MODEL_SEED) });
    for (const outcome of ['yes', 'some-nodes', 'no-room-together', 'too-small'])
      assert.ok(seen.has(outcome), outcome);
  });
});

describe('explain, a nomination and an order', () => {
  const GPU = { 'example.com/gpu': '1' };
  const requesting = (requests) => ({ containers: [{ name: 'main', resources: { requests } }] });
  const only = (rig, className, fields) => {
    rig.addClass(className, fields);
    return { claims: [rig.addClaim('other', '1Gi', className).metadata.name] };
  };

  /** Whether the gate nominates the node when it refuses the node `full`, and all others are cordoned. */
  async function isNominated(rigFor, node) {
    const rig = rigFor();
    for (const other of rig.list('nodes').filter(({ metadata }) => metadata.name !== node))
      rig.put('nodes', { ...other, spec: { unschedulable: true } });
    assert.match(await rig.schedule('db', 'full'), /refused/);
    return (await rig.nominationOf('db')) === node;
  }

  // prettier-ignore
  for (const [title, rooms, expected, arrange] of [
    ['a GPU that the node with room lacks', { cpu1: '1Ti', gpu1: '0' }, [], (rig) => (rig.addNode('gpu1', { allocatable: GPU }), requesting(GPU))],
    ['more CPUs than a node has', { a: '1Ti' }, [], () => requesting({ cpu: '500' })],
    ['a free PV on a full node', { a: '0' }, ['a'], (rig) => rig.addVolume('free', '6Gi', 'a', {}, 'Available')],
    ['a static PV that only one node has', { a: '1Ti', b: '1Ti' }, ['b'], (rig) => {
      rig.addVolume('disk', '1Gi', 'b', { storageClassName: 'static' }, 'Available');
      return only(rig, 'static', { provisioner: 'kubernetes.io/no-provisioner' });
    }],
    ['a PVC that has opted out, with room on one node', { a: '1Ti', b: '1Ti' }, ['b'], (rig) => {
      rig.publish('b', '1Gi', { className: 'off' });
      return only(rig, 'off', { annotations: { [marks.GATE_SWITCH]: 'off' } });
    }],
  ]) {
    it(`agree on ${title}`, async () => {
      const rigFor = () => {
        const rig = new GateRig({ full: '0', ...rooms });
        rig.addPod('db', ['6Gi'], arrange(rig));
        return rig;
      };
      const nominated = [];
      for (const node of Object.keys(rooms)) if (await isNominated(rigFor, node)) nominated.push(node);
      const rig = rigFor();
      const explained = (await explainIn(rig)).nodes;
      rig.recordUnschedulable('db');
      const settings = { poolLabel: 'pool', autoscaler: CLUSTER_AUTOSCALER, placeholders: [] };
      const [{ pods }] = await Promise.all([surveyCluster(settings, rig.gate), rig.clock.advance(100)]);
      const countedOn = pods[0].roomyNodes.map(({ name }) => name);
      assert.deepEqual({ explained, nominated, countedOn }, { explained: expected, nominated: expected, countedOn: expected });
    });
  }

  it('agree that an object of 10Gi that three nodes share takes one of three pods of 6Gi', async () => {
    const [gate, orders] = [new GateRig({ full: '0' }), new OrderRig()];
    const nominated = [];
    for (const node of NODES) {
      gate.addNode(node, { labels: { zone: '1' } });
      orders.addNode(node, 'shared', { labels: { zone: '1' } });
    }
    for (const rig of [gate, orders]) rig.publish('1', '10Gi', { key: 'zone' });
    for (const pod of ['one', 'two', 'three']) {
      for (const rig of [gate, orders]) rig.addPod(pod, ['6Gi']);
      await gate.schedule(pod, 'full');
      nominated.push(await gate.nominationOf(pod));
    }
    await orders.start();
    const countedOn = ['one', 'two', 'three'].filter(
      (pod) => !/NodeNotOrdered/.test(orders.eventsOf(pod).join()),
    );
    assert.deepEqual([nominated.filter(Boolean).length, countedOn.length], [1, 1]);
  });
});
