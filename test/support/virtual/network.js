// A transport to the simulated API server in virtual time, with latency and faults.
import { ApiUnreachable } from '../../../src/kube/client/errors.ts';
import { describeRequest, statusObject } from '../kinds.js';

// As in the real transport, whose own tests hold it to these.
const PING_VERDICT_MS = 15_000;
const LATENESS_MS = 3000;

export class VirtualNetwork {
  /** Each has verb, resource, name, body and at. */
  requests = [];
  /** A status to answer with, 'down', or 'unanswered' for a request that takes effect but whose reply is lost. */
  fault = undefined;
  /** In seconds, for the replies with that status. */
  retryAfter = undefined;
  /** Which requests the fault applies to. */
  isAffected = () => true;
  /** As over HTTP/2. */
  isMultiplexed = true;
  #open = new Set();
  #link = { isAlive: true };

  constructor(api, clock, serving = (_, serve) => serve()) {
    Object.assign(this, { api, clock, serving });
  }

  get writes() {
    return this.requests.filter(
      ({ verb, resource }) => resource === 'csistoragecapacities' && !['get', 'list', 'watch'].includes(verb),
    );
  }

  /** Resets the open requests, or those for one resource. A write among them may still arrive. */
  cut(resource) {
    if (!resource) return this.#replaceLink('reset');
    for (const connection of this.#open)
      if (connection.request.resource === resource) connection.fail(new ApiUnreachable('reset'));
  }

  silence() {
    const link = Object.assign(this.#link, { isAlive: false });
    if (!this.isMultiplexed) return this.loseBackEnd();
    this.clock.after(PING_VERDICT_MS, () => link === this.#link && this.#replaceLink('silent'));
  }

  /** Like `silence`, but pings are answered. */
  loseBackEnd() {
    this.#link.isAlive = false;
    if (!this.isMultiplexed) this.#link = { isAlive: true };
  }

  /** Only the open watches on this resource go silent, as behind a balancer that spreads requests. */
  loseBackEndOf(resource) {
    for (const connection of this.#open)
      if (connection.request.resource === resource) connection.link = { isAlive: false };
  }

  #replaceLink(why) {
    this.#link = { isAlive: true };
    for (const connection of this.#open) connection.fail(new ApiUnreachable(why));
  }

  garble() {
    for (const connection of this.#open)
      connection.deliver(() => connection.take?.(Buffer.from('{"type": garbage\n')));
  }

  async send(exchange) {
    const { method, path, headers, body, signal, silenceMs, lastsMs } = exchange;
    const { clock } = this;
    exchange.guard?.();
    signal?.throwIfAborted();
    const request = { ...describeRequest(method, path), body: body && JSON.parse(body), at: clock.now() };
    this.requests.push(request);

    return new Promise((resolve, reject) => {
      const latencyMs = 1 + clock.random() * 9;
      const onClose = [];
      let status;
      let retryAfter;
      let dueAt;
      let cancelDeadline;
      const close = (settle) => (value) => {
        this.#open.delete(connection);
        cancelDeadline();
        signal?.removeEventListener('abort', abort);
        for (const action of onClose) action();
        settle(value);
      };
      const abort = () => connection.fail(signal.reason);
      const heard = () => {
        cancelDeadline?.();
        const leftMs = dueAt ? Math.max(dueAt - clock.now(), 0) + LATENESS_MS : silenceMs;
        cancelDeadline = clock.after(leftMs, () => {
          const isLinkDead = connection.link === this.#link && !this.#link.isAlive;
          if (this.isMultiplexed && (dueAt || isLinkDead)) this.#replaceLink('silent');
          else connection.fail(new ApiUnreachable('silent'));
        });
      };
      const open = (given) => {
        status = given;
        if (lastsMs && status === 200) dueAt = clock.now() + lastsMs;
        heard();
        connection.take = exchange.receive(status);
      };
      const connection = {
        request,
        link: this.#link,
        fail: close(reject),
        deliver: (action) =>
          clock.after(latencyMs, () => {
            if (!connection.link.isAlive || !this.#open.has(connection)) return;
            heard();
            try {
              action();
            } catch (error) {
              connection.fail(error);
            }
          }),
      };
      const reply = {
        head: (given) => connection.deliver(() => open(given)),
        write: (text) => connection.deliver(() => connection.take?.(Buffer.from(text))),
        end: () => connection.deliver(() => close(resolve)({ status, retryAfter })),
        onClose: (action) => (this.#open.has(connection) ? onClose.push(action) : action()),
      };
      this.#open.add(connection);
      signal?.addEventListener('abort', abort);
      heard();

      clock.after(latencyMs, () => {
        if (!connection.link.isAlive) return;
        const fault = this.isAffected(request) && this.fault;
        if (fault === 'down') return connection.fail(new ApiUnreachable('refused'));
        const serve = (to) =>
          this.serving(request, () =>
            this.api.handle({ method, url: path, accept: headers.accept, body }, to),
          );
        if (!fault) return serve(reply);
        if (fault === 'unanswered')
          return serve({ ...reply, head: () => connection.fail(new ApiUnreachable('reset')) });
        retryAfter = this.retryAfter?.toString();
        reply.head(fault);
        reply.write(JSON.stringify(statusObject(fault)));
        reply.end();
      });
    });
  }
}
