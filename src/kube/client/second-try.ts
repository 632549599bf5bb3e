// Sends a failed request once more. A restarting API server fails single requests in many ways, which would mislead a
// caller that draws a conclusion from a failure, such as that a permission is missing.
import type { Backoff } from '../../basics/backoff.ts';
import { type Clock, sleep } from '../../basics/clock.ts';
import { Api, type Request } from './api.ts';
import { hasStatus, isOutage, retryDelay } from './errors.ts';
import type { Transport } from './transport.ts';

const PAUSE: Backoff = { startMs: 500, maxMs: 500 };

export class SecondTryApi extends Api {
  constructor(
    transport: Transport,
    private readonly clock: Clock,
  ) {
    super(transport);
  }

  protected override async send(request: Request): Promise<string> {
    try {
      return await super.send(request);
    } catch (error) {
      if (!isOutage(error) && !hasStatus(error, 403, 500)) throw error;
      await sleep(this.clock, retryDelay(error, PAUSE, 1, this.clock), request.signal);
      return super.send(request);
    }
  }
}
