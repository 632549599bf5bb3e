// Lists a whole collection, either consistently and one page at a time, or in one piece from the API server's cache.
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
  /** The values for a field selector, by paths such as `status.phase`. */
  fields?: Record<string, string>;
}

export interface ListOptions {
  pageSize?: number;
  signal?: AbortSignal;
  /** Is awaited before each request. */
  admit?: () => Promise<void>;
}

// A page of this size is freed while it is still in the young generation of the heap, where that is cheap.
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
 * Makes a consistent read, which shows every change that was made before the call, and returns the list's resource
 * version. If it throws, `visit` has seen only a part of the list.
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
      // The limit on a reply's size is meant for one object. Many large objects still fit if the pages are smaller.
      if (!(error instanceof ReplyTooLarge) || pageSize === 1) throw error;
      pageSize = Math.ceil(pageSize / 16);
    }
  }
}

/**
 * Works like `list`, but reads from the API server's watch cache, which spares etcd. The result may be out of date, but
 * is never older than `notOlderThan`. If the cache cannot serve the request, this falls back to `list`.
 */
export async function listFromCache<T extends Stored>(
  api: Api,
  collection: Collection<T>,
  visit: (object: T) => void,
  { notOlderThan, ...options }: ListOptions & { notOlderThan: string | undefined },
): Promise<string> {
  // No limit is sent. Older API servers would pass a `NotOlderThan` request with a limit on to etcd, and they ignore
  // the limit for version 0.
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

/** Returns the API server's current resource version. It reads the metadata of at most one object. */
export async function currentVersion(
  api: Api,
  { resource, namespace, name }: Collection,
  signal: AbortSignal,
): Promise<string> {
  // A selector would make the server search for a match, so only the name is kept. The server looks a name up directly,
  // and RBAC may allow only that name.
  const target = { resource: { ...resource, metadataOnly: true }, namespace };
  const page = await api.page(target, { ...selectorsOf({ resource, name }), limit: '1' }, signal);
  return page.version;
}
