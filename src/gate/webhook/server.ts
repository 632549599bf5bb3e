// The HTTPS server that the API server calls. Anyone in the cluster may reach it, so every request is bounded.
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Server } from 'node:https';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { GATE_PROBE_PATH } from '../../scheduling/gate.ts';
import { type Answer, formatReply, parseReview, type Review } from './review.ts';

export interface WebhookHandlers {
  /** It must not reject. */
  answer(review: Review): Promise<Answer>;
  /** Why the gate does not decide at the moment, or undefined if it does. */
  unreadiness(): string | undefined;
}

// A review holds the PVC twice, and a PVC has at most 256 KiB of annotations.
const MOST_BODY_BYTES = 1024 * 1024;
const MOST_CONNECTIONS = 500;
const REQUEST_MS = 3000;
// Longer than the API server keeps an idle connection, so that it never sends on one that is being closed.
const IDLE_MS = 120_000;

/** It has no certificate until it is given one with `setSecureContext`. */
export async function serveWebhook(
  { host, port }: { host: string | undefined; port: number },
  handlers: WebhookHandlers,
  log: Log,
): Promise<Server> {
  const limits = {
    handshakeTimeout: REQUEST_MS,
    requestTimeout: REQUEST_MS,
    connectionsCheckingInterval: 1000,
    keepAliveTimeout: IDLE_MS,
  };
  const server = createServer(limits, (request, response) => route(request, response, handlers));
  server.maxConnections = MOST_CONNECTIONS;
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw new FatalError(`cannot serve --listen: ${messageOf(error)}; choose another address`);
  });
  server.on('error', (error) => log.warn('could not accept a connection', { cause: messageOf(error) }));
  const address = server.address();
  if (address && typeof address === 'object')
    log.info('serving the webhook', { host: address.address, port: address.port });
  return server;
}

function route(request: IncomingMessage, response: ServerResponse, handlers: WebhookHandlers): void {
  const reply = (status: number, body: string, type = 'text/plain; charset=utf-8'): void =>
    void response.writeHead(status, { 'content-type': type }).end(body);

  if (request.method !== 'POST') {
    if (request.url !== GATE_PROBE_PATH) return reply(405, 'The gate takes a POST with an AdmissionReview.');
    const problem = handlers.unreadiness();
    return reply(problem ? 503 : 200, problem ?? 'ok');
  }

  // The rest of a body that is too large is read and dropped, so that the sender gets to see the answer.
  let chunks: Buffer[] | undefined = [];
  let bytes = 0;
  request.on('data', (chunk: Buffer) => {
    chunks?.push(chunk);
    if (!chunks || (bytes += chunk.length) <= MOST_BODY_BYTES) return;
    chunks = undefined;
    reply(413, 'The request is larger than 1 MiB.');
  });
  request.on('end', () => {
    if (!chunks) return;
    const review = parseReview(Buffer.concat(chunks).toString());
    if (!review) return reply(400, 'The request is not an AdmissionReview with a request.uid.');
    void handlers
      .answer(review)
      .then((answer) => reply(200, formatReply(review, answer), 'application/json'));
  });
}
