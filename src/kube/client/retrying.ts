// Sends a request again when the API server is busy. The subcommands use this, as they have no retry loop of their own.
import type { Backoff } from '../../basics/backoff.ts';
import { type Clock, sleep } from '../../basics/clock.ts';
import { Api, type Request } from './api.ts';
import { hasStatus, retryAfterMs, retryDelay } from './errors.ts';
import type { Transport } from './transport.ts';

// client-go has the same limit.
const MOST_RETRIES = 10;
const RETRY: Backoff = { startMs: 100, maxMs: 1000 };

export class RetryingApi extends Api {
  constructor(
    transport: Transport,
    private readonly clock: Clock,
  ) {
    super(transport);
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
