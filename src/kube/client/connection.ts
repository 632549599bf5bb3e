// The interface between the transport and one connection to the API server, for both HTTP/1.1 and HTTP/2.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

export interface Outgoing {
  method: string;
  path: string;
  /** The object is made for this one request, so the connection may add headers to it. */
  headers: OutgoingHttpHeaders;
  body: string | undefined;
}

/**
 * - `refused`: the server has declared that it did not act on the request.
 * - `stale`: a connection that had worked before was closed instead of an answer.
 * - `reset`: the reply was cut, on a connection that lives on.
 * - `broken`: anything else.
 */
export type BreakKind = 'refused' | 'stale' | 'reset' | 'broken';

/** Receives the reply. It must ignore any call that comes after `end` or `broke`. */
export interface Listener {
  head(status: number, headers: IncomingHttpHeaders): void;
  data(chunk: Buffer): void;
  end(): void;
  broke(cause: unknown, how: BreakKind): void;
}

/** Gives the request up. */
export type Abandon = () => void;

export interface Connection {
  readonly isMultiplexed: boolean;
  /** Whether it takes another request now. */
  readonly hasRoom: boolean;
  /** When it last carried part of a reply. A ping does not count, because a load balancer may have answered it. */
  readonly repliedAt: number;
  send(request: Outgoing, listener: Listener): Abandon;
  /** Makes it take no more requests, and close when the current ones have ended. */
  retire(): void;
  /** Closes it at once, which breaks the requests that it carries. */
  destroy(): void;
}

export interface ConnectionEvents {
  /** The connection is to close once its requests have ended. */
  draining(connection: Connection): void;
  closed(connection: Connection): void;
}
