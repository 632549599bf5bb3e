// This folder keeps an up-to-date copy of Kubernetes objects in memory. To follow a resource, create a Store, pass it
// to `Informers.start`, and wait for `synced`. A Watcher then lists and watches the resource, recovers from failures,
// and reports a projection of each object, which holds only the fields that the caller needs.
//
// One Informers object runs a set of watchers, and answers for all of them together.
import { FatalError } from '../../basics/errors.ts';
import { hasStatus } from '../client/errors.ts';
import { qualifiedName, type Resource, type Stored } from '../resources.ts';
import { type WatchContext, Watcher, type WatchEvent, type WatchSpec } from './watcher.ts';

// One or two failures are normal while an API server restarts.
const TRIES_OF_AN_OPTIONAL_LIST = 3;

export class Informers {
  private readonly watchers: Pick<Watcher<Stored, unknown>, 'isCurrent' | 'relist'>[] = [];
  private readonly firstLists: Promise<void>[] = [];

  constructor(
    readonly context: WatchContext,
    /** With `fail`, any failure before a first list makes `synced` reject, as suits a command in a terminal. */
    private readonly onFirstListError: 'retry' | 'fail' = 'retry',
  ) {}

  /** Whether every watcher has listed, and none has a failure outstanding. */
  get isCurrent(): boolean {
    return this.watchers.every((watcher) => watcher.isCurrent);
  }

  relist(): void {
    for (const watcher of this.watchers) watcher.relist();
  }

  start<T extends Stored, Item>(
    spec: WatchSpec<T, Item>,
    store: { apply: (event: WatchEvent<Item>) => void },
  ): Watcher<T, Item> {
    const watcher = new Watcher(spec, store.apply, this.context);
    const firstList = new Promise<void>((resolve, reject) => {
      let failures = 0;
      watcher.listed.on(resolve);
      const whileRetrying = (error: unknown): void => {
        if (spec.optional && ++failures === TRIES_OF_AN_OPTIONAL_LIST) resolve();
        if (!spec.optional && hasStatus(error, 404)) reject(notServed(spec.resource));
      };
      watcher.failed.on(this.onFirstListError === 'fail' ? reject : whileRetrying);
    });
    // `synced` reports the failure, but may be called later.
    firstList.catch(() => undefined);
    this.firstLists.push(firstList);
    this.watchers.push(watcher);
    void watcher.run();
    return watcher;
  }

  /** Resolves when every watcher has read its first list or, if it is optional, has failed several times. */
  async synced(): Promise<void> {
    await Promise.all(this.firstLists);
  }
}

function notServed(resource: Resource): FatalError {
  return new FatalError(
    `the cluster does not serve ${qualifiedName(resource)} in ${resource.apiVersion}; Kubernetes 1.24 or later is needed`,
  );
}
