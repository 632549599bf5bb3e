// Sends requests to the API server. When one fails, it decides whether to send it again, and whether to give up the
// other requests and connections too.
import { setMaxListeners } from 'node:events';
import { type Clock, sleep } from '../../basics/clock.ts';
import { codeOf, messageOf } from '../../basics/errors.ts';
import { Attempt, type AttemptResult } from './attempt.ts';
import type { Connection } from './connection.ts';
import type { Access, CredentialCache } from './credential-cache.ts';
import { ApiUnreachable, WatchDisplaced } from './errors.ts';
import type { Exchange } from './exchange.ts';
import { Pool } from './pool.ts';

export interface Reply {
  status: number;
  retryAfter: string | undefined;
  /** What to add to the message of a 401. */
  unauthorizedHint?: string;
}

export interface Transport {
  /** Whether requests share an HTTP/2 connection, which is pinged. This is judged by the newest connection. */
  readonly isMultiplexed: boolean;
  send(exchange: Exchange): Promise<Reply>;
}

const MOST_REFUSALS = 5;
// How long watches stay on a connection that is being closed. If they moved immediately, they might never stay open
// long enough to count as steady.
const DRAIN_MS = 5000;

export class HttpTransport implements Transport {
  private readonly pathPrefix: string;
  private pool: Pool | undefined;
  // This is an array to save memory. The hash tables that a busy Set discards still point at their entries, which then
  // survive the young generation's garbage collections.
  private readonly active: Attempt[] = [];
  private readonly knownSignals = new WeakSet<AbortSignal>();
  private readonly closing = new AbortController();

  constructor(
    private readonly server: URL,
    private readonly credentials: CredentialCache,
    private readonly userAgent: string,
    private readonly clock: Clock,
  ) {
    this.pathPrefix = server.pathname.replace(/\/+$/, '');
    setMaxListeners(0, this.closing.signal);
  }

  get isMultiplexed(): boolean {
    return this.pool?.isMultiplexed ?? false;
  }

  async send(exchange: Exchange): Promise<Reply> {
    let refusals = 0;
    let isFirst = true;
    for (;;) {
      this.closing.signal.throwIfAborted();
      const access = await this.credentials.current();
      const pool = this.poolFor(access);
      const result = await this.attempt(exchange, access, pool);
      switch (result.type) {
        case 'answered':
          if (result.status !== 401) return result;
          if (!isFirst) return { ...result, unauthorizedHint: access.unauthorizedHint };
          this.credentials.reject(access);
          break;
        case 'broke':
          if (result.how === 'refused' && ++refusals < MOST_REFUSALS) continue;
          // A write is safe to repeat, because it has a precondition. A delete is not, because it also depends on reads
          // that its caller has to repeat first.
          if (result.how !== 'stale' || !isFirst || exchange.method === 'DELETE')
            throw this.unreachable(result.cause, access);
          if (!pool.isMultiplexed) pool.retireQuiet(Infinity);
          break;
        case 'silent':
          throw this.dropSilent(pool, result);
        case 'stopped':
          throw result.error;
      }
      isFirst = false;
    }
  }

  /** Fails all requests, now and later, and leaves no connection or timer that could keep the process alive. */
  close(): void {
    const error = new ApiUnreachable('the connection to the API server has been closed');
    this.stop(() => true, error);
    this.closing.abort(error);
  }

  private poolFor({ dial }: Access): Pool {
    if (this.pool?.dial === dial) return this.pool;
    this.pool?.retire();
    return (this.pool = new Pool(
      dial,
      this.server,
      this.clock,
      this.closing.signal,
      (connection) => void this.drain(connection),
    ));
  }

