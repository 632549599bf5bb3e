// Reads a whole collection: as it is now and one page at a time, or in one piece from the API server's cache.
import type { Api } from '../client/api.ts';
import { readFields } from '../client/decode.ts';
import { isVersionAhead, ReplyTooLarge } from '../client/errors.ts';
import type { Stored, Target } from '../resources.ts';
import { formatTerm, type Term, termOfSelector } from '../selectors.ts';

export interface Collection<T extends Stored = Stored> extends Target<T> {
  /** With a name, the collection is that one object. */
  name?: string;
  labels?: Record<string, string>;
  labelExpressions?: Term;
  /** Such as `status.phase`. */
  fields?: Record<string, string>;
}

export interface ListOptions {
  pageSize?: number;
  signal?: AbortSignal;
  /** Awaited before each request. */
  admit?: () => Promise<void>;
}

// Small enough for a page to die young in the heap.
const PAGE_SIZE = 250;

export function selectorsOf(collection: Collection): Record<string, string | undefined> {
  const { name, labels, labelExpressions, fields } = collection;
  const wanted = Object.entries({ ...fields, ...(name && { 'metadata.name': name }) });
  return {
    fieldSelector:
      wanted.length === 0
        ? undefined
        : wanted.map(([path, value]) => `${path}=${value.replace(/[\\,=]/g, '\\$&')}`).join(','),
    labelSelector:
      formatTerm(termOfSelector({ matchLabels: labels, matchExpressions: labelExpressions })) || undefined,
  };
}

/**
 * A consistent read: it shows every change that was made before the call. It returns the version of the list.
 * If it throws, what `visit` has seen is incomplete.
 */
export async function list<T extends Stored>(
  api: Api,
  collection: Collection<T>,
  visit: (object: T) => void,
  { pageSize = PAGE_SIZE, signal, admit }: ListOptions = {},
): Promise<string> {
  const target = { ...collection, name: undefined };
  let next: string | undefined;
  for (;;) {
    await admit?.();
    try {
      const page = await api.page(
        target,
        { ...selectorsOf(collection), limit: String(pageSize), continue: next },
        signal,
      );
      for (const object of page.items) readFields(collection.resource, object, visit);
      if (!page.next) return page.version;
      next = page.next;
    } catch (error) {
      // The limit is for one object. Many large ones fit in smaller pages.
      if (!(error instanceof ReplyTooLarge) || pageSize === 1) throw error;
      pageSize = Math.ceil(pageSize / 16);
    }
  }
}

/**
 * Like `list`, but served from the watch cache, which spares etcd. The result may be out of date, though never older
 * than `notOlderThan`. Where the cache cannot serve it, it falls back to `list`.
 */
export async function listFromCache<T extends Stored>(
  api: Api,
  collection: Collection<T>,
  visit: (object: T) => void,
  { notOlderThan, ...options }: ListOptions & { notOlderThan: string | undefined },
): Promise<string> {
  // With a limit, older servers would send the second kind to etcd. They ignore it for the first.
  const freshness =
    notOlderThan === undefined
      ? { resourceVersion: '0' }
      : { resourceVersion: notOlderThan, resourceVersionMatch: 'NotOlderThan' };
  await options.admit?.();
  try {
    const query = { ...selectorsOf(collection), ...freshness };
    const page = await api.page({ ...collection, name: undefined }, query, options.signal);
    for (const object of page.items) readFields(collection.resource, object, visit);
    return page.version;
  } catch (error) {
    if (!(error instanceof ReplyTooLarge) && !isVersionAhead(error)) throw error;
    return list(api, collection, visit, options);
  }
}

/** The server's version of now, for the price of one object's metadata. */
export async function currentVersion(
  api: Api,
  { resource, namespace, name }: Collection,
  signal: AbortSignal,
): Promise<string> {
  // A selector would have the server search for a match. A name is a key, and RBAC may allow no other.
  const target = { resource: { ...resource, metadataOnly: true }, namespace };
  const page = await api.page(target, { ...selectorsOf({ resource, name }), limit: '1' }, signal);
  return page.version;
}
