// A simulated API server, without a socket. `test:cluster` runs the same scenarios on the real one.
import { describeRequest, KINDS, statusObject } from '../kinds.js';
import { Refusal, Storage } from './storage.js';

const BOOKMARK_MS = 60_000;

export class SimulatedApi {
  storage = new Storage();
  #pagedLists = [];
  #watchEnds = new Set();
  /** For each kind whose watch cache has fallen behind, what that cache holds. */
  #heldCaches = new Map();
  #clock;

  constructor(clock) {
    this.#clock = clock;
  }

  /** `reply` has head(status), write(text), end() and onClose(action). */
  handle({ method, url, accept = '', body }, reply) {
    const request = {
      ...describeRequest(method, url),
      metadataOnly: accept.includes('as=PartialObjectMetadata'),
    };
    request.kind = Object.keys(KINDS).find(
      (kind) => KINDS[kind].plural === request.resource && KINDS[kind].apiVersion === request.apiVersion,
    );
    if (request.kind && request.verb === 'watch') return this.#watch(request, reply);
    let status = request.verb === 'create' ? 201 : 200;
    let answer;
    try {
      answer = this.#answer(request, body ? JSON.parse(body) : {});
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      [status, answer] = [error.code, statusObject(error.code, error.message)];
    }
    reply.head(status);
    reply.write(JSON.stringify(answer));
    reply.end();
  }

  /** Returns what restores the storage as it is now, and ends the watches, as the restart that goes with it does. */
  backUp() {
    const restore = this.storage.backUp();
    return () => {
      restore();
      for (const end of [...this.#watchEnds]) end();
    };
  }

  cacheOf(kind) {
    return { version: this.storage.version, objects: this.storage.list(kind), deliveries: [] };
  }

  /** The watch cache of this kind stays as it is now, and its watches stay open, until the returned function is called. */
  holdCache(kind, cache = this.cacheOf(kind)) {
    this.#heldCaches.set(kind, cache);
    return () => {
      this.#heldCaches.delete(kind);
      for (const deliver of cache.deliveries) deliver();
    };
  }

  #answer(request, body) {
    const { verb, kind, namespace, name } = request;
    const id = { namespace, name };
    const placed = () => ({ ...body, metadata: { ...body.metadata, namespace } });
    if (!request.resource) return discover(request.apiVersion);
    if (!kind) throw new Refusal(404, 'the server could not find the requested resource');
    return {
      list: () => this.#page(request),
      get: () => shape(request, this.storage.get(kind, id)),
      create: () => this.storage.create(kind, placed()),
      update: () => this.storage.update(kind, placed()),
      patch: () => this.storage.patch(kind, id, body),
      delete: () => this.storage.delete(kind, id, body.preconditions),
    }[verb]();
  }

  #page(request) {
    const { query, kind, metadataOnly } = request;
    const [listIndex, offset] = query.continue?.split(':').map(Number) ?? [this.#pagedLists.length, 0];
    // A list that names a version comes from the watch cache, which ignores the limit for version 0.
    const cache = query.resourceVersion ? this.#heldCaches.get(kind) : undefined;
    const list = this.#pagedLists[listIndex] ?? {
      version: cache?.version ?? this.storage.version,
      objects: (cache?.objects ?? this.storage.list(kind)).filter((object) => selects(request, object)),
    };
    if (Number(query.resourceVersion) > list.version) throw new Refusal(504, 'Too large resource version');
    if (list.version < this.storage.compactedAt) throw new Refusal(410, 'the continue token is too old');
    const end = offset + Number((query.resourceVersion !== '0' && query.limit) || Infinity);
    const hasMore = end < list.objects.length;
    if (hasMore) this.#pagedLists[listIndex] = list;
    const items = list.objects.slice(offset, end).map((object) => shape(request, object));
    return {
      metadata: {
        resourceVersion: String(list.version),
        continue: hasMore ? `${listIndex}:${end}` : undefined,
      },
      items: metadataOnly && items.length === 0 ? null : items,
    };
  }

  #watch(request, reply) {
    const { storage } = this;
    const send = (type, object) => reply.write(`${JSON.stringify({ type, object })}\n`);
    const from = Number(request.query.resourceVersion);
    reply.head(200);
    if (from < storage.compactedAt) {
      send('ERROR', statusObject(410, 'too old resource version'));
      return reply.end();
    }

    // Like the real one, it accepts a version that it has not reached, and sends nothing until it has.
    let newest = from;
    const isOpen = () => storage.listeners.has(onChange);
    const onChange = (change) => {
      const { kind, version, before, after } = change;
      if (kind !== request.kind || version <= from) return;
      const cache = this.#heldCaches.get(kind);
      if (version > cache?.version) return void cache.deliveries.push(() => isOpen() && onChange(change));
      newest = version;
      const [was, is] = [before, after].map((object) => object && selects(request, object));
      if (is) send(was ? 'MODIFIED' : 'ADDED', shape(request, after));
      else if (was) send('DELETED', shape(request, before));
    };
    storage.history.forEach(onChange);
    storage.listeners.add(onChange);

    // A resource that has not changed since the watch's version gets none.
    const bookmark = () => {
      if (request.query.allowWatchBookmarks && newest > from)
        send('BOOKMARK', { metadata: { resourceVersion: String(newest) } });
    };
    const scheduleBookmark = () =>
      this.#clock.after(BOOKMARK_MS, () => (bookmark(), (cancelBookmark = scheduleBookmark())));
    let cancelBookmark = scheduleBookmark();
    const cancelTimeout = this.#clock.after(
      Number(request.query.timeoutSeconds ?? 1800) * 1000,
      () => (bookmark(), end()),
    );
    const forget = () => {
      cancelBookmark();
      cancelTimeout();
      storage.listeners.delete(onChange);
      this.#watchEnds.delete(end);
    };
    const end = () => (forget(), reply.end());
    this.#watchEnds.add(end);
    reply.onClose(forget);
  }
}

function discover(apiVersion) {
  const resources = Object.entries(KINDS)
    .filter(([, known]) => known.apiVersion === apiVersion)
    .flatMap(([kind, { plural, namespaced }]) =>
      [`${plural}/status`, plural].map((name) => ({ name, kind, namespaced })),
    );
  if (resources.length === 0) throw new Refusal(404, 'no such group');
  return { groupVersion: apiVersion, resources };
}

function selects({ namespace, query }, object) {
  const { metadata } = object;
  const holds = (selector, read) =>
    !selector ||
    selector
      .split(/,(?![^(]*\))/)
      .map((part) => part.split(/(!=|=| in )/))
      .every(([key, operator, value]) =>
        operator === ' in '
          ? value.slice(1, -1).split(',').includes(read(key))
          : (read(key) === value) === (operator === '='),
      );
  return (
    (!namespace || metadata.namespace === namespace) &&
    holds(query.labelSelector, (key) => metadata.labels?.[key]) &&
    holds(query.fieldSelector, (path) => path.split('.').reduce((part, key) => part?.[key], object) ?? '')
  );
}

function shape({ metadataOnly }, object) {
  return metadataOnly
    ? { apiVersion: 'meta.k8s.io/v1', kind: 'PartialObjectMetadata', metadata: object.metadata }
    : object;
}
