// The HTTPS server that the API server and the scheduler call. Anyone in the cluster may reach it, so it limits the time
// of each request, `budget.ts` their memory, and `connections.ts` their number.
import { once } from 'node:events';
import { createServer as createHttpServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { createServer as createTlsServer, type Server } from 'node:tls';
import type { Clock } from '../../basics/clock.ts';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { readBody, type BodyRefusal } from './body.ts';
import { Budget, type Share } from './budget.ts';
import type { ServingPair } from './certificate.ts';
import { Connections } from './connections.ts';
import { FORWARDED } from './peers.ts';

export interface HttpsReply {
  status: number;
  body: string;
  isJson?: boolean;
}

export interface HttpsHandlers {
  mostMebibytes(request: IncomingMessage): number;
  reply(request: IncomingMessage, body: string): Promise<HttpsReply>;
  /** While this is true, callers are made to connect anew, which leads them to another replica. */
  isLeaving(): boolean;
}

// A caller has this long for its handshake, for its request, and to read the reply.
const STEP_MS = 5000;
// Longer than the API server keeps an idle connection, so that it never sends on one that is being closed.
const IDLE_MS = 120_000;
// Closing a socket with unread data resets it, and the caller could then lose the refusal.
const LINGER_MS = 1000;
const SWEEP_MS = 1000;
const WARNING_MS = 60_000;
const TEXT = 'text/plain; charset=utf-8';

export class HttpsServer {
  private readonly budget: Budget;
  private readonly connections: Connections;
  private readonly tls: Server;
  private warnedAt = -Infinity;

  constructor(
    private readonly handlers: HttpsHandlers,
    private readonly context: { clock: Clock; log: Log },
  ) {
    this.budget = new Budget(context.clock);
    this.connections = new Connections(context.clock);
    const limits = { requestTimeout: STEP_MS, connectionsCheckingInterval: 1000, keepAliveTimeout: IDLE_MS };
    const http = createHttpServer(limits, (request, response) => void this.serve(request, response));

    // The API server opens spare connections in a burst, and may first use one a minute later. The HTTP server counts a
    // request's time from when it gets the connection, so it gets it only with the first byte.
    const options = { handshakeTimeout: STEP_MS, ALPNProtocols: ['http/1.1'], noDelay: true };
    this.tls = createTlsServer(options, (socket) => {
      const drop = (): void => void socket.destroy();
      socket.on('error', drop);
      socket.setTimeout(IDLE_MS, drop).once('readable', () => {
        socket.setTimeout(0, drop);
        http.emit('connection', socket);
      });
    });
    this.tls.on(
      'connection',
      (socket: Socket) => this.connections.add(socket) || this.warn('connections', socket),
    );
    this.tls.on('tlsClientError', (_, socket) => socket.destroy());
    // This starts the HTTP server's timer for slow requests.
    this.tls.on('listening', () => http.emit('listening'));
  }

  /** Returns the port. No handshake succeeds before `useCertificate`. */
  async listen({ host, port }: { host: string | undefined; port: number }): Promise<number> {
    const { log } = this.context;
    await once(this.tls.listen(port, host), 'listening').catch((error: unknown) => {
      throw new FatalError(`cannot serve --listen: ${messageOf(error)}; choose another address`);
    });
    this.tls.on('error', (error) => log.warn('could not accept a connection', { cause: messageOf(error) }));
    this.sweep();
    const address = this.tls.address();
    if (!address || typeof address !== 'object') return port;
    log.info('serving the webhook', { host: address.address, port: address.port });
    return address.port;
  }

  useCertificate(pair: ServingPair): void {
    this.tls.setSecureContext(pair);
  }

  // A connection that is in use is closed with its next reply instead, because a call that meets the closing is lost.
  private sweep(): void {
    if (this.handlers.isLeaving()) this.connections.closeIdleFor(STEP_MS);
    this.context.clock.after(SWEEP_MS, () => this.sweep());
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { budget, connections, handlers } = this;
    const { clock, log } = this.context;
    const { socket } = request;
    // With pipelining, which no Kubernetes component uses, one connection could keep any number of requests open.
    if (!connections.isIdle(socket)) return void socket.destroy();
    connections.note(socket, 'receiving');
    const share: Share = { bytes: 0 };
    const body = await readBody(request, handlers.mostMebibytes(request), { budget, share, clock });
    if (typeof body !== 'string') {
      budget.release(share);
      this.refuse(body, request, response);
      return;
    }
    connections.note(socket, 'answering');
    const reply = await handlers.reply(request, body).catch((error: unknown): HttpsReply => {
      log.warn('could not answer a request', { cause: messageOf(error) });
      return { status: 500, body: 'The gate could not answer; its log says why.' };
    });
    connections.note(socket, 'idle');
    if (socket.destroyed) budget.release(share);
    else this.send(reply, response, share);
  }

  private send({ status, body, isJson }: HttpsReply, response: ServerResponse, share: Share): void {
    const { clock } = this.context;
    const { socket } = response.req;
    const cutOff = (): void => void socket.destroy();
    const cancel = clock.after(STEP_MS, cutOff);
    const release = (): void => {
      cancel();
      socket.off('close', release);
      this.budget.release(share);
    };
    response.once('finish', release);
    socket.once('close', release);
    share.waiting = { since: clock.now(), cutOff };
    const bytes = Buffer.byteLength(body);
    if (!this.budget.take(share, bytes)) return;
    // Another replica would only call this one again, and pay for a handshake each time.
    if (this.handlers.isLeaving() && !response.req.headers[FORWARDED])
      response.setHeader('connection', 'close');
    // kube-scheduler does not read a chunked reply to its end, and would then need a new connection for its next call.
    response
      .writeHead(status, { 'content-type': isJson ? 'application/json' : TEXT, 'content-length': bytes })
      .end(body);
  }

  // The response is not ended, because Node.js would then read the rest of the request.
  private refuse({ status, body }: BodyRefusal, { socket }: IncomingMessage, response: ServerResponse): void {
    if (status === 429) {
      this.warn('memory', socket);
      // The API server then sends its request again.
      response.setHeader('retry-after', 1);
    }
    const headers = { connection: 'close', 'content-type': TEXT, 'content-length': Buffer.byteLength(body) };
    response.writeHead(status, headers).write(body);
    this.context.clock.after(LINGER_MS, () => socket.destroy());
  }

  private warn(limit: 'connections' | 'memory', { remoteAddress }: Socket): void {
    const { clock, log } = this.context;
    if (clock.now() - this.warnedAt < WARNING_MS) return;
    this.warnedAt = clock.now();
    log.warn('the port is at a limit, so callers are cut off', { limit, lastCaller: remoteAddress });
  }
}
