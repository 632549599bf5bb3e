// Stands between the program and either API server, like a load balancer. It records requests and injects faults.
import { createServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { Client } from './client.js';
import { describeRequest, statusObject } from './kinds.js';
import { createCertificate, listen } from './net.js';

const WRITES = ['create', 'update', 'patch', 'delete'];

export class Front {
  /** Each has verb, resource, name, query, headers, body, at and, once answered, status. */
  requests = [];
  connections = 0;
  /** The bearer token that it accepts. A trusted client certificate does as well. */
  token = 'secret-token-1';
  #rules = new Set();
  #sockets = new Set();
  #silenced = new WeakSet();
  #watches = new Set();
  #isDown = false;

  static async start(access) {
    const front = new Front();
    front.upstream = new Client(access);
    front.certificate = await createCertificate('front');
    front.server = createServer(
      { ...front.certificate, requestCert: true, rejectUnauthorized: false, keepAliveTimeout: 0 },
      (request, response) => front.#handle(request, response).catch(() => response.destroy()),
    );
    front.server.on('connection', (socket) => front.#accept(socket));
    front.url = `https://127.0.0.1:${await listen(front.server)}`;
    return front;
  }

  /** The requests that have all the given fields. */
  seen(fields) {
    return this.requests.filter((request) => matches(request, fields));
  }

  get writes() {
    return this.seen({ resource: 'csistoragecapacities' }).filter(({ verb }) => WRITES.includes(verb));
  }

  /**
   * Has `handle(exchange)` deal with the matching requests, until the returned function is called. The exchange has
   * the request's fields, `response`, `refuse(status, headers)` and `forward(beforeReply)`.
   */
  intercept(fields, handle) {
    const rule = { fields, handle };
    this.#rules.add(rule);
    return () => this.#rules.delete(rule);
  }

  refuse(fields, status, headers) {
    return this.intercept(fields, (exchange) => exchange.refuse(status, headers));
  }

  /** The open watches on a resource. Each has `response`, and `pause()` and `resume()` for its events. */
  watches(resource) {
    return [...this.#watches].filter((watch) => watch.resource === resource);
  }

  /** Resets every connection, and every new one until `up`. */
  down() {
    this.#isDown = true;
    this.dropConnections();
  }

  up() {
    this.#isDown = false;
  }

  dropConnections() {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** The connections that are open now never carry another byte, and never close. */
  silence() {
    for (const { socket } of this.requests) this.#silenced.add(socket);
    for (const watch of this.#watches) watch.pause();
  }

  /** Serves another certificate, or trusts a client's. */
  useCertificates({ own = this.certificate, client }) {
    this.certificate = own;
    this.server.setSecureContext({ ...own, ca: client?.cert });
  }

  stop() {
    this.server.close();
    this.dropConnections();
    this.upstream.close();
  }

  #accept(socket) {
    this.connections++;
    if (this.#isDown) return socket.destroy();
    this.#sockets.add(socket);
    socket.on('close', () => this.#sockets.delete(socket));
  }

  async #handle(request, response) {
    const { method, url, headers, socket } = request;
    if (this.#silenced.has(socket)) return;
    const body = await text(request);
    const record = {
      ...describeRequest(method, url),
      method,
      url,
      headers,
      socket,
      at: performance.now(),
      body: body && JSON.parse(body),
    };
    this.requests.push(record);

    const refuse = (status, extra) => {
      record.status = status;
      response
        .writeHead(status, { 'content-type': 'application/json', ...extra })
        .end(JSON.stringify(statusObject(status)));
    };
    const forward = (beforeReply) => this.#forward(record, body, response, beforeReply);
    if (headers.authorization !== `Bearer ${this.token}` && !socket.authorized) return refuse(401);
    const rule = [...this.#rules].find(({ fields }) => matches(record, fields));
    await (rule ? rule.handle({ ...record, response, refuse, forward }) : forward());
  }

  async #forward(record, body, response, beforeReply) {
    const { accept = 'application/json', 'content-type': type = 'application/json' } = record.headers;
    const reply = await this.upstream.open(record.method, record.url, { accept, 'content-type': type }, body);
    reply.on('error', () => response.destroy());
    await beforeReply?.(reply.statusCode);
    record.status = reply.statusCode;
    if (response.destroyed || this.#silenced.has(record.socket)) return reply.destroy();

    const watch = {
      resource: record.resource,
      response,
      pause: () => reply.unpipe(response),
      resume: () => reply.pipe(response),
    };
    if (record.verb === 'watch' && reply.statusCode === 200) this.#watches.add(watch);
    response.on('close', () => {
      this.#watches.delete(watch);
      if (!reply.complete) reply.destroy();
    });
    response.writeHead(reply.statusCode, { 'content-type': reply.headers['content-type'] }).flushHeaders();
    reply.pipe(response);
  }
}

function matches(request, fields) {
  return typeof fields === 'function'
    ? fields(request)
    : Object.entries(fields).every(([name, value]) => request[name] === value);
}
