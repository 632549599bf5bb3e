// This folder holds the gRPC client for a CSI driver. `Driver` is its entry point, and `types.ts` has the interfaces
// through which the rest of the program uses it.
//
// A `Driver` lasts across restarts of the driver. It waits until the driver answers, checks that it is still the same
// one, and passes GetCapacity calls on to the current connection.
import { isDeepStrictEqual } from 'node:util';
import { type Backoff, backoffDelay } from '../basics/backoff.ts';
import { scoped, sleep } from '../basics/clock.ts';
import { FatalError, messageOf } from '../basics/errors.ts';
import { Emitter } from '../basics/emitter.ts';
import type { Log } from '../basics/log.ts';
import { DriverConnection, type DriverConnectionOptions } from './connection.ts';
import { DriverNotReady, handshake } from './handshake.ts';
import { GET_CAPACITY } from './methods.ts';
import {
  type Amounts,
  CallFailed,
  type CapacityQuestion,
  type DriverInfo,
  type ManagedDriver,
} from './types.ts';

export interface DriverOptions extends DriverConnectionOptions {
  /** Whether the handshake also calls NodeGetInfo, as local mode needs. */
  askNode: boolean;
  log: Log;
}

const RETRY_MS = 250;
// Some drivers log in to their back end on each Probe, and many failed log-ins lock an account.
const WHILE_FAILING: Backoff = { startMs: 500, maxMs: 30_000 };
const WHILE_NOT_READY: Backoff = { startMs: 500, maxMs: 10_000 };
const REMIND_MS = 30_000;

export class Driver implements ManagedDriver {
  readonly lost = new Emitter();
  readonly returned = new Emitter();
  private connection: DriverConnection | undefined;
  /** The connection that was opened last, whether or not its handshake has succeeded. */
  private newest: DriverConnection | undefined;
  private readonly closing = new AbortController();
  private readonly options: DriverOptions;

  constructor(options: DriverOptions) {
    this.options = { ...options, clock: scoped(options.clock, this.closing.signal) };
  }

  get isConnected(): boolean {
    return this.connection !== undefined;
  }

  /** Waits for the driver for as long as it takes, and logs why it is waiting. */
  async connect(): Promise<DriverInfo> {
    const { connection, info } = await this.reach();
    this.connection = connection;
    return info;
  }

  /** Reconnects whenever the connection is lost. It rejects if a different driver answers. */
  async stayConnected(expected: DriverInfo): Promise<never> {
    const { log, clock } = this.options;
    for (;;) {
      const reason = await this.connection?.lost();
      this.closing.signal.throwIfAborted();
      this.connection?.close();
      this.connection = undefined;
      log.warn('lost the driver; the published values stay', { reason });
      this.lost.emit();

      await sleep(clock, RETRY_MS);
      const { connection, info } = await this.reach();
      assertSame(expected, info);
      this.connection = connection;
      this.returned.emit();
    }
  }

  close(): void {
    this.closing.abort();
    this.newest?.close();
  }

  async getCapacity(question: CapacityQuestion): Promise<Amounts> {
    if (!this.connection) throw new CallFailed('Unavailable', 'the driver is away');
    const { availableCapacity = '0', maximumVolumeSize } = await this.connection.call(GET_CAPACITY, question);
    return {
      capacity: BigInt(availableCapacity),
      maximumVolumeSize: maximumVolumeSize && BigInt(maximumVolumeSize.value ?? '0'),
    };
  }

  private async reach(): Promise<{ connection: DriverConnection; info: DriverInfo }> {
    const { log, clock, askNode, address: given } = this.options;
    const address = 'socketPath' in given ? given.socketPath : given.hostPort;
    let said = { kind: '', at: 0 };
    let refusals = 0;
    for (;;) {
      let connection: DriverConnection | undefined;
      try {
        connection = this.newest = await DriverConnection.open(this.options, this.closing.signal);
        if (this.closing.signal.aborted) connection.close();
        const info = await handshake(connection, askNode);
        log.info('connected to the driver', { driver: info.name, address });
        return { connection, info };
      } catch (error) {
        if (error instanceof FatalError || this.closing.signal.aborted) throw error;
        // gRPC's details contain timestamps and so differ on every try. Only the code is compared.
        const kind = error instanceof CallFailed ? error.code : messageOf(error);
        if (kind !== said.kind || clock.now() > said.at + REMIND_MS) {
          log.warn('waiting for the driver', { address, cause: messageOf(error) });
          said = { kind, at: clock.now() };
        }
        const backoff = error instanceof DriverNotReady ? WHILE_NOT_READY : WHILE_FAILING;
        if (!connection) await sleep(clock, RETRY_MS);
        if (!connection || (await this.backOff(connection, backoffDelay(backoff, ++refusals, clock))))
          refusals = 0;
        connection?.close();
      }
    }
  }

  /** Waits for the delay and returns false. It returns true early if a new server may be listening. */
  private async backOff(connection: DriverConnection, delayMs: number): Promise<boolean> {
    const { clock, address } = this.options;
    const isNew = (): boolean => ('socketPath' in address ? connection.isSocketReplaced : !connection.isUp);
    for (const end = clock.now() + delayMs; clock.now() < end;) {
      await sleep(clock, Math.min(RETRY_MS, end - clock.now()));
      if (isNew()) return true;
    }
    return false;
  }
}

function assertSame(expected: DriverInfo, found: DriverInfo): void {
  if (found.name !== expected.name) {
    throw new FatalError(
      `another driver answers: ${found.name} in place of ${expected.name}; check --csi-address, and restart`,
    );
  }
  if (!isDeepStrictEqual(found, expected)) {
    throw new FatalError(`driver ${found.name} came back with another topology; restart to publish for it`);
  }
}
