// One gRPC connection to the driver. It is never reopened, because another program might answer at the same address.
// The caller opens a new connection instead, and checks who is there.
import { resolve } from 'node:path';
import { Client, type ClientUnaryCall, connectivityState, credentials, status } from '@grpc/grpc-js';
import { type Clock, sleep } from '../basics/clock.ts';
import { GET_PLUGIN_INFO, type Method } from './methods.ts';
import { socketIdOf, checkSocket } from './socket.ts';
import { CallFailed, type CallObserver, type DriverAddress } from './types.ts';

export interface DriverConnectionOptions {
  address: DriverAddress;
  timeoutMs: number;
  clock: Clock;
  called: CallObserver;
  /** Saves CPU by changing `Error.stackTraceLimit` during each call. Only a program that owns its process may do that. */
  omitsStacks?: boolean;
}

const CHANNEL_OPTIONS = {
  'grpc.max_receive_message_length': 4 * 1024 * 1024,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.client_idle_timeout_ms': 2 ** 31 - 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_channelz': 0,
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
};
const CLOSED = 'the connection closed';
const CHECK_MS = 1000;
// Over TCP, a peer can vanish without closing the connection. After a silence of this length the driver is called, and
// it has the same time to answer.
const SILENCE_MS = 4000;

export class DriverConnection {
  private readonly client: Client;
  private readonly calls = new Set<ClientUnaryCall>();
  private isClosed = false;
  private heardAt: number;
  private hasTimedOut = false;

  private constructor(
    private readonly options: DriverConnectionOptions,
    private readonly socketId: string | undefined,
  ) {
    const { address, clock } = options;
    this.heardAt = clock.now();
    const target =
      'socketPath' in address ? `unix://${resolve(address.socketPath)}` : `dns:///${address.hostPort}`;
    this.client = new Client(target, credentials.createInsecure(), CHANNEL_OPTIONS);
  }

  static async open(options: DriverConnectionOptions, signal: AbortSignal): Promise<DriverConnection> {
    signal.throwIfAborted();
    const socketId = socketIdOf(options.address);
    await checkSocket(options.address, signal);
    signal.throwIfAborted();
    return new DriverConnection(options, socketId);
  }

  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    timeoutMs = this.options.timeoutMs,
  ): Promise<Response> {
    const { clock, called, omitsStacks } = this.options;
    const startedAt = clock.now();
    return new Promise((resolve, reject) => {
      const deadline = Date.now() + Math.ceil(timeoutMs);
      const send = (): ClientUnaryCall =>
        this.client.makeUnaryRequest(
          method.path,
          method.encode,
          method.decode,
          request,
          { deadline },
          (error, response) => {
            this.calls.delete(call);
            const code = error ? goSpelling(this.isClosed ? status.UNAVAILABLE : error.code) : 'OK';
            this.hasTimedOut = code === 'DeadlineExceeded';
            if (!this.hasTimedOut) this.heardAt = clock.now();
            called(method.path, code, clock.now() - startedAt);
            if (response) resolve(response);
            else reject(new CallFailed(code, error?.details ?? 'no reply'));
          },
        );
      const call = omitsStacks ? withoutStacks(send) : send();
      this.calls.add(call);
    });
  }

  /** Whether another socket has taken the path. A driver that is being replaced may keep its old connections open. */
  get isSocketReplaced(): boolean {
    return (socketIdOf(this.options.address) ?? this.socketId) !== this.socketId;
  }

  get isUp(): boolean {
    return this.client.getChannel().getConnectivityState(false) === connectivityState.READY;
  }

  /** Resolves, with the reason, when the connection breaks or goes silent, or a new socket takes the path. */
  lost(): Promise<string> {
    const closed = new Promise<string>((resolve) =>
      this.client
        .getChannel()
        .watchConnectivityState(connectivityState.READY, Infinity, () => resolve(CLOSED)),
    );
    return Promise.race([closed, this.keepChecking()]);
  }

  /** Also cancels the running calls, because one that hangs on the old driver would block a thread for the new one. */
  close(): void {
    this.isClosed = true;
    for (const call of this.calls) call.cancel();
    this.client.close();
  }

  private async keepChecking(): Promise<string> {
    for (;;) {
      await sleep(this.options.clock, CHECK_MS);
      if (this.isClosed) return CLOSED;
      if (this.isSocketReplaced) return 'its socket was replaced';
      if (await this.isSilent()) return 'it has stopped answering';
    }
  }

  // This makes a call instead of a ping, because Go's gRPC servers hang up on frequent pings. It calls GetPluginInfo,
  // because Probe may log in to a back end.
  private async isSilent(): Promise<boolean> {
    const { clock, address } = this.options;
    const { heardAt } = this;
    const isSuspect = this.hasTimedOut || 'hostPort' in address;
    if (!isSuspect || clock.now() < heardAt + SILENCE_MS) return false;
    await this.call(GET_PLUGIN_INFO, {}, SILENCE_MS).catch(() => undefined);
    return this.heardAt === heardAt;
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

function goSpelling(code: status): string {
  if (code === status.CANCELLED) return 'Canceled';
  const name = Object.hasOwn(status, code) ? status[code] : 'UNKNOWN';
  return name.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
}
