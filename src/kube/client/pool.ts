// Finds a connection with room for a request, and opens one only if there is none.
import { TLSSocket } from 'node:tls';
import type { Clock } from '../../basics/clock.ts';
import type { Connection, ConnectionEvents } from './connection.ts';
import type { Dial } from './dial.ts';
import { Http1Connection } from './http1.ts';
import { Http2Connection } from './http2.ts';

const OPEN_TIMEOUT_MS = 15_000;

export class Pool {
  /** Whether the newest connection speaks HTTP/2. It is undefined until the first one is open. */
  isMultiplexed: boolean | undefined;
  private readonly connections = new Set<Connection>();
  private opening: Promise<void> | undefined;
  private isRetired = false;
  private readonly events: ConnectionEvents;

  constructor(
    readonly dial: Dial,
    private readonly server: URL,
    private readonly clock: Clock,
    /** Ends all connections, including those that are still being opened. */
    private readonly closed: AbortSignal,
    draining: (connection: Connection) => void,
  ) {
    this.events = { draining, closed: (connection) => this.connections.delete(connection) };
  }

  /** Returns the oldest connection that has room, so that those opened for a burst fall out of use. */
  withRoom(): Connection | undefined {
    for (const connection of this.connections) if (connection.hasRoom) return connection;
    return undefined;
  }

  /** Resolves when a new connection is open. Other requests may fill it before the caller can use it. */
  grow(): Promise<void> {
    if (this.isMultiplexed === false) return this.open();
    return (this.opening ??= this.open().finally(() => (this.opening = undefined)));
  }

  /** Retires the connections that have carried no reply since the given time, and returns them. */
  retireQuiet(since: number): Connection[] {
    const quiet = [...this.connections].filter(({ repliedAt }) => repliedAt <= since);
    for (const connection of quiet) {
      connection.retire();
      this.events.draining(connection);
    }
    return quiet;
  }

  /** Retires all connections, because the certificates that they were opened with are out of date. */
  retire(): void {
    this.isRetired = true;
    this.retireQuiet(Infinity);
  }

  private async open(): Promise<void> {
    const { server, clock, events, closed } = this;
    const deadline = new AbortController();
    const { signal } = deadline;
    const cancel = clock.after(OPEN_TIMEOUT_MS, () =>
      deadline.abort(new Error(`no connection was made within ${OPEN_TIMEOUT_MS / 1000} s`)),
    );
    const abort = (): void => deadline.abort(closed.reason);
    closed.addEventListener('abort', abort);
    try {
      const socket = await this.dial(['h2', 'http/1.1'], signal);
      const connection =
        socket instanceof TLSSocket && socket.alpnProtocol === 'h2'
          ? new Http2Connection(socket, server, clock, events)
          : new Http1Connection(socket, server, clock, events);
      const destroy = (): void => connection.destroy();
      closed.addEventListener('abort', destroy);
      socket.once('close', () => closed.removeEventListener('abort', destroy));
      if (closed.aborted) destroy();
      if (connection instanceof Http2Connection) await connection.ready();
      this.isMultiplexed = connection.isMultiplexed;
      this.connections.add(connection);
      // The pool was retired meanwhile. The requests that waited for this connection may still use it first.
      if (this.isRetired) clock.after(0, () => this.retire());
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      cancel();
      closed.removeEventListener('abort', abort);
    }
  }
}
