// This folder holds the read-only subcommands `status`, `explain` and `check`. Each reads the cluster through a
// `ClusterReader`, turns what it has read into the JSON result with pure functions, and has a `text.ts` that prints the
// result for a person. The files beside this one hold what more than one subcommand needs to know.
//
// This file reads the cluster for one subcommand, and records which reads did not succeed.
import { messageOf } from '../basics/errors.ts';
import { compareNames } from '../basics/units.ts';
import { hasStatus, unlessNotFound } from '../kube/client/errors.ts';
import type { SubcommandApi } from '../kube/client/subcommand.ts';
import { list } from '../kube/informer/list.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import { qualifiedName, type Stored, type Target } from '../kube/resources.ts';

/** A read that did not succeed. This is part of the JSON output. */
export interface FailedRead {
  verb: 'get' | 'list';
  resource: string;
  /** It is null for a read of the whole cluster. */
  namespace: string | null;
  /** The words that complete "It is unknown …". */
  unknown: string;
  /** It is absent if the user was not permitted to read. */
  error?: string;
}

/** This is part of the JSON output. */
export interface FailedReads {
  missing: FailedRead[];
  unchecked: FailedRead[];
}

export const UNREADABLE = Symbol('unreadable');

// A person is waiting, so few large pages are better than many small ones.
const PAGE_SIZE = 1000;

export class ClusterReader {
  /** Makes the reads that the answer depends on. A read may be forbidden, but any other failure ends the command. */
  readonly ifPermitted = new OptionalReader(this, (error) => hasStatus(error, 403));
  /** Makes the reads that only add detail to the answer. No failure of such a read changes the exit status. */
  readonly ifPossible = new OptionalReader(this, () => true);

  constructor(readonly api: SubcommandApi) {}

  get failedReads(): FailedReads {
    return { missing: this.ifPermitted.failed, unchecked: this.ifPossible.failed };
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

  /** Resolves with undefined if the object does not exist. */
  get<T extends Stored>(target: Target<T>): Promise<T | undefined> {
    return unlessNotFound(this.api.get(target));
  }
}

/** Makes reads that the command can do without. `unknown` says what the user does not learn if a read fails. */
export class OptionalReader {
  private readonly failures = new Map<string, FailedRead>();

  constructor(
    private readonly reader: ClusterReader,
    private readonly isTolerated: (error: unknown) => boolean,
  ) {}

  get failed(): FailedRead[] {
    return [...this.failures].sort(([a], [b]) => compareNames(a, b)).map(([, failure]) => failure);
  }

  /** Resolves with undefined if the list could not be read. */
  async list<T extends Stored, Item>(spec: WatchSpec<T, Item>, unknown: string): Promise<Item[] | undefined> {
    try {
      return await this.reader.list(spec);
    } catch (error) {
      this.record(error, 'list', spec, unknown);
      return undefined;
    }
  }

  get<T extends Stored>(target: Target<T>, unknown: string): Promise<T | undefined | typeof UNREADABLE> {
    return this.reader.get(target).catch((error: unknown) => this.record(error, 'get', target, unknown));
  }

  record(error: unknown, verb: FailedRead['verb'], target: Target, unknown: string): typeof UNREADABLE {
    if (!this.isTolerated(error)) throw error;
    const [resource, namespace = null] = [qualifiedName(target.resource), target.namespace];
    const why = hasStatus(error, 403) ? {} : { error: messageOf(error) };
    this.failures.set([resource, namespace, unknown].join(), { verb, resource, namespace, unknown, ...why });
    return UNREADABLE;
  }
}
