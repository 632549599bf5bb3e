// One scenario's share of a cluster: its own driver, namespace and name prefix, and the programs that it starts.
// Methods take short names. Nodes, classes and volumes get the prefix, and topology keys the driver's name.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, kubeconfigOf } from './client.js';
import { TestDriver, valuesOf } from './driver.js';
import { Front } from './front.js';
import * as build from './objects.js';
import { BUNDLE, run, Sidecar } from './program.js';
import { eventually } from './wait.js';

/** @typedef {import('./program.js').SpawnOptions & { command?: string[] }} Launch */

export class World {
  /** @type {string} */ namespace;
  /** @type {string} */ folder;
  /** @type {Client} */ client;
  /** @type {TestDriver} */ driver;
  /** @type {Front} */ front;
  /** @type {string} */ kubeconfig;
  /** @type {Sidecar[]} */
  programs = [];
  #cleanUps = [];

  static async create(access, id = `t${randomBytes(4).toString('hex')}`) {
    const world = new World();
    world.id = world.namespace = id;
    world.access = access;
    world.folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
    world.client = new Client(access, world.namespace);
    world.driver = await new TestDriver(`${id}.csi.example.com`, join(world.folder, 'csi.sock')).start();
    world.front = await world.addFront();
    world.kubeconfig = world.kubeconfigFor(world.front);
    await world.client.create('Namespace', { metadata: { name: world.namespace } });
    return world;
  }

  name(short) {
    return `${this.id}-${short}`;
  }

  key(short) {
    return `${this.driver.name}/${short}`;
  }

  labels(topology) {
    return Object.fromEntries(Object.entries(topology).map(([key, value]) => [this.key(key), value]));
  }

  defer(cleanUp) {
    this.#cleanUps.unshift(cleanUp);
  }

  writeFile(name, content, options) {
    const path = join(this.folder, name);
    writeFileSync(path, content, options);
    return path;
  }

  async addFront() {
    const front = await Front.start(this.access);
    this.defer(() => front.stop());
    return front;
  }

  kubeconfigFor(front, { cluster, user = { token: front.token } } = {}) {
    const trust = cluster?.['certificate-authority']
      ? {}
      : { 'certificate-authority-data': btoa(front.certificate.cert) };
    const config = kubeconfigOf({ server: front.url, ...trust, ...cluster }, user, this.namespace);
    return this.writeFile(`kubeconfig-${randomBytes(3).toString('hex')}`, JSON.stringify(config));
  }

  /** Creates an object that is deleted when the scenario ends, so that it does not weigh on the next ones. */
  async create(kind, object) {
    const created = await this.client.create(kind, object);
    if (this.access.token)
      this.defer(() =>
        this.client.delete(kind, created.metadata.name, { gracePeriodSeconds: 0 }).catch(() => {}),
      );
    return created;
  }

  /** `keys` are those that the driver registers; with null it registers nothing. */
  async addNode(short, topology = { node: short }, keys = Object.keys(topology)) {
    const name = this.name(short);
    const node = await this.create('Node', build.node(name, { ...this.labels(topology), scenario: this.id }));
    if (keys) await this.register(short, keys);
    return node;
  }

  async addNodes(...shorts) {
    for (const short of shorts) await this.addNode(short);
  }

  async register(short, keys) {
    const name = this.name(short);
    const spec = build.registration(
      this.driver.name,
      name,
      keys.map((key) => this.key(key)),
    );
    if (await this.client.exists('CSINode', name)) await this.client.patch('CSINode', name, { spec });
    else await this.create('CSINode', { metadata: { name }, spec });
  }

  unregister(short) {
    return this.client.patch('CSINode', this.name(short), { spec: { drivers: [] } });
  }

  relabel(short, topology) {
    return this.client.patch('Node', this.name(short), { metadata: { labels: this.labels(topology) } });
  }

  remove(kind, short) {
    return this.client.delete(kind, this.name(short));
  }

  addClass(short, fields) {
    return this.create(
      'StorageClass',
      build.storageClass(this.name(short), this.driver.name, { parameters: { pool: short }, ...fields }),
    );
  }

  addCsiDriver(storageCapacity = true) {
    return this.create('CSIDriver', { metadata: { name: this.driver.name }, spec: { storageCapacity } });
  }

  /** @type {(short: string, topology?: object, fields?: object) => Promise<object>} */
  addVolume(short, topology, { size = '1Gi', driver = this.driver.name, ...spec } = {}) {
    return this.create(
      'PersistentVolume',
      build.volume(this.name(short), driver, size, topology && this.labels(topology), spec),
    );
  }

  addClaim(name, classShort, size, nodeShort) {
    return this.create(
      'PersistentVolumeClaim',
      build.claim(name, this.name(classShort), size, nodeShort && this.name(nodeShort)),
    );
  }

  selectNode(claimName, nodeShort) {
    const annotations = { [build.SELECTED_NODE]: nodeShort ? this.name(nodeShort) : null };
    return this.client.patch('PersistentVolumeClaim', claimName, { metadata: { annotations } });
  }

