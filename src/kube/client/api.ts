// This folder holds the HTTP client for the API server. `Api` turns a verb into a request and decodes the reply. Below
// it, `transport.ts` adds the credentials and takes a connection from `pool.ts`, which speaks HTTP/2 or HTTP/1.1.
//
// Each method of `Api` makes one request. If that fails, the caller decides whether to try again.
import {
  BoundedText,
  decodeObject,
  decodePage,
  decodeWatchLine,
  LineSplitter,
  type Page,
  parseJson,
  type WatchLine,
} from './decode.ts';
import { ApiUnreachable } from './errors.ts';
import { refusalOf } from './refusal.ts';
import { groupPath, pathOf, type Stored, type Target } from '../resources.ts';
import type { RequestLimits } from './exchange.ts';
import type { Transport } from './transport.ts';

export type Query = Record<string, string | undefined>;

export interface WatchHandlers<T> {
  opened(): void;
  line(line: WatchLine<T>): void;
}

const METHODS = {
  get: 'GET',
  list: 'GET',
  watch: 'GET',
  create: 'POST',
  update: 'PUT',
  patch: 'PATCH',
  delete: 'DELETE',
} as const;

export interface Request extends Partial<RequestLimits> {
  verb: keyof typeof METHODS;
  /** The object or collection, or a plain path for something that is not a resource. */
  target: Target | string;
  query?: Query;
  body?: object;
  /** If this is set, it receives the body of a successful reply chunk by chunk. */
  stream?: { lastsMs: number; open(): (chunk: Buffer) => void };
}

// A busy server can take a long time to start sending a page.
const READ_SILENCE_MS = 30_000;
// The server gives a write 34 s, which slow admission webhooks may use up.
const WRITE_SILENCE_MS = 40_000;

export class Api {
  constructor(readonly transport: Transport) {}

  get isMultiplexed(): boolean {
    return this.transport.isMultiplexed;
  }

  async get<T extends Stored>(target: Target<T>, limits?: Partial<RequestLimits>): Promise<T> {
    return decodeObject(target.resource, parseJson(await this.send({ verb: 'get', target, ...limits })));
  }

  /** For the verb `patch`, the body is a JSON merge patch. */
  async write<T extends Stored>(
    verb: 'create' | 'update' | 'patch',
    target: Target<T>,
    body: object,
    limits?: Partial<RequestLimits>,
  ): Promise<T> {
    return decodeObject(target.resource, parseJson(await this.send({ verb, target, body, ...limits })));
  }

  async delete(
    target: Target,
    preconditions: { uid: string; resourceVersion: string },
    limits?: Partial<RequestLimits>,
  ): Promise<void> {
    const body = { apiVersion: 'v1', kind: 'DeleteOptions', preconditions };
    await this.send({ verb: 'delete', target, body, ...limits });
  }

  async page<T extends Stored>(target: Target<T>, query: Query, signal?: AbortSignal): Promise<Page<T>> {
    const text = await this.send({ verb: 'list', target, query, signal });
    return decodePage(target.resource, parseJson(text));
  }

  /** Resolves when the server ends the watch after a whole line. */
  async watch<T extends Stored>(
    target: Target<T>,
    query: Query,
    { seconds, signal }: { seconds: number; signal: AbortSignal },
    handlers: WatchHandlers<T>,
  ): Promise<void> {
    const lines = new LineSplitter((line) => handlers.line(decodeWatchLine(target.resource, line)));
    await this.send({
      verb: 'watch',
      target,
      query: { watch: 'true', allowWatchBookmarks: 'true', timeoutSeconds: String(seconds), ...query },
      signal,
      stream: {
        lastsMs: seconds * 1000,
        open: () => {
          handlers.opened();
          return (chunk) => lines.push(chunk);
        },
      },
    });
    if (lines.isMidLine) throw new ApiUnreachable('the watch was cut in the middle of a line');
  }

  /** The discovery document of one group and version. */
  async discover(apiVersion: string): Promise<Record<string, unknown>> {
    return parseJson(await this.send({ verb: 'get', target: groupPath(apiVersion) }));
  }

  protected async send(request: Request): Promise<string> {
    const { verb, target, query, body, stream, signal, guard } = request;
    let text: BoundedText | undefined;
    const outcome = await this.transport.send({
      method: METHODS[verb],
      path: (typeof target === 'string' ? target : pathOf(target)) + queryString(query),
      headers: headersFor(request),
      body: body && JSON.stringify(body),
      signal,
      guard,
      silenceMs: request.silenceMs ?? (body ? WRITE_SILENCE_MS : READ_SILENCE_MS),
      lastsMs: stream?.lastsMs,
      receive: (status) => {
        text = undefined;
        if (isSuccess(status) && stream) return stream.open();
        if (isSuccess(status) && verb === 'delete') return undefined;
        const collected = (text = new BoundedText());
        return (chunk) => collected.push(chunk);
      },
    });
    const reply = text?.take() ?? '';
    if (isSuccess(outcome.status)) return reply;
    throw refusalOf(request, outcome, reply);
  }
}

function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

function queryString(query: Query | undefined): string {
  if (!query) return '';
  const parameters = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) if (value !== undefined) parameters.set(name, value);
  return `?${parameters.toString()}`;
}

function headersFor({ verb, target, body }: Request): Record<string, string> {
  const kind = verb === 'list' ? 'PartialObjectMetadataList' : 'PartialObjectMetadata';
  const metadataOnly = typeof target !== 'string' && target.resource.metadataOnly;
  const accept = metadataOnly
    ? `application/json;as=${kind};g=meta.k8s.io;v=v1,application/json`
    : 'application/json';
  if (!body) return { accept };
  return { accept, 'content-type': verb === 'patch' ? 'application/merge-patch+json' : 'application/json' };
}
