// The types of what the benchmark and the demo, which are TypeScript, use from this folder.

declare module '*/support/client.js' {
  import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';

  export interface Access {
    server: string;
    ca?: string;
    token?: string;
  }
  export interface Stored {
    apiVersion: string;
    kind: string;
    metadata: { name: string; namespace?: string; uid: string };
  }
  export class Client {
    constructor(access: Access, namespace?: string);
    open(
      method: string,
      path: string,
      headers?: OutgoingHttpHeaders,
      body?: string,
    ): Promise<IncomingMessage>;
    create(kind: string, object: object): Promise<Stored>;
    get(kind: string, name: string): Promise<Stored>;
    delete(kind: string, name: string): Promise<unknown>;
    close(): void;
  }
  export function directKubeconfig(access: Access, namespace?: string): object;
}

declare module '*/support/control-plane/binaries.js' {
  export function binary(name: string): string;
}

declare module '*/support/control-plane/start.js' {
  import type { Access } from '*/support/client.js';
  import type { Program } from '*/support/program.js';

  export function startControlPlane(options?: {
    controllers?: boolean;
    apiServerFlags?: Record<string, string | number>;
  }): Promise<{ access: Access; programs: { 'kube-apiserver': Program }; stop: () => Promise<void> }>;
}

declare module '*/support/driver.js' {
  import type { CallOptions, ChannelCredentials, Client, MethodDefinition } from '@grpc/grpc-js';

  export interface CapacityRequest {
    parameters?: Record<string, string>;
    accessibleTopology?: { segments?: Record<string, string> };
  }
  interface ControllerClient extends Client {
    GetCapacity(request: CapacityRequest, options: CallOptions, done: (error: Error | null) => void): void;
  }
  /** Only GetCapacity's request has fields. */
  type Service = Record<string, MethodDefinition<CapacityRequest, object>>;
  export const CSI: Record<'Identity' | 'Controller' | 'Node', { service: Service }> & {
    Controller: new (address: string, credentials: ChannelCredentials) => ControllerClient;
  };
  export const GI: bigint;
}

declare module '*/support/gate.js' {
  import type { Client, Stored } from '*/support/client.js';
  import type { Sidecar } from '*/support/program.js';
  import type { Launch, World } from '*/support/world.js';

  export function installGate(
    world: World,
  ): Promise<{ port: number; start: (options?: Launch) => Promise<Sidecar> }>;
  export function webhookClient(world: World, port: number): Promise<Client>;
  export function reviewOf(claim: Stored, node: string): object;
}

declare module '*/support/kinds.js' {
  export function pathOf(kind: string, place?: { namespace?: string; name?: string }): string;
}

declare module '*/support/net.js' {
  import type { Server } from 'node:net';

  export function listen(server: Server): Promise<number>;
  export function freePort(): Promise<number>;
}

declare module '*/support/node-24.js' {
  export function node24(): string;
}

declare module '*/support/objects.js' {
  import type { Stored } from '*/support/client.js';

  interface Draft {
    metadata: object;
    spec: object;
  }
  export const DRIVER_LABEL: string;
  export const MANAGER_LABEL: string;
  export function registration(driver: string, node: string, topologyKeys: string[]): object;
  export function storageClass(name: string, provisioner: string, fields?: object): object;
  export function volume(name: string, driver: string, size: string, labels?: object, spec?: object): Draft;
  export function claim(name: string, className: string, size: string, selectedNode?: string): Draft;
  export function pod(name: string, fields?: { owner?: Stored; claims?: string[] }): Draft;
  export function workload(name: string): Draft;
  export function referenceTo(owner: Stored): object;
}

declare module '*/support/placement.js' {
  import type { Stored } from '*/support/client.js';
  import type { World } from '*/support/world.js';

  export interface Disks {
    refused: string[];
    volumes: Map<string, { claim: string; node: string }>;
  }
  export function nodesOf(prefix: string, count: number, size: string): Record<string, string>;
  export function setUpStorage(world: World, sizes: Record<string, string>): Promise<Disks>;
  export function addPodWithClaims(world: World, name: string, sizes: string[]): Promise<Stored>;
  export function placedPods(world: World): Promise<Record<string, string>>;
  export function allPlaced(world: World, count: number): Promise<Record<string, string>>;
  export function conditionOf(world: World, pod: string, pattern: RegExp): Promise<string>;
}

declare module '*/support/program.js' {
  import type { ChildProcess, SpawnOptions } from 'node:child_process';

  export const ROOT: string;
  export const BUNDLE: string;
  export class Program {
    constructor(command: string[], options?: SpawnOptions);
    readonly child: ChildProcess;
    readonly stderr: string;
    readonly exited: Promise<number | NodeJS.Signals>;
    logged(pattern: RegExp): Promise<RegExpExecArray>;
    stop(signal?: NodeJS.Signals): Promise<number | NodeJS.Signals>;
  }
  export class Sidecar extends Program {
    fetch(path: string): Promise<Response>;
    metrics(): Promise<Record<string, number>>;
  }
  export function run(
    command: string[],
    options?: SpawnOptions,
  ): Promise<{ status: number | NodeJS.Signals; stdout: string; stderr: string }>;
}

declare module '*/support/scenario.js' {
  import type { Access } from '*/support/client.js';
  import type { World } from '*/support/world.js';

  export function inWorld<Result>(access: Access, body: (world: World) => Promise<Result>): Promise<Result>;
}

declare module '*/support/simulated/server.js' {
  import type { Access } from '*/support/client.js';

  export function startSimulatedServer(): Promise<{ access: Access; stop: () => Promise<unknown> }>;
}

declare module '*/support/wait.js' {
  export function eventually(
    check: () => boolean | Promise<boolean>,
    options?: { patienceMs?: number; everyMs?: number },
  ): Promise<true>;
}

declare module '*/support/world.js' {
  import type { SpawnOptions } from 'node:child_process';
  import type { Access, Client, Stored } from '*/support/client.js';
  import type { Sidecar } from '*/support/program.js';

  export type Launch = SpawnOptions & { command?: string[] };
  export class World {
    static create(access: Access, id?: string): Promise<World>;
    readonly client: Client;
    readonly folder: string;
    readonly namespace: string;
    readonly programs: Sidecar[];
    readonly driver: { answer: (call: { pair: string }) => bigint; start(): Promise<unknown>; stop(): void };
    readonly front: { down(): void; up(): void; silence(): void };
    writeFile(name: string, content: string): string;
    addNode(name: string): Promise<Stored>;
    addNodes(...names: string[]): Promise<void>;
    addClass(name: string): Promise<Stored>;
    addCsiDriver(): Promise<Stored>;
    addVolume(name: string, topology: Record<string, string>, fields?: { size: string }): Promise<Stored>;
    addClaim(name: string, className: string, size: string): Promise<Stored>;
    addPod(name: string, fields: { claims: string[] }): Promise<Stored>;
    addChain(podName: string, ...kinds: string[]): Promise<Stored[]>;
    remove(kind: string, name: string): Promise<unknown>;
    start(args: string[], options?: Launch): Sidecar;
    publish(nodes: string[], args: string[], options?: Launch): Promise<Sidecar>;
    inspect(args: string[], options?: SpawnOptions): Promise<unknown>;
    expect(table: Record<string, string>): Promise<unknown>;
    expectFast(bySegment: Record<string, string>): Promise<unknown>;
    watching(...resources: string[]): Promise<unknown>;
    destroy(): Promise<void>;
  }
}
