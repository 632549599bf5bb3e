// Random changes and faults must end in exactly the objects that a simple model predicts, with no harm on the way.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as build from '../../support/objects.js';
import { DRIVER, isOurs, NAMESPACE, OUR_LABELS, pairOf, Rig } from '../../support/virtual/rig.js';
import { assertAllIsForgotten } from '../../support/virtual/tables.js';
import { checkSequences, RUNS } from './sequences.js';

class Trial {
  rig;
  sidecars;
  capacities = new Map();
  failures = new Map();
  harms = [];
  #wantedSince = new Map();
  #planted = 0;
  #meddledAt = 0;

  constructor({ seed, replicas, elect, reserve }) {
    this.rig = new Rig(seed);
    this.reserves = reserve;
    this.rig.answer = (pair) => this.failures.get(pair) ?? this.capacityOf(pair);
    this.rig.serving = (request, serve) => this.#audit(request, serve);
    this.args = [
      '--capacity-poll-interval=30s',
      '--retry-interval-max=10s',
      '--capacity-driver-lag=3s',
      `--capacity-reserve-pending=${reserve}`,
      '--capacity-reserve-timeout=1h',
      `--leader-election=${elect}`,
    ];
    this.rig.addNode('a', '1');
    this.rig.addNode('b', '2');
    this.rig.addClass('fast');
    this.noteWanted();
    this.sidecars = Array.from({ length: replicas }, () => this.rig.start(...this.args));
  }

  capacityOf(pair) {
    return this.capacities.get(pair) ?? 7n;
  }

  /** The model. */
  wanted() {
    const { storage } = this.rig;
    const nodes = storage
      .list('Node')
      .filter(({ metadata }) => storage.find('CSINode', metadata)?.spec.drivers);
    const zoneOf = (name) => nodes.find(({ metadata }) => metadata.name === name)?.metadata.labels.zone;
    const deducted = ({ name, annotations }, zone) =>
      Number(annotations?.['csi-capacity/headroom'] ?? 0) +
      storage
        .list('PersistentVolumeClaim')
        .filter(({ spec }) => this.reserves && spec.storageClassName === name && !spec.volumeName)
        .filter(({ metadata }) => zoneOf(metadata.annotations[build.SELECTED_NODE]) === zone).length;
    const pairs = storage
      .list('StorageClass')
      .flatMap(({ metadata, parameters }) =>
        nodes.map(({ metadata: { labels } }) => [
          `${metadata.name}/${labels.zone}`,
          String(
            Math.max(
              0,
              Number(this.capacityOf(`${parameters.pool}/${labels.zone}`)) - deducted(metadata, labels.zone),
            ),
          ),
        ]),
      );
    return Object.fromEntries(pairs);
  }

