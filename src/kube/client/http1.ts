// One kept-alive HTTP/1.1 connection, which carries one request at a time.
import http from 'node:http';
import type { Clock } from '../../basics/clock.ts';
import type { Abandon, Connection, ConnectionEvents, Listener, Outgoing } from './connection.ts';
import { type DialedSocket, TCP_PROBE_MS } from './sockets.ts';

export class Http1Connection implements Connection {
  readonly isMultiplexed = false;
  repliedAt = -Infinity;
  // Node.js keeps a socket alive only inside an agent, so each connection gets its own agent.
  private readonly agent = new http.Agent({ keepAlive: true, keepAliveMsecs: TCP_PROBE_MS });
  private isBusy = false;
  private isRetired = false;

  constructor(
    private readonly socket: DialedSocket,
    private readonly server: URL,
    private readonly clock: Clock,
    events: ConnectionEvents,
  ) {
    this.agent.createConnection = () => socket;
    this.agent.on('free', () => {
      this.isBusy = false;
      if (this.isRetired) socket.destroy();
    });
    // A running request gets the same error, and reports it.
    socket.on('error', () => undefined);
    socket.on('close', () => events.closed(this));
  }

  get hasRoom(): boolean {
    return !this.isBusy && this.socket.writable;
  }

  send({ method, path, headers, body }: Outgoing, listener: Listener): Abandon {
    headers.host = this.server.host;
    if (body !== undefined) headers['content-length'] = Buffer.byteLength(body);
    const { proxyHeaders } = this.socket;
    const forwarded = proxyHeaders && {
      path: this.server.origin + path,
      headers: { ...headers, ...proxyHeaders },
    };
    const request = http.request({ agent: this.agent, method, path, headers, ...forwarded });
    this.isBusy = true;
    const hadWorked = this.repliedAt > -Infinity;
    let isAnswered = false;
    request.on('error', (error) => listener.broke(error, hadWorked && !isAnswered ? 'stale' : 'broken'));
    request.on('response', (response) => {
      isAnswered = true;
      this.repliedAt = this.clock.now();
      response.on('error', (error) => listener.broke(error, 'broken'));
      response.on('data', (chunk: Buffer) => {
        this.repliedAt = this.clock.now();
        listener.data(chunk);
      });
      response.on('end', () => listener.end());
      listener.head(response.statusCode ?? 0, response.headers);
    });
    // The body is passed as bytes. With a string, Node.js would also encode the headers, which are already encoded.
    request.end(body && Buffer.from(body));
    return () => request.destroy();
  }

  retire(): void {
    this.isRetired = true;
    if (!this.isBusy) this.destroy();
  }

  destroy(): void {
    this.socket.destroy();
  }
}
