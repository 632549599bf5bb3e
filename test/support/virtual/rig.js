// The whole publisher in one process and in virtual time. Here a time limit is exact, whatever the machine's load.
import assert from 'node:assert/strict';
import { Command } from 'commander';
import { Registry } from 'prom-client';
import { Emitter } from '../../../src/basics/emitter.ts';
import { declareSidecarFlags } from '../../../src/cli/flags.ts';
import { startPublisher } from '../../../src/publisher/wiring.ts';
import { settingsOf } from '../../../src/cli/sidecar-options.ts';
import { CallFailed } from '../../../src/csi/types.ts';
import { Api } from '../../../src/kube/client/api.ts';
import { registerEventMetrics } from '../../../src/telemetry/event-metrics.ts';
import { createLog } from '../../../src/basics/log.ts';
import * as build from '../objects.js';
import { SimulatedApi } from '../simulated/api.js';
import { VirtualClock } from './clock.js';
import { VirtualNetwork } from './network.js';

export const DRIVER = 'csi.example.com';
export const NAMESPACE = 'storage';
export const OUR_LABELS = { [build.DRIVER_LABEL]: DRIVER, [build.MANAGER_LABEL]: 'external-provisioner' };

export function parseSettings(args, env = { POD_NAMESPACE: NAMESPACE, POD_NAME: 'pod', NODE_NAME: 'node' }) {
  const command = new Command().exitOverride().configureOutput({ writeErr() {} });
  const flags = declareSidecarFlags(command);
  command.parse(args, { from: 'user' });
  return settingsOf(flags, env);
}

export class Rig {
  /** Each has pair, at and answer. */
  calls = [];
  callMs = 1;
  /** Takes a pair such as `fast/zone-1`, and returns bytes, amounts or the name of a gRPC code. */
  answer = () => 1024n;
  driver = this.addDriver();
  /** Wraps the server's handling of each request. */
  serving = (_, serve) => serve();

  constructor(seed) {
    this.clock = new VirtualClock(seed);
    this.api = new SimulatedApi(this.clock);
    this.storage = this.api.storage;
  }

  /**
   * The driver behind one socket. Every sidecar shares `rig.driver`, unless it is given another.
   * A test may give it a `getCapacity` of its own, in place of `rig.answer`.
   */
  addDriver() {
    const driver = {
      isConnected: true,
      lost: new Emitter(),
      returned: new Emitter(),
      leave: () => ((driver.isConnected = false), driver.lost.emit()),
      comeBack: () => ((driver.isConnected = true), driver.returned.emit()),
    };
    return driver;
  }

  addNode(name, zone = name) {
    this.storage.create('Node', build.node(name, { zone }));
    this.storage.create('CSINode', { metadata: { name }, spec: build.registration(DRIVER, name, ['zone']) });
  }

  /** Nodes n0, n1 and so on, each in its own zone, and the class `fast`. */
  fill(nodes) {
    for (let index = 0; index < nodes; index++) this.addNode(`n${index}`);
    this.addClass('fast');
    return this;
  }

  addClass(name, pool = name) {
    this.storage.create('StorageClass', build.storageClass(name, DRIVER, { parameters: { pool } }));
  }

  /** A workload of each kind, each owned by the one before, and the sidecar's pod at the end. */
  addOwnerChain(...kinds) {
    const create = (kind, object) =>
      this.storage.create(kind, { ...object, metadata: { ...object.metadata, namespace: NAMESPACE } });
    const owner = kinds.reduce((above, kind) => create(kind, build.workload('driver', above)), undefined);
    create('Pod', build.pod('pod', { owner }));
  }

  /** Takes `headroom` and `pool`; null removes one. */
  annotate(name, settings) {
    const annotations = Object.fromEntries(
      Object.entries(settings).map(([key, value]) => [`csi-capacity/${key}`, value]),
    );
    this.storage.patch('StorageClass', { name }, { metadata: { annotations } });
  }

  /** If there is a claim of this name, the volume is its. */
  addVolume(name, zone) {
    const uid = this.storage.find('PersistentVolumeClaim', { namespace: NAMESPACE, name })?.metadata.uid;
    this.storage.create(
      'PersistentVolume',
      build.volume(name, DRIVER, '1Gi', zone && { zone }, uid && { claimRef: { uid } }),
    );
  }