  noteWanted() {
    const now = this.rig.clock.now();
    this.#wantedSince = new Map(
      Object.keys(this.wanted()).map((pair) => [pair, this.#wantedSince.get(pair) ?? now]),
    );
  }

  plant(storageClassName, zone, labels) {
    const metadata = { name: `planted-${this.#planted++}`, namespace: NAMESPACE, labels };
    this.rig.storage.create('CSIStorageCapacity', {
      metadata,
      storageClassName,
      nodeTopology: { matchLabels: { zone } },
      capacity: '999',
    });
  }

  withObject(index, action) {
    const objects = this.rig.storage.list('CSIStorageCapacity').filter(isOurs);
    const object = objects[index % objects.length];
    if (!object) return;
    action(object.metadata);
    this.#meddledAt = this.rig.clock.now();
  }

  replica(index) {
    return this.sidecars[index % this.sidecars.length];
  }

  restart(index, how) {
    this.replica(index)[how]();
    this.sidecars[index % this.sidecars.length] = this.rig.start(...this.args);
  }

  #audit(request, serve) {
    const { storage, clock } = this.rig;
    const version = storage.version;
    serve();
    const change = storage.history.at(-1);
    if (storage.version === version || change.kind !== 'CSIStorageCapacity') return;
    const pair = pairOf(change.before ?? change.after);
    const twins = storage
      .list('CSIStorageCapacity')
      .filter((object) => isOurs(object) && pairOf(object) === pair);
    const harm = (what) => this.harms.push(`${what} ${pair} at ${clock.now()}`);

    if (change.before && !isOurs(change.before)) harm('touched a foreign object of');
    if (
      request.verb === 'create' &&
      twins.filter(({ metadata }) => metadata.name.startsWith('csisc-')).length > 1
    )
      harm('made a duplicate of');
    // A delete that crosses a change on the wire cannot be helped.
    const wasSafeFor = clock.now() - Math.max(this.#wantedSince.get(pair), this.#meddledAt);
    if (request.verb === 'delete' && twins.length === 0 && wasSafeFor > 25) harm('deleted the wanted');
  }
}

const node = fc.constantFrom('a', 'b', 'c');
const zone = fc.constantFrom('1', '2', '3');
const className = fc.constantFrom('fast', 'slow');
const pool = fc.constantFrom('fast', 'slow', 'other');
const index = fc.nat(5);

function replace({ storage }, kind, name, object) {
  if (storage.find(kind, { name })) storage.delete(kind, { name });
  if (object) storage.create(kind, { ...object, metadata: { ...object.metadata, name } });
}

// Each step has the arbitraries of its arguments, then what it does.
const STEPS = {
  setNode: [
    node,
    zone,
    ({ rig }, name, zone) =>
      rig.storage.find('Node', { name })
        ? rig.storage.patch('Node', { name }, { metadata: { labels: { zone } } })
        : replace(rig, 'Node', name, build.node(name, { zone })),
  ],
  removeNode: [node, ({ rig }, name) => replace(rig, 'Node', name)],
  register: [
    node,
    ({ rig }, name) => replace(rig, 'CSINode', name, { spec: build.registration(DRIVER, name, ['zone']) }),
  ],
  unregister: [node, ({ rig }, name) => replace(rig, 'CSINode', name, { spec: {} })],
  addClass: [
    className,
    pool,
    ({ rig }, name, pool) => rig.storage.find('StorageClass', { name }) ?? rig.addClass(name, pool),
  ],
  removeClass: [className, ({ rig }, name) => replace(rig, 'StorageClass', name)],
  setCapacity: [
    pool,
    zone,
    fc.bigInt(0n, 9n),
    (trial, pool, zone, bytes) => trial.capacities.set(`${pool}/${zone}`, bytes),
  ],
  failPair: [
    pool,
    zone,
    fc.constantFrom('Internal', 'DeadlineExceeded'),
    (trial, pool, zone, code) => trial.failures.set(`${pool}/${zone}`, code),
  ],
  driverLeaves: [({ rig }) => rig.driver.isConnected && rig.driver.leave()],
  setHeadroom: [
    className,
    fc.constantFrom(null, '0', '2'),
    ({ rig }, name, headroom) =>
      rig.storage.find('StorageClass', { name }) && rig.annotate(name, { headroom }),
  ],
  toggleClaim: [
    className,
    node,
    ({ rig }, name, node) => {
      const id = { namespace: NAMESPACE, name: `${name}-${node}` };
      if (rig.storage.find('PersistentVolumeClaim', id)) rig.removeClaim(id.name);
      else rig.addClaim(id.name, '1', node, name);
    },
  ],
  provision: [
    index,
    ({ rig }, at) => {
      const claims = rig.storage.list('PersistentVolumeClaim').filter(({ spec }) => !spec.volumeName);
      const name = claims[at % claims.length]?.metadata.name;
      if (name && !rig.storage.find('PersistentVolume', { name })) rig.provision(name, '1');
    },
  ],
  addVolume: [fc.option(zone), ({ rig }, zone) => rig.addVolume(`v${rig.storage.version}`, zone)],
  driverReturns: [(trial) => (trial.failures.clear(), trial.rig.driver.comeBack())],
  editObject: [
    index,
    (trial, at) =>
      trial.withObject(at, (id) => trial.rig.storage.patch('CSIStorageCapacity', id, { capacity: '999' })),
  ],
  deleteObject: [
    index,
    (trial, at) => trial.withObject(at, (id) => trial.rig.storage.delete('CSIStorageCapacity', id)),
  ],
  disownObject: [
    index,
    (trial, at) =>
      trial.withObject(at, (id) =>
        trial.rig.storage.patch('CSIStorageCapacity', id, { metadata: { labels: null } }),
      ),
  ],
  plantOurs: [className, zone, (trial, name, zone) => trial.plant(name, zone, OUR_LABELS)],
  plantForeign: [className, zone, (trial, name, zone) => trial.plant(name, zone, {})],
  outage: [
    index,
    fc.constantFrom('down', 429, 500),
    (trial, at, fault) => ((trial.replica(at).network.fault = fault), trial.replica(at).network.cut()),
  ],
  endOutage: [(trial) => trial.sidecars.forEach(({ network }) => (network.fault = undefined))],
  disturb: [
    index,
    fc.constantFrom('cut', 'silence', 'garble'),
    (trial, at, how) => trial.replica(at).network[how](),
  ],
  compact: [({ rig }) => rig.storage.compact()],
  restart: [index, fc.constantFrom('stop', 'kill'), (trial, at, how) => trial.restart(at, how)],
};

const SEQUENCES = {
  setUp: { replicas: fc.integer({ min: 1, max: 2 }), elect: fc.boolean(), reserve: fc.boolean() },
  steps: STEPS,
  waitsMs: [25, 25, 60, 300, 1500, 12_000],
};

describe('the model', () => {
  it(`predicts the objects after each of ${RUNS} random sequences of changes and faults`, async function () {
    this.timeout(0);
    await checkSequences(SEQUENCES, async (settings, steps) => {
      const trial = new Trial(settings);
      for (const [waitMs, step] of steps) {
        await trial.rig.clock.advance(waitMs);
        step(trial);
        trial.noteWanted();
      }
      STEPS.endOutage[0](trial);
      trial.failures.clear();
      if (!trial.rig.driver.isConnected) trial.rig.driver.comeBack();

      // Long enough for a silent watch, the longest back-off, a lease's expiry and a poll, one after another.
      await trial.rig.clock.advance(110_000);
      assert.deepEqual(trial.harms, []);
      assert.deepEqual(trial.rig.table(), trial.wanted());
      const writes = () => trial.sidecars.map(({ network }) => network.writes.length);
      const settled = writes();
      await trial.rig.clock.advance(30_000);
      assert.deepEqual(writes(), settled);
      await assertAllIsForgotten(trial.rig, trial.sidecars);
      for (const sidecar of trial.sidecars) sidecar.kill();
    });
  });
});
