// Reads the cluster for one subcommand, and keeps count of what the user may not read.
import type { Api } from '../kube/client/api.ts';
import { hasStatus, unlessNotFound } from '../kube/client/errors.ts';
import { list } from '../kube/informer/list.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import { qualifiedName, type Stored, type Target } from '../kube/resources.ts';
import { compareNames } from '../basics/units.ts';

/** A read that was forbidden. This is part of the JSON output. */
export interface ForbiddenRead {
  verb: 'get' | 'list';
  resource: string;
  /** Null for the whole cluster. */
  namespace: string | null;
  /** What is unknown without it. */
  unknown: string;
}

export const FORBIDDEN = Symbol('forbidden');

// A person is waiting, and memory is no concern.
const PAGE_SIZE = 1000;

export class ClusterReader {
  private readonly refused = new Map<string, ForbiddenRead>();

  constructor(private readonly api: Api) {}

  get missing(): ForbiddenRead[] {
    return [...this.refused].sort(([a], [b]) => compareNames(a, b)).map(([, missing]) => missing);
  }

  async list<T extends Stored, Item>(spec: WatchSpec<T, Item>): Promise<Item[]> {
    const items: Item[] = [];
    const keep = (object: T): void => {
      const item = spec.project(object);
      if (item !== undefined) items.push(item);
    };
    await list(this.api, spec, keep, { pageSize: PAGE_SIZE });
    return items;
  }

  /** Undefined if it does not exist. */
  get<T extends Stored>(target: Target<T>): Promise<T | undefined> {
    return unlessNotFound(this.api.get(target));
  }

  /** Undefined if it is forbidden. */
  async listIfPermitted<T extends Stored, Item>(
    spec: WatchSpec<T, Item>,
    unknown: string,
  ): Promise<Item[] | undefined> {
    const items = await this.list(spec).catch(this.noteRefusal('list', spec, unknown));
    return items === FORBIDDEN ? undefined : items;
  }

  getIfPermitted<T extends Stored>(
    target: Target<T>,
    unknown: string,
  ): Promise<T | undefined | typeof FORBIDDEN> {
    return this.get(target).catch(this.noteRefusal('get', target, unknown));
  }

  private noteRefusal(verb: ForbiddenRead['verb'], target: Target, unknown: string) {
    return (error: unknown): typeof FORBIDDEN => {
      if (!hasStatus(error, 403)) throw error;
      const [resource, namespace = null] = [qualifiedName(target.resource), target.namespace];
      this.refused.set([resource, namespace, unknown].join(), { verb, resource, namespace, unknown });
      return FORBIDDEN;
    };
  }
}
