// A CSI driver on a real gRPC server, whose answers a test sets.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

export const { status: GRPC } = grpc;

/** @typedef {{ parameters?: Record<string, string>, accessibleTopology?: { segments?: Record<string, string> } }} CapacityRequest */
/** @typedef {{ service: Record<string, grpc.MethodDefinition<CapacityRequest, object>> }} Service */
/** @typedef {(request: CapacityRequest, options: grpc.CallOptions, done: (error: Error | null) => void) => void} Call */
/** @typedef {new (address: string, credentials: grpc.ChannelCredentials) => grpc.Client & { GetCapacity: Call }} Controller */
/** @type {{ Identity: Service, Node: Service, Controller: Service & Controller }} */
export const CSI = grpc.loadPackageDefinition(
  loadSync(join(import.meta.dirname, '../../src/csi/csi.proto'), { longs: String, enums: String }),
).csi.v1;
export const GI = 2n ** 30n;

export function grpcError(code, details = 'failed on purpose') {
  return Object.assign(new Error(details), { code, details });
}

export const hang = () => new Promise(() => {});

export class TestDriver {
  ready = true;
  hasTopology = true;
  hasGetCapacity = true;
  nodeTopology = undefined;
  /** The GetCapacity calls. Each has parameters and segments. */
  calls = [];
  /**
   * It returns bytes or { capacity, max }, or throws. It may be async.
   * @type {(call: { pair: string, parameters: object, segments?: object }) => unknown}
   */
  answer = () => 10n * GI;
  probe = () => ({ ready: this.ready === undefined ? undefined : { value: this.ready } });

  /** `address` is a socket's path, or host:port. */
  constructor(name, address) {
    this.name = name;
    this.address = address;
  }

  async start() {
    const isSocket = this.address.startsWith('/');
    if (isSocket) rmSync(this.address, { force: true });
    const server = (this.server = new grpc.Server());
    const serve = (service, methods) => {
      const handlers = Object.entries(methods).map(([name, method]) => [
        name,
        ({ request }, reply) =>
          Promise.resolve(request)
            .then(method)
            .then((answer) => reply(null, answer), reply),
      ]);
      server.addService(service.service, Object.fromEntries(handlers));
    };
    serve(CSI.Identity, {
      Probe: () => this.probe(),
      GetPluginInfo: () => ({ name: this.name, vendorVersion: '1' }),
      GetPluginCapabilities: () => ({
        capabilities: [
          'CONTROLLER_SERVICE',
          ...(this.hasTopology ? ['VOLUME_ACCESSIBILITY_CONSTRAINTS'] : []),
        ].map((type) => ({ service: { type } })),
      }),
    });
    serve(CSI.Controller, {
      // 1 is CREATE_DELETE_VOLUME, which csi.proto leaves out.
      ControllerGetCapabilities: () => ({
        capabilities: [1, ...(this.hasGetCapacity ? ['GET_CAPACITY'] : [])].map((type) => ({
          rpc: { type },
        })),
      }),
      GetCapacity: (request) => this.#getCapacity(request),
    });
    serve(CSI.Node, {
      NodeGetInfo: () => ({
        nodeId: 'node',
        accessibleTopology: this.nodeTopology && { segments: this.nodeTopology },
      }),
    });

    const port = await promisify(server.bindAsync).call(
      server,
      isSocket ? `unix://${this.address}` : this.address,
      grpc.ServerCredentials.createInsecure(),
    );
    if (!isSocket) this.address = this.address.replace(/\d+$/, port);
    return this;
  }

  stop() {
    this.server?.forceShutdown();
  }

  async #getCapacity({ parameters = {}, accessibleTopology }) {
    const segments = accessibleTopology?.segments;
    // Tests name a pair by its class's `pool` parameter and its segment's values.
    const pair = `${parameters.pool}/${valuesOf(segments)}`;
    const call = { pair, parameters, segments };
    this.calls.push(call);
    const answer = await this.answer(call);
    const { capacity, max } = typeof answer === 'bigint' ? { capacity: answer } : answer;
    return {
      availableCapacity: String(capacity),
      maximumVolumeSize: max === undefined ? undefined : { value: String(max) },
    };
  }

  callsFor(pair) {
    return this.calls.filter((call) => call.pair === pair).length;
  }
}

/** In the order of their keys. */
export function valuesOf(labels = {}) {
  return Object.keys(labels)
    .sort()
    .map((key) => labels[key])
    .join(',');
}
