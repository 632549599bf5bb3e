// A cloud of node pools whose machines have local disks, and the real cluster autoscaler to drive it.
import assert from 'node:assert/strict';
import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { freePort } from '../net.js';
import { Program } from '../program.js';
import { eventually } from '../wait.js';

export const POOL_LABEL = 'example.com/pool';

const RESOURCES = { cpu: '8', memory: '32Gi', pods: '110' };
const { CloudProvider } = grpc.loadPackageDefinition(loadSync(join(import.meta.dirname, 'cloud.proto')))
  .clusterautoscaler.cloudprovider.v1.externalgrpc;

export class Cloud {
  /** The pool of each machine that the autoscaler has asked for, and of each that it has removed. */
  added = [];
  removed = [];
  /** From the short name of a node to its pool. */
  #machines = new Map();
  #count = 0;
  #stop = new AbortController();

  /**
   * A new machine is a Ready node after `bootMs`, and its driver registers `driverMs` later. Until then it has the
   * `startupTaints`. The first `failures` requests to grow a pool fail.
   * @param {Record<string, { disk: string, min?: number, max?: number, taints?: object[], failures?: number }>} pools
   */
  constructor(world, disks, pools, { bootMs = 8000, driverMs = 0, startupTaints } = {}) {
    Object.assign(this, { world, disks, pools, bootMs, driverMs, startupTaints });
    setMaxListeners(0, this.#stop.signal);
    world.defer(() => this.#stop.abort());
  }

  /** Returns the short name of the node. */
  async addMachine(pool, { bootMs = 0, driverMs = 0, startupTaints = [] } = {}) {
    const { world } = this;
    const { signal } = this.#stop;
    const short = `${pool}-${this.#count++}`;
    const name = world.name(short);
    const { taints = [] } = this.pools[pool];
    this.#machines.set(short, pool);
    await sleep(bootMs, undefined, { signal });
    // The autoscaler copies only a node that has been Ready for a while.
    const ready = { type: 'Ready', status: 'True', lastTransitionTime: new Date(Date.now() - 600_000) };
    await world.create('Node', {
      metadata: { name, labels: this.#labelsOf(pool, name) },
      spec: { providerID: short, taints: [...taints, ...startupTaints] },
      status: { capacity: RESOURCES, allocatable: RESOURCES, conditions: [ready] },
    });
    await sleep(driverMs, undefined, { signal });
    if (startupTaints.length > 0) await world.client.patch('Node', name, { spec: { taints } });
    this.disks.add(short, this.pools[pool].disk);
    await world.relabel(short, { node: short });
    await world.register(short, ['node']);
    return short;
  }

  /** Kubernetes deletes the pods of a node that is gone, also those that have ended. */
  async removeMachine(short) {
    const { world } = this;
    this.removed.push(this.#machines.get(short));
    this.#machines.delete(short);
    await world.remove('Node', short);
    for (const { metadata, spec } of await world.client.list('Pod'))
      if (spec.nodeName === world.name(short))
        await world.client.delete('Pod', metadata.name, { gracePeriodSeconds: 0 });
  }

  /** Starts the autoscaler, with its times shortened. Returns what waits until it has looked so many more times. */
  async startAutoscaler(binary, moreFlags) {
    const { world } = this;
    const address = `127.0.0.1:${await freePort()}`;
    const flags = {
      'cloud-provider': 'externalgrpc',
      'cloud-config': world.writeFile('cloud.json', JSON.stringify({ address: await this.#serve() })),
      kubeconfig: world.access.kubeconfig,
      namespace: world.namespace,
      address,
      'leader-elect': false,
      'kube-client-qps': 200,
      'kube-client-burst': 200,
      'scan-interval': '2s',
      'scale-down-unneeded-time': '25s',
      'scale-down-delay-after-add': '10s',
      'unremovable-node-recheck-timeout': '5s',
      'node-delete-delay-after-taint': '1s',
      ...moreFlags,
    };
    const autoscaler = new Program([
      binary,
      ...Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
    ]);
    world.defer(() => autoscaler.stop('SIGKILL'));
    const loops = async () => {
      assert.ok(autoscaler.isRunning, autoscaler.stderr.slice(-2000));
      const metrics = await (await fetch(`http://${address}/metrics`)).text();
      return Number(/function_duration_seconds_count\{function="main"\} (\d+)/.exec(metrics)[1]);
    };
    await eventually(loops, { everyMs: 500 });
    return async (times) => {
      const goal = (await loops()) + times;
      await eventually(async () => (await loops()) >= goal, { everyMs: 1000, patienceMs: 180_000 });
    };
  }

  #labelsOf(pool, name) {
    return { [POOL_LABEL]: pool, 'kubernetes.io/hostname': name, scenario: this.world.id };
  }

  async #serve() {
    const machinesOf = (pool) => [...this.#machines].flatMap(([id, its]) => (its === pool ? { id } : []));
    const groupOf = (id) => id && { id, min: this.pools[id].min ?? 0, max: this.pools[id].max ?? 30 };
    const amounts = Object.fromEntries(Object.entries(RESOURCES).map(([name, text]) => [name, { text }]));
    const methods = {
      Refresh() {},
      GPULabel() {},
      GetAvailableGPUTypes() {},
      NodeGroups: () => ({ groups: Object.keys(this.pools).map(groupOf) }),
      NodeGroupForNode: ({ machine }) => ({ group: groupOf(this.#machines.get(machine.id)) }),
      NodeGroupTargetSize: ({ id }) => ({ size: machinesOf(id).length }),
      NodeGroupNodes: ({ id }) => ({ instances: machinesOf(id) }),
      NodeGroupTemplateNodeInfo: ({ id }) => ({
        node: {
          metadata: { name: 'template', labels: this.#labelsOf(id, 'template') },
          spec: { taints: this.pools[id].taints },
          status: {
            capacity: amounts,
            allocatable: amounts,
            conditions: [{ type: 'Ready', status: 'True' }],
          },
        },
      }),
      NodeGroupIncreaseSize: ({ id, delta }) => {
        if (this.pools[id].failures-- > 0) throw new Error('the cloud is out of machines');
        for (let count = 0; count < delta; count++) {
          this.added.push(id);
          this.addMachine(id, this).catch((error) => {
            if (!this.#stop.signal.aborted) throw error;
          });
        }
      },
      NodeGroupDeleteNodes: async ({ machines }) => {
        for (const { id } of machines) await this.removeMachine(id);
      },
    };
    const server = new grpc.Server();
    const handlers = Object.entries(methods).map(([name, method]) => [
      name,
      ({ request }, reply) =>
        Promise.resolve(request)
          .then(method)
          .then((answer) => reply(null, answer ?? {}), reply),
    ]);
    server.addService(CloudProvider.service, Object.fromEntries(handlers));
    this.world.defer(() => server.forceShutdown());
    const bind = promisify(server.bindAsync).bind(server);
    return `127.0.0.1:${await bind('127.0.0.1:0', grpc.ServerCredentials.createInsecure())}`;
  }
}
