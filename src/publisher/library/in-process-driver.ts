// Calls a host's `getCapacity` function as if it were a driver behind a socket: with a deadline, and trusting no answer.
import { inspect } from 'node:util';
import type { Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import { isRecord } from '../../basics/text.ts';
import {
  type Amounts,
  CallFailed,
  type CallObserver,
  type CapacityQuestion,
  type DriverInfo,
  type ManagedDriver,
} from '../../csi/types.ts';
import { describeValue } from '../options/reader.ts';
import type { CapacityDriver } from '../public-types.ts';

export interface HostDriver {
  info: DriverInfo;
  host: Pick<CapacityDriver, 'getCapacity'>;
}

// The metrics give these calls the same name as those over gRPC, so that one dashboard serves both.
const METHOD = '/csi.v1.Controller/GetCapacity';
const INT64_LIMIT = 2n ** 63n;

export class InProcessDriver implements ManagedDriver {
  readonly isConnected = true;
  readonly lost = new Emitter();
  readonly returned = new Emitter();
  private readonly calls = new Set<AbortController>();

  constructor(
    private readonly driver: HostDriver,
    private readonly timeoutMs: number,
    private readonly clock: Clock,
    private readonly called: CallObserver,
  ) {}

  connect(): Promise<DriverInfo> {
    return Promise.resolve(this.driver.info);
  }

  stayConnected(): Promise<never> {
    return new Promise(() => undefined);
  }

  close(): void {
    for (const call of this.calls) call.abort(new CallFailed('Canceled', 'the publisher has stopped'));
  }

  async getCapacity({ parameters, accessibleTopology }: CapacityQuestion): Promise<Amounts> {
    const { clock, timeoutMs } = this;
    const startedAt = clock.now();
    const call = new AbortController();
    const { signal } = call;
    this.calls.add(call);
    const cancelDeadline = clock.after(timeoutMs, () =>
      call.abort(new CallFailed('DeadlineExceeded', `getCapacity did not answer within ${timeoutMs} ms`)),
    );
    let code = 'OK';
    try {
      // The host gets copies, so that it cannot change the topology that is published.
      const request = {
        parameters: { ...parameters },
        segments: { ...accessibleTopology?.segments },
        signal,
      };
      const answer = await new Promise<unknown>((resolve, reject) => {
        signal.addEventListener('abort', reject);
        Promise.resolve(this.driver.host.getCapacity(request)).then(resolve, reject);
      });
      return amountsOf(answer);
    } catch (error) {
      const failure = asFailure(signal.aborted ? signal.reason : error);
      code = failure.code;
      throw failure;
    } finally {
      cancelDeadline();
      this.calls.delete(call);
      this.called(METHOD, code, clock.now() - startedAt);
    }
  }
}

function asFailure(error: unknown): CallFailed {
  if (error instanceof CallFailed) return error;
  // Some drivers throw objects that have a message but are not Errors.
  const message = isRecord(error) ? error.message : error;
  const cause = typeof message === 'string' && message ? message : inspect(error, { depth: -1 });
  return new CallFailed('Unknown', `getCapacity failed: ${cause}`);
}

function amountsOf(answer: unknown): Amounts {
  if (!isRecord(answer))
    throw new CallFailed(
      'Internal',
      `getCapacity must return an object with a capacity, but it returned ${describeValue(answer)}`,
    );
  const { capacity, maximumVolumeSize } = answer;
  return {
    capacity: bytesOf('capacity', capacity),
    maximumVolumeSize:
      maximumVolumeSize === undefined || maximumVolumeSize === null
        ? undefined
        : bytesOf('maximumVolumeSize', maximumVolumeSize),
  };
}

/** A negative amount passes, as it does over gRPC. An overcommitted pool reports one, and it is published as zero. */
function bytesOf(field: string, value: unknown): bigint {
  const bytes = typeof value === 'number' && Number.isInteger(value) ? BigInt(value) : value;
  if (typeof bytes === 'bigint' && bytes >= -INT64_LIMIT && bytes < INT64_LIMIT) return bytes;
  throw new CallFailed(
    'Internal',
    `getCapacity must return ${field} as a whole number of bytes below 2^63, but it returned ${describeValue(value)}`,
  );
}