  addClaim(name, size, node = 'n0', className = 'fast') {
    const claim = build.claim(name, className, size, node);
    claim.metadata.annotations['volume.kubernetes.io/storage-provisioner'] = DRIVER;
    this.storage.create('PersistentVolumeClaim', {
      ...claim,
      metadata: { ...claim.metadata, namespace: NAMESPACE },
    });
  }

  /** Makes the claim's volume, and binds the two. */
  provision(name, zone = 'n0') {
    this.addVolume(name, zone);
    this.storage.patch(
      'PersistentVolumeClaim',
      { namespace: NAMESPACE, name },
      { spec: { volumeName: name } },
    );
  }

  removeClaim(name) {
    this.storage.delete('PersistentVolumeClaim', { namespace: NAMESPACE, name });
  }

  /** From pair to capacity. Duplicates are joined by `and`. */
  table() {
    const table = {};
    for (const object of this.storage.list('CSIStorageCapacity').filter(isOurs)) {
      const pair = pairOf(object);
      table[pair] = pair in table ? `${table[pair]} and ${object.capacity}` : object.capacity;
    }
    return table;
  }

  /** Returns a list of all that the pair shows from now on, such as `10Gi`, `10Gi max 1Gi` or `none`. */
  record(pair) {
    const shown = [];
    const look = () => {
      const object = this.storage.list('CSIStorageCapacity').find((one) => pairOf(one) === pair);
      const amounts = [object?.capacity ?? 'none', object?.maximumVolumeSize ?? []].flat().join(' max ');
      if (amounts !== shown.at(-1)) shown.push(amounts);
    };
    look();
    this.storage.listeners.add(look);
    return shown;
  }

  start(...args) {
    return this.startBeside(this.driver, ...args);
  }

  startBeside(driver, ...args) {
    const settings = parseSettings(['--enable-capacity', '--capacity-ownerref-level=-1', ...args]);
    const provisioner = args.find((arg) => arg.startsWith('--provisioner='))?.split('=')[1];
    const stop = new AbortController();
    const network = new VirtualNetwork(this.api, this.clock, (request, serve) =>
      this.serving(request, serve),
    );
    const sidecar = { network, driver, log: [], state: {}, stop: () => stop.abort() };
    sidecar.kill = () => {
      network.send = () => new Promise(() => {});
      stop.abort();
    };
    void startPublisher(settings, {
      api: new Api(network),
      driver: Object.assign(Object.create(driver), {
        getCapacity: (question) =>
          driver.isConnected
            ? (driver.getCapacity?.(question) ?? this.#getCapacity(question, settings.timeoutMs))
            : Promise.reject(new CallFailed('Unavailable', 'the driver is away')),
      }),
      driverInfo: { name: DRIVER, hasTopology: true, nodeTopology: { zone: 'here' } },
      clock: this.clock,
      log: createLog('text', 0, (line) => sidecar.log.push(line)),
      observers: registerEventMetrics(new Registry(), () => DRIVER),
      ...(provisioner && { driver: undefined, driverInfo: { name: provisioner, isDeclared: true } }),
      state: sidecar.state,
      signal: stop.signal,
    });
    return sidecar;
  }

  async #getCapacity({ parameters, accessibleTopology }, timeoutMs) {
    const pair = `${parameters.pool}/${accessibleTopology?.segments.zone}`;
    const answer = this.answer(pair);
    this.calls.push({ pair, at: this.clock.now(), answer });
    await this.clock.sleep(answer === 'DeadlineExceeded' ? timeoutMs : this.callMs);
    if (typeof answer === 'string') throw new CallFailed(answer, 'failed on purpose');
    return typeof answer === 'bigint' ? { capacity: answer, maximumVolumeSize: undefined } : answer;
  }
}

/** In local mode, the manager's name ends in that of the node. */
export const isOurs = ({ metadata: { labels } }) =>
  labels?.[build.DRIVER_LABEL] === DRIVER &&
  /^external-provisioner(-node)?$/.test(labels[build.MANAGER_LABEL]);
export const pairOf = (object) => `${object.storageClassName}/${object.nodeTopology.matchLabels?.zone}`;

/** A rig whose sidecar has published for so many nodes, with the record of its calls cleared. */
export async function running(nodes, ...args) {
  const rig = new Rig().fill(nodes);
  const sidecar = rig.start(...args);
  await rig.clock.advance(5000);
  assert.equal(Object.keys(rig.table()).length, nodes);
  rig.calls = [];
  return { rig, sidecar, clock: rig.clock };
}
