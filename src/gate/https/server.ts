// The HTTPS server that the API server and the scheduler call. Anyone in the cluster may reach it, so every request is
// bounded in size and time.
import { once } from 'node:events';
import { createServer as createHttpServer, type IncomingMessage } from 'node:http';
import { createServer as createTlsServer, type Server, type TLSSocket } from 'node:tls';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';

export interface HttpsReply {
  status: number;
  body: string;
  isJson?: boolean;
}

export interface HttpsHandlers {
  reply(request: IncomingMessage): Promise<HttpsReply>;
  /** While this is true, each reply tells its caller to connect anew, which leads it to another replica. */
  isLeaving(): boolean;
}

const MOST_CONNECTIONS = 500;
const REQUEST_MS = 5000;
// Longer than the API server keeps an idle connection, so that it never sends on one that is being closed.
const IDLE_MS = 120_000;

/** It has no certificate until it is given one with `setSecureContext`. */
export async function serveHttps(
  { host, port }: { host: string | undefined; port: number },
  handlers: HttpsHandlers,
  log: Log,
): Promise<Server> {
  const limits = { requestTimeout: REQUEST_MS, connectionsCheckingInterval: 1000, keepAliveTimeout: IDLE_MS };
  const http = createHttpServer(limits, (request, response) => {
    const failed = (error: unknown): HttpsReply => {
      log.warn('could not answer a request', { cause: messageOf(error) });
      return { status: 500, body: 'The gate could not answer; its log says why.' };
    };
    void handlers
      .reply(request)
      .catch(failed)
      .then(({ status, body, isJson }) => {
        if (handlers.isLeaving()) response.setHeader('connection', 'close');
        response.setHeader('content-type', isJson ? 'application/json' : 'text/plain; charset=utf-8');
        // kube-scheduler does not read a chunked reply to its end, and would then need a new connection for its next call.
        response.writeHead(status, { 'content-length': Buffer.byteLength(body) }).end(body);
      });
  });

  // The API server opens spare connections in a burst, and may first use one a minute later. The HTTP server counts a
  // request's time from when it gets the connection, so it gets it only with the first byte.
  const unused = new Set<TLSSocket>();
  const options = { handshakeTimeout: REQUEST_MS, ALPNProtocols: ['http/1.1'], noDelay: true };
  const server = createTlsServer(options, (socket) => {
    const drop = (): void => void socket.destroy();
    if (unused.add(socket).size > MOST_CONNECTIONS / 2) unused.values().next().value?.destroy();
    socket.on('error', drop).once('close', () => unused.delete(socket));
    socket.setTimeout(IDLE_MS, drop).once('readable', () => {
      unused.delete(socket);
      socket.setTimeout(0, drop);
      http.emit('connection', socket);
    });
  });
  server.maxConnections = MOST_CONNECTIONS;
  server.on('tlsClientError', (_, socket) => socket.destroy());
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw new FatalError(`cannot serve --listen: ${messageOf(error)}; choose another address`);
  });
  // This starts the HTTP server's timer for slow requests.
  http.emit('listening');
  server.on('error', (error) => log.warn('could not accept a connection', { cause: messageOf(error) }));
  const address = server.address();
  if (address && typeof address === 'object')
    log.info('serving the webhook', { host: address.address, port: address.port });
  return server;
}

/** Undefined if it is too large or breaks off. The rest is read and dropped, so that the sender gets to see the answer. */
export function readBody(message: IncomingMessage, mostBytes: number): Promise<string | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    if (Number(message.headers['content-length']) > mostBytes) resolve(undefined);
    message.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= mostBytes) chunks.push(chunk);
      else resolve(undefined);
    });
    message.on('end', () => resolve(Buffer.concat(chunks).toString()));
    message.on('close', () => resolve(undefined));
  });
}
