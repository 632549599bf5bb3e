// The API client of `status`, `explain` and `check`.
import type { Clock } from '../../basics/clock.ts';
import { ApiUnreachable } from './errors.ts';
import { RetryingApi } from './retrying.ts';
import type { Exchange } from './exchange.ts';
import type { Reply, Transport } from './transport.ts';

export interface RequestOptions {
  /** How long one request may take, from `--request-timeout`. Zero sets no limit, and a watch never has one. */
  timeoutMs: number;
  /** It is called with one line for each request that has been answered. */
  trace?: (line: string) => void;
}

export class SubcommandApi extends RetryingApi {
  constructor(transport: Transport, clock: Clock, options: RequestOptions) {
    const limited = {
      get isMultiplexed(): boolean {
        return transport.isMultiplexed;
      },
      send: (exchange: Exchange) => sendInTime(exchange, transport, clock, options),
    };
    super(limited, clock);
  }

  /** Reads a path whose reply is not an API object, such as one behind the API server's service proxy. */
  getText(path: string, signal: AbortSignal): Promise<string> {
    return this.send({ verb: 'get', target: path, signal });
  }
}

async function sendInTime(
  exchange: Exchange,
  transport: Transport,
  clock: Clock,
  { timeoutMs, trace }: RequestOptions,
): Promise<Reply> {
  const start = clock.now();
  const deadline = new AbortController();
  const giveUp = (): void =>
    deadline.abort(
      new ApiUnreachable(
        `the API server did not answer within the --request-timeout of ${timeoutMs / 1000} s`,
      ),
    );
  const cancel = timeoutMs > 0 && exchange.lastsMs === undefined ? clock.after(timeoutMs, giveUp) : undefined;
  const signal = exchange.signal ? AbortSignal.any([exchange.signal, deadline.signal]) : deadline.signal;
  // A user who sets a long timeout is willing to wait, so it also extends how long the server may be silent.
  const silenceMs = Math.max(exchange.silenceMs, timeoutMs + 1000);
  const outcome = await transport
    .send(cancel ? { ...exchange, signal, silenceMs } : exchange)
    .finally(cancel);
  trace?.(`${exchange.method} ${exchange.path} ${outcome.status} in ${Math.round(clock.now() - start)} ms`);
  return outcome;
}
