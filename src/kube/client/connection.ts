// What the transport needs of one connection to the API server, whichever HTTP it speaks.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

export interface Outgoing {
  method: string;
  path: string;
  /** Made for this one request, so the connection may add to them. */
  headers: OutgoingHttpHeaders;
  body: string | undefined;
}

/**
 * - `refused`: the server has declared that it did not act on the request.
 * - `stale`: a connection that had worked before was closed instead of an answer.
 * - `reset`: the reply was cut, on a connection that lives on.
 * - `broken`: anything else.
 */
export type Breakage = 'refused' | 'stale' | 'reset' | 'broken';

/** Hears the reply. Whatever comes after `end` or `broke` is to be ignored. */
export interface Listener {
  head(status: number, headers: IncomingHttpHeaders): void;
  data(chunk: Buffer): void;
  end(): void;
  broke(cause: unknown, how: Breakage): void;
}

/** Gives the request up. */
export type Abandon = () => void;

export interface Connection {
  readonly isMultiplexed: boolean;
  /** Whether it takes another request now. */
  readonly hasRoom: boolean;
  /** When it last carried part of a reply. A ping does not count: a balancer may have answered it. */
  readonly repliedAt: number;
  send(request: Outgoing, listener: Listener): Abandon;
  /** Takes no more requests, and closes after those that it has. */
  retire(): void;
  /** Closes it at once, which breaks the requests that it carries. */
  destroy(): void;
}

export interface ConnectionEvents {
  /** The connection is to close once its requests have ended. */
  draining(connection: Connection): void;
  closed(connection: Connection): void;
}
