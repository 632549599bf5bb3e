// Where bytes from the API server become typed values. The envelope is checked here; the fields of an
// object are trusted, because the server has validated them against the schema that the types come from.
import { isRecord } from '../../basics/text.ts';
import { ApiError, MalformedReply, MAX_OBJECT_BYTES, ReplyTooLarge } from './errors.ts';
import type { Resource, Stored } from '../resources.ts';

export interface Page<T> {
  items: T[];
  version: string;
  /** The token for the next page, if there is one. */
  next: string | undefined;
}

export interface ObjectLine<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED';
  object: T;
  version: string;
}

export type WatchLine<T> = ObjectLine<T> | { type: 'BOOKMARK'; version: string };

/** Collects the chunks of one body or line, up to the size limit. */
export class BoundedText {
  private chunks: Buffer[] = [];
  private bytes = 0;

  get isEmpty(): boolean {
    return this.bytes === 0;
  }

  push(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.bytes > MAX_OBJECT_BYTES) throw new ReplyTooLarge();
    this.chunks.push(chunk);
  }

  take(): string {
    const [first, second] = this.chunks;
    const whole = first && !second ? first : Buffer.concat(this.chunks);
    this.chunks = [];
    this.bytes = 0;
    return whole.toString();
  }
}

// `managedFields` is often the larger half of an object, and is never used. Cutting its text out is much cheaper than
// parsing it. The pattern cannot start inside a string, where every quote is escaped. If the list holds another list,
// the pattern does not match and the text stays.
const MANAGED_FIELDS = /([{,]"managedFields":)\[[^"[\]]*(?:"[^"\\]*(?:\\.[^"\\]*)*"[^"[\]]*)*\]/g;

/** `managedFields` becomes null, which in an update means "leave it unchanged". An empty list would erase it. */
export function parseJson(text: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text.replace(MANAGED_FIELDS, '$1null'));
  } catch {
    throw new MalformedReply('the API server sent something that is not JSON');
  }
  if (!isRecord(value)) throw new MalformedReply('the API server sent JSON that is not an object');
  return value;
}

function isObjectOf<T extends Stored>(_: Resource<T>, value: unknown): value is T {
  if (!isRecord(value) || !isRecord(value.metadata)) return false;
  const { name, uid, resourceVersion } = value.metadata;
  return typeof name === 'string' && typeof uid === 'string' && typeof resourceVersion === 'string';
}

export function decodeObject<T extends Stored>(resource: Resource<T>, value: unknown): T {
  if (isObjectOf(resource, value)) return value;
  throw new MalformedReply(`the API server sent one of ${resource.plural} without a name, UID or version`);
}

/**
 * Calls `read`, and reports a TypeError from it as a malformed reply. A real API server never omits a required field.
 */
export function readFields<T extends Stored, Item>(
  resource: Resource<T>,
  object: T,
  read: (object: T) => Item,
): Item {
  try {
    return read(object);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    const { name } = object.metadata;
    throw new MalformedReply(
      `the API server sent ${resource.plural}/${name} with a field missing or of the wrong type`,
    );
  }
}

function versionOf(value: unknown): string {
  const version = isRecord(value) && isRecord(value.metadata) ? value.metadata.resourceVersion : undefined;
  if (typeof version === 'string' && version !== '') return version;
  throw new MalformedReply('the API server sent a list or an event without a resourceVersion');
}

export function decodePage<T extends Stored>(resource: Resource<T>, list: Record<string, unknown>): Page<T> {
  // An empty metadata-only list has `items: null`. Nothing else may count as empty, because that would delete objects.
  const items = list.items === null ? [] : list.items;
  if (!Array.isArray(items)) throw new MalformedReply('the API server sent a list without items');
  const next = isRecord(list.metadata) ? list.metadata.continue : undefined;
  return {
    items: items.map((item) => decodeObject(resource, item)),
    version: versionOf(list),
    next: typeof next === 'string' && next !== '' ? next : undefined,
  };
}

/** Throws the error that an ERROR event stands for. */
export function decodeWatchLine<T extends Stored>(resource: Resource<T>, line: string): WatchLine<T> {
  const { type, object } = parseJson(line);
  switch (type) {
    case 'ADDED':
    case 'MODIFIED':
    case 'DELETED':
      return { type, object: decodeObject(resource, object), version: versionOf(object) };
    case 'BOOKMARK':
      return { type, version: versionOf(object) };
    case 'ERROR': {
      const { code, message, details } = isRecord(object) ? object : {};
      const seconds = isRecord(details) ? details.retryAfterSeconds : undefined;
      throw new ApiError(
        `the watch ended: ${typeof message === 'string' ? message.slice(0, 1000) : 'no reason was given'}`,
        typeof code === 'number' ? code : 500,
        typeof seconds === 'number' ? seconds * 1000 : 0,
      );
    }
    default:
      throw new MalformedReply('the API server sent a watch event of an unknown type');
  }
}

/** Cuts a stream into lines. It splits bytes, so a character that spans two chunks stays whole. */
export class LineSplitter {
  private readonly line = new BoundedText();

  constructor(private readonly onLine: (line: string) => void) {}

  get isMidLine(): boolean {
    return !this.line.isEmpty;
  }

  push(chunk: Buffer): void {
    let start = 0;
    for (let end = chunk.indexOf(0x0a); end >= 0; end = chunk.indexOf(0x0a, start)) {
      this.line.push(chunk.subarray(start, end));
      start = end + 1;
      const line = this.line.take();
      if (line.trim() !== '') this.onLine(line);
    }
    if (start < chunk.length) this.line.push(chunk.subarray(start));
  }
}
