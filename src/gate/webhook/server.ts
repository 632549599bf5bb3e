// The HTTPS server that the API server calls. Anyone in the cluster may reach it, so every request is bounded.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { createServer, type Server } from 'node:https';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { GATE_PROBE_PATH } from '../../storage/gate-marks.ts';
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
const REQUEST_MS = 5000;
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
  const server = createServer(limits, (request, response) => {
    void replyTo(request, handlers).then(({ status, body, isJson }) => {
      response
        .writeHead(status, { 'content-type': isJson ? 'application/json' : 'text/plain; charset=utf-8' })
        .end(body);
    });
  });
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

interface Reply {
  status: number;
  body: string;
  isJson?: boolean;
}

async function replyTo(request: IncomingMessage, handlers: WebhookHandlers): Promise<Reply> {
  if (request.method !== 'POST') {
    if (request.url !== GATE_PROBE_PATH)
      return { status: 405, body: 'The gate takes a POST with an AdmissionReview.' };
    const problem = handlers.unreadiness();
    return { status: problem ? 503 : 200, body: problem ?? 'ok' };
  }
  const body = await readBody(request);
  if (body === undefined) return { status: 413, body: 'The request is larger than 1 MiB.' };
  const review = parseReview(body);
  if (!review) return { status: 400, body: 'The request is not an AdmissionReview with a request.uid.' };
  return { status: 200, body: formatReply(review, await handlers.answer(review)), isJson: true };
}

/** Undefined if it is too large. The rest is then read and dropped, so that the sender gets to see the answer. */
function readBody(request: IncomingMessage): Promise<string | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= MOST_BODY_BYTES) chunks.push(chunk);
      else resolve(undefined);
    });
    request.on('end', () => resolve(Buffer.concat(chunks).toString()));
  });
}
