// A real control plane that is filled with nodes and classes, and the means to start a contestant in it.
import { EventEmitter, on } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Client } from '../test/support/client.js';
import { startControlPlane } from '../test/support/control-plane/start.js';
import { pathOf } from '../test/support/kinds.js';
import { freePort } from '../test/support/net.js';
import * as build from '../test/support/objects.js';
import { BUNDLE, Sidecar } from '../test/support/program.js';
import { BenchDriver } from './driver.js';
import { kubeletNode } from './kubelet-node.js';
import { inParallel, progress, range } from './tools.js';

export const NAMESPACE = 'default';
export const TOPOLOGY_KEY = 'bench.csi.example.com/node';
export const nodeName = (index) => `node-${index}`;

const PATIENCE_MS = 20 * 60_000;

export class Arena {
  /** How many capacity objects have been ADDED, MODIFIED and DELETED. */
  seen = { ADDED: 0, MODIFIED: 0, DELETED: 0 };
  #events = new EventEmitter().setMaxListeners(0);
  #joined = 0;

  static async create({ nodes, classes, pollSeconds }) {
    const arena = Object.assign(new Arena(), { nodes, classes, pollSeconds, pairs: nodes * classes });
    arena.controlPlane = await startControlPlane({ controllers: false });
    arena.folder = mkdtempSync(join(tmpdir(), 'csi-capacity-bench-'));
    arena.client = new Client(arena.controlPlane.access, NAMESPACE);
    arena.driver = await new BenchDriver().start(join(arena.folder, 'csi.sock'));
    await arena.#fill();
    return arena;
  }

  async #fill() {
    const { client, driver } = this;
    progress(`filling the cluster with ${this.nodes} nodes and ${this.classes} classes`);
    await inParallel(range(this.nodes).map(nodeName), async (name) => {
      await client.create('Node', kubeletNode(name, TOPOLOGY_KEY));
      await this.#register(name);
    });
    for (const index of range(this.classes)) {
      await client.create(
        'StorageClass',
        build.storageClass(`class-${index}`, driver.name, { parameters: { pool: `pool-${index}` } }),
      );
    }
    await client.create('CSIDriver', { metadata: { name: driver.name }, spec: { storageCapacity: true } });
    this.owner = await client.create('StatefulSet', build.workload('driver'));
    await client.create('Pod', build.pod('driver-0', { owner: this.owner }));
    this.nodeBytes = JSON.stringify(await client.get('Node', nodeName(0))).length;

    // One watch serves every contestant alike. Its lines are not parsed, to keep it cheap.
    const path = `${pathOf('CSIStorageCapacity')}?watch=true&timeoutSeconds=86400`;
    const stream = await client.open('GET', path, {
      accept: 'application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1',
    });
    createInterface(stream)
      .on('error', () => {})
      .on('line', (line) => {
        this.seen[line.slice(9, line.indexOf('"', 9))]++;
        this.#events.emit('line', line);
      });
  }

  get objects() {
    return this.seen.ADDED - this.seen.DELETED;
  }

  get writes() {
    return this.seen.ADDED + this.seen.MODIFIED + this.seen.DELETED;
  }

  /** Resolves with the first event of a capacity object after which `isDone(line)` holds. */
  async until(isDone) {
    for await (const [line] of on(this.#events, 'line', { signal: AbortSignal.timeout(PATIENCE_MS) }))
      if (isDone(line)) return;
  }

  async untilObjects(count) {
    if (this.objects !== count) await this.until(() => this.objects === count);
  }

  async deleteObjects() {
    await inParallel(await this.client.list('CSIStorageCapacity'), ({ metadata }) =>
      this.client.delete('CSIStorageCapacity', metadata.name),
    );
    await this.untilObjects(0);
  }

  /** Adds a node, and removes it again. Returns the time from sending its CSINode until its objects exist. */
  async joinMs() {
    const name = `joiner-${this.#joined++}`;
    await this.client.create('Node', kubeletNode(name, TOPOLOGY_KEY));
    const start = performance.now();
    await Promise.all([this.untilObjects(this.pairs + this.classes), this.#register(name)]);
    const ms = performance.now() - start;
    for (const kind of ['Node', 'CSINode']) await this.client.delete(kind, name);
    await this.untilObjects(this.pairs);
    return ms;
  }

  addVolume(name, node, driver = this.driver.name, spec = {}) {
    return this.client.create(
      'PersistentVolume',
      build.volume(name, driver, '1Gi', { [TOPOLOGY_KEY]: node }, spec),
    );
  }

  /** Starts the product or, given its path, csi-provisioner. Both get the same arguments. */
  async start(args = [], path = BUNDLE) {
    const endpoint = `127.0.0.1:${await freePort()}`;
    const common = [
      '--enable-capacity',
      `--csi-address=${this.driver.address}`,
      `--kubeconfig=${this.controlPlane.access.kubeconfig}`,
      '--capacity-threads=16',
      '--kube-api-capacity-qps=-1',
      `--capacity-poll-interval=${this.pollSeconds}s`,
      `--http-endpoint=${endpoint}`,
    ];
    const env = { NAMESPACE, POD_NAME: 'driver-0', NODE_OPTIONS: process.env.BENCH_NODE_OPTIONS };
    const program = new Sidecar([path, ...common, ...args], { env });
    program.fetch = (route) => fetch(`http://${endpoint}${route}`);
    void program.exited.then((status) => {
      if (program.child.killed) return;
      throw new Error(`${path} ended with ${status}:\n${program.stderr.slice(-2000)}`);
    });
    return program;
  }

  #register(name) {
    return this.client.create('CSINode', {
      metadata: { name },
      spec: build.registration(this.driver.name, name, [TOPOLOGY_KEY]),
    });
  }

  async destroy() {
    this.client.close();
    this.driver.stop();
    await this.controlPlane.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