  private attempt(exchange: Exchange, access: Access, pool: Pool): Promise<AttemptResult> {
    this.closing.signal.throwIfAborted();
    exchange.guard?.();
    exchange.signal?.throwIfAborted();
    const connection = pool.withRoom();
    if (connection) return this.attemptOn(connection, exchange, access);
    return this.grow(pool, exchange).then(
      () => this.attempt(exchange, access, pool),
      (cause: unknown) => ({ type: 'broke', cause, how: 'broken' }),
    );
  }

  /**
   * Waits for a new connection. If the request is aborted, only the wait ends, as others may need the connection too.
   */
  private async grow(pool: Pool, { signal, silenceMs }: Exchange): Promise<void> {
    const over = new AbortController();
    signal?.addEventListener('abort', () => over.abort(), { signal: over.signal });
    const giveUp = async (): Promise<void> => {
      await sleep(this.clock, silenceMs, over.signal);
      if (!over.signal.aborted) throw new Error('no connection was made in time');
    };
    await Promise.race([pool.grow(), giveUp()]).finally(() => over.abort());
  }

  private attemptOn(connection: Connection, exchange: Exchange, access: Access): Promise<AttemptResult> {
    const { method, path, body, signal } = exchange;
    return new Promise((resolve) => {
      const attempt = new Attempt(exchange, connection, this.clock, (result) => {
        this.active.splice(this.active.indexOf(attempt), 1);
        resolve(result);
      });
      this.active.push(attempt);
      if (signal) this.stopOnAbort(signal);
      const headers = { 'user-agent': this.userAgent, ...access.headers, ...exchange.headers };
      attempt.start({ method, path: this.pathPrefix + path, headers, body });
    });
  }

  // Thousands of writes share one signal, so it gets one listener.
  private stopOnAbort(signal: AbortSignal): void {
    if (this.knownSignals.has(signal)) return;
    this.knownSignals.add(signal);
    signal.addEventListener('abort', () =>
      this.stop(({ exchange }) => exchange.signal === signal, signal.reason),
    );
  }

  private stop(isMeant: (attempt: Attempt) => boolean, error: unknown): void {
    for (const attempt of this.active.filter(isMeant)) attempt.stop({ type: 'stopped', error });
  }

  // Moves the watches off a connection that is being closed. They would otherwise keep it open for minutes.
  private async drain(draining: Connection): Promise<void> {
    if (!draining.isMultiplexed) return;
    await sleep(this.clock, DRAIN_MS, this.closing.signal);
    this.stop(
      ({ connection, exchange }) => connection === draining && exchange.lastsMs !== undefined,
      new WatchDisplaced(),
    );
  }

  // Gives up the connections that may be dead. What has silenced one request has most likely silenced the others too.
  private dropSilent(pool: Pool, { forMs, isOverdue }: AttemptResult & { type: 'silent' }): ApiUnreachable {
    const error = new ApiUnreachable(
      `the API server at ${this.server.origin} was silent for ${Math.round(forMs / 100) / 10} s`,
    );
    // An ordinary request may just be slow, so the others may finish. But a working server ends a watch on time, so an
    // overdue watch puts every connection in doubt.
    const suspects = pool.retireQuiet(isOverdue ? Infinity : this.clock.now() - forMs / 2);
    // A watch with its own HTTP/1.1 connection is left alone, because its own deadline will test that connection.
    const isLost = ({ connection, isOpenWatch }: Attempt): boolean =>
      suspects.includes(connection) && (isOpenWatch ? connection.isMultiplexed : isOverdue);
    this.stop(isLost, error);
    return error;
  }

  private unreachable(cause: unknown, access: Access): ApiUnreachable {
    // A certificate that no longer verifies may mean that the CA file has rotated.
    const isUntrusted = /CERT|SIGNATURE|SSL/.test(String(codeOf(cause)));
    if (isUntrusted) this.credentials.reject(access);
    const remedy = isUntrusted ? '; check the certificate-authority and the client certificate' : '';
    return new ApiUnreachable(
      `no answer from the API server at ${this.server.origin}: ${messageOf(cause)}${remedy}`,
    );
  }
}
