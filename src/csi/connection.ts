// One gRPC connection to the driver. It is never reopened, because another program might answer.
import { statSync } from 'node:fs';
import { connect } from 'node:net';
import { resolve } from 'node:path';
import { Client, type ClientUnaryCall, connectivityState, credentials, status } from '@grpc/grpc-js';
import type { Clock } from '../basics/clock.ts';
import { codeOf, messageOf } from '../basics/errors.ts';
import type { Method } from './methods.ts';
import { CallFailed, type CallObserver, type DriverAddress } from './types.ts';

export interface ConnectionOptions {
  address: DriverAddress;
  timeoutMs: number;
  clock: Clock;
  called: CallObserver;
}

export class SocketUnusable extends Error {}

const CHANNEL_OPTIONS = {
  'grpc.max_receive_message_length': 4 * 1024 * 1024,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.client_idle_timeout_ms': 2 ** 31 - 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
};
const SOCKET_CHECK_MS = 1000;

export class Connection {
  private readonly client: Client;
  private readonly calls = new Set<ClientUnaryCall>();
  private isClosed = false;

  private constructor(
    private readonly options: ConnectionOptions,
    private readonly socketId: string | undefined,
  ) {
    const { address } = options;
    const target =
      'socketPath' in address ? `unix://${resolve(address.socketPath)}` : `dns:///${address.hostPort}`;
    this.client = new Client(target, credentials.createInsecure(), CHANNEL_OPTIONS);
  }

  static async open(options: ConnectionOptions): Promise<Connection> {
    const socketId = identify(options.address);
    if ('socketPath' in options.address) await knock(options.address.socketPath);
    return new Connection(options, socketId);
  }

  call<Request, Response>(method: Method<Request, Response>, request: Request): Promise<Response> {
    const { clock, timeoutMs, called } = this.options;
    const startedAt = clock.now();
    return new Promise((resolve, reject) => {
      const deadline = Date.now() + Math.ceil(timeoutMs);
      const call = withoutStacks(() =>
        this.client.makeUnaryRequest(
          method.path,
          method.encode,
          method.decode,
          request,
          { deadline },
          (error, response) => {
            this.calls.delete(call);
            const code = error ? goSpelling(this.isClosed ? status.UNAVAILABLE : error.code) : 'OK';
            called(method.path, code, clock.now() - startedAt);
            if (response) resolve(response);
            else reject(new CallFailed(code, error?.details ?? 'no reply'));
          },
        ),
      );
      this.calls.add(call);
    });
  }

  /** Resolves, with the reason, when the connection breaks or a new socket takes the path. */
  lost(): Promise<string> {
    const { clock, address } = this.options;
    return new Promise((resolve) => {
      // A driver that is being replaced may keep its old connections open.
      const checkSocket = (): void => {
        if ((identify(address) ?? this.socketId) !== this.socketId) resolve('its socket was replaced');
        else cancelCheck = clock.after(SOCKET_CHECK_MS, checkSocket);
      };
      let cancelCheck = clock.after(SOCKET_CHECK_MS, checkSocket);
      this.client.getChannel().watchConnectivityState(connectivityState.READY, Infinity, () => {
        cancelCheck();
        resolve('the connection closed');
      });
    });
  }

  /** Also ends the calls in flight: one that hangs on the old driver would keep a thread from the new one. */
  close(): void {
    this.isClosed = true;
    for (const call of this.calls) call.cancel();
    this.client.close();
  }
}

// grpc-js captures a stack for every call, in case it fails. Nothing here reads it.
function withoutStacks<Result>(action: () => Result): Result {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return action();
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function identify(address: DriverAddress): string | undefined {
  try {
    const file = 'socketPath' in address ? statSync(address.socketPath, { bigint: true }) : undefined;
    return file && `${file.dev}:${file.ino}`;
  } catch {
    return undefined;
  }
}

// gRPC would report every one of these as UNAVAILABLE.
function knock(path: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => {
      socket.destroy();
      resolve();
    });
    socket.on('error', (error) => reject(new SocketUnusable(describeSocketError(error))));
  });
}

function describeSocketError(error: Error): string {
  switch (codeOf(error)) {
    case 'ENOENT':
      return 'the socket does not exist yet';
    case 'ECONNREFUSED':
      return 'nothing listens on the socket';
    case 'EACCES':
    case 'EPERM':
      return (
        `permission denied: the socket refuses user ${process.getuid?.() ?? 'unknown'}; ` +
        "set this container's securityContext.runAsUser to the driver's user, or have the driver open its socket to this one"
      );
    default:
      return messageOf(error);
  }
}

function goSpelling(code: status): string {
  if (code === status.CANCELLED) return 'Canceled';
  const name = Object.hasOwn(status, code) ? status[code] : 'UNKNOWN';
  return name.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}
