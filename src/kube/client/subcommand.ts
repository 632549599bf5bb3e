// The API client of `status`, `explain` and `check`. It applies `--request-timeout`, and sends a request again when the
// API server is busy, because the subcommands have no retry loop of their own.
import type { Backoff } from '../../basics/backoff.ts';
import { type Clock, sleep } from '../../basics/clock.ts';
import { Api, type Request } from './api.ts';
import { ApiUnreachable, hasStatus, retryAfterMs, retryDelay } from './errors.ts';
import type { Exchange } from './exchange.ts';
import type { Reply, Transport } from './transport.ts';

export interface RequestOptions {
  /** How long one request may take, from `--request-timeout`. Zero sets no limit, and a watch never has one. */
  timeoutMs: number;
  /** It is called with one line for each request that has been answered. */
  trace?: (line: string) => void;
}

// client-go has the same limit.
const MOST_RETRIES = 10;
const RETRY: Backoff = { startMs: 100, maxMs: 1000 };

export class SubcommandApi extends Api {
  constructor(
    transport: Transport,
    private readonly clock: Clock,
    options: RequestOptions,
  ) {
    const limited = {
      get isMultiplexed(): boolean {
        return transport.isMultiplexed;
      },
      send: (exchange: Exchange) => sendInTime(exchange, transport, clock, options),
    };
    super(limited);
  }

  /** Reads a path whose reply is not an API object, such as one behind the API server's service proxy. */
  getText(path: string, signal: AbortSignal): Promise<string> {
    return this.send({ verb: 'get', target: path, signal });
  }

  protected override async send(request: Request): Promise<string> {
    for (let failures = 1; ; failures++) {
      try {
        return await super.send(request);
      } catch (error) {
        const isBusy =
          hasStatus(error, 429) || (hasStatus(error, 500, 502, 503, 504) && retryAfterMs(error) > 0);
        if (!isBusy || request.verb === 'watch' || failures > MOST_RETRIES) throw error;
        await sleep(this.clock, retryDelay(error, RETRY, failures, this.clock), request.signal);
      }
    }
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