  /** A pod that a scheduler would place only on this scenario's nodes. */
  addPod(name, options) {
    return this.create('Pod', build.pod(name, { nodeSelector: { scenario: this.id }, ...options }));
  }

  /** Creates a workload of each kind, each owned by the one before, and a pod at the end. Returns them all. */
  async addChain(podName, ...kinds) {
    const chain = [];
    for (const kind of kinds)
      chain.push(await this.create(kind, build.workload(this.name(podName), chain.at(-1))));
    return [...chain, await this.addPod(podName, { owner: chain.at(-1), schedulerName: 'none' })];
  }

  /** An object as the Go sidecar would have left it. */
  addObject(name, classShort, topology, capacity, { metadata, ...fields } = {}) {
    const labels = { [build.DRIVER_LABEL]: this.driver.name, [build.MANAGER_LABEL]: 'external-provisioner' };
    return this.client.create('CSIStorageCapacity', {
      metadata: { name, labels, ...metadata },
      storageClassName: this.name(classShort),
      nodeTopology: topology && { matchLabels: this.labels(topology) },
      capacity,
      ...fields,
    });
  }

  /** Starts the program with exactly these arguments. */
  launch(args, { env, command = [process.execPath, BUNDLE], ...options } = {}) {
    const sidecar = new Sidecar([...command, ...args], {
      env: { POD_NAMESPACE: this.namespace, ...env },
      ...options,
    });
    this.programs.push(sidecar);
    return sidecar;
  }

  /** Starts the sidecar: central, with no owner and no poll in sight, unless `args` say otherwise. */
  start(args = [], options) {
    const defaults = [
      '--capacity-controller-deployment-mode=central',
      `--csi-address=${this.driver.address}`,
      `--kubeconfig=${this.kubeconfig}`,
      '--capacity-ownerref-level=-1',
      '--capacity-poll-interval=8760h',
      '--retry-interval-start=50ms',
      '--http-endpoint=127.0.0.1:0',
    ];
    return this.launch([...defaults, ...args], options);
  }

  startLocal(node, args = [], env) {
    this.driver.nodeTopology = this.labels({ node });
    return this.start(['--capacity-controller-deployment-mode=local', ...args], {
      env: { NODE_NAME: this.name(node), ...env },
    });
  }

  /**
   * Runs a subcommand to its end.
   * @param {import('./program.js').SpawnOptions} [options]
   */
  inspect(args, { env, ...options } = {}) {
    return run([process.execPath, BUNDLE, ...args], {
      env: { KUBECONFIG: this.kubeconfig, ...env },
      ...options,
    });
  }

  /** Each has `pair`, such as `fast/zone-a`. */
  async objects() {
    const objects = await this.client.list('CSIStorageCapacity');
    const pairOf = (object) =>
      `${object.storageClassName.replace(`${this.id}-`, '')}/${valuesOf(object.nodeTopology?.matchLabels)}`;
    return objects.map((object) => ({ ...object, pair: pairOf(object) }));
  }

  async object(pair) {
    return (await this.objects()).find((object) => object.pair === pair);
  }

  /** From pair to `10Gi`, or `10Gi max 1Gi`. Duplicates are joined by `and`. */
  async table() {
    const table = {};
    for (const { pair, capacity, maximumVolumeSize } of await this.objects()) {
      const amounts = maximumVolumeSize === undefined ? capacity : `${capacity} max ${maximumVolumeSize}`;
      table[pair] = pair in table ? `${table[pair]} and ${amounts}` : amounts;
    }
    return table;
  }

  expect(table) {
    return eventually(async () => assert.deepEqual(await this.table(), table));
  }

  expectOwner(pair, owner) {
    return eventually(async () =>
      assert.deepEqual(
        (await this.object(pair)).metadata.ownerReferences,
        owner && [build.referenceTo(owner)],
      ),
    );
  }

  /** The usual start: nodes that are each a segment, the class `fast`, and a sidecar that has published for them. */
  async publish(nodes, args, options) {
    await this.addNodes(...nodes);
    await this.addClass('fast');
    const sidecar = this.start(args, options);
    await this.expectFast(Object.fromEntries(nodes.map((node) => [node, '10Gi'])));
    return sidecar;
  }

  /** Like `expect`, for a table of only the class `fast`, by segment. */
  expectFast(bySegment) {
    return this.expect(
      Object.fromEntries(Object.entries(bySegment).map(([segment, amounts]) => [`fast/${segment}`, amounts])),
    );
  }

  /** Waits until the pair has been asked for so many more times. It gives a wrong write its chance to happen. */
  polled(pair, times = 3) {
    const goal = this.driver.callsFor(pair) + times;
    return eventually(() => this.driver.callsFor(pair) >= goal);
  }

  watching(...resources) {
    return eventually(() => resources.every((resource) => this.front.watches(resource).length > 0));
  }

  async destroy() {
    await Promise.all(this.programs.map((program) => program.discard()));
    this.driver.stop();
    for (const cleanUp of this.#cleanUps) await cleanUp();
    this.client.close();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
