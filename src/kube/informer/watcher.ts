// Lists a collection and then watches it until the context ends. It reports projections of the objects, and stores
// nothing itself.
import { type Backoff, backoffDelay } from '../../basics/backoff.ts';
import { type Cancel, type Clock, sleep } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Throttle } from '../../queue/throttle.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../client/api.ts';
import { type ObjectLine, readFields } from '../client/decode.ts';
import {
  ApiUnreachable,
  hasStatus,
  isVersionAhead,
  MalformedReply,
  ReplyTooLarge,
  retryDelay,
  WatchDisplaced,
} from '../client/errors.ts';
import { type Collection, currentVersion, list, listFromCache, selectorsOf } from './list.ts';
import { isNewer, type Metadata, qualifiedName, type Stored } from '../resources.ts';
import type { WatchGroup } from './group.ts';

export type WatchEvent<Item> =
  | {
      type: 'listed';
      items: Map<string, Item>;
      version: string;
      /**
       * etcd was restored, so no earlier resource version counts. A restore can also look like an expired version. So
       * even without this flag, the list overrules all that is known up to `version`, including an object that looks
       * newer than the listed one.
       */
      isRewound?: boolean;
    }
  | {
      type: 'changed';
      change: 'ADDED' | 'MODIFIED' | 'DELETED';
      key: string;
      /** It is undefined if the object was deleted or is of no interest. */
      item: Item | undefined;
      /** The projection of a deleted object. */
      last?: Item;
      version: string;
    };

export interface WatchContext {
  api: Api;
  clock: Clock;
  log: Log;
  /** Limits the rate of every list after the first. */
  throttle: Throttle;
  group: WatchGroup;
  signal: AbortSignal;
  restarted: (resource: string, reason: 'expired' | 'error') => void;
}

export interface WatchSpec<T extends Stored, Item> extends Collection<T> {
  /** Picks the fields to keep of an object. If it returns undefined, the object is ignored. */
  project: (object: T) => Item | undefined;
  keyOf?: (metadata: Metadata) => string;
  /** Whether to skip reading the existing objects. Each list is then reported as empty, followed by the changes. */
  fromNow?: boolean;
  /**
   * Lists from the API server's cache instead of etcd. Such a list comes in one piece and may be out of date,
   * so this is only for a small collection whose old state can do no harm.
   */
  fromCache?: boolean;
  /**
   * Is set for a watch that may be forbidden or not served. It says what is lost without the watch, and how often to
   * try again.
   */
  optional?: { consequence: string; retry: Backoff };
}

/**
 * After a restore of etcd, the server accepts a watch from a version that it has not reached, and sends nothing.
 * So after any interruption, `verify` compares our version with the server's.
 */
type Step = 'list' | 'verify' | 'watch';

const RETRY: Backoff = { startMs: 250, maxMs: 30_000 };
// A watch that has been open for this long counts as working.
const STEADY_MS = 1000;
// Not every watch gets bookmarks, but a watch that has had one gets another every minute.
const BOOKMARK_TIMEOUT_MS = 75_000;
// An API server that is starting refuses requests until it has loaded its RBAC rules and its custom resources.
const TOLERATED_REFUSALS = 2;

export class Watcher<T extends Stored, Item> {
  /** A complete list has been read. */
  readonly listed = new Emitter();
  readonly failed = new Emitter<unknown>();
  /** After a failure, a watch has stayed open long enough to count as working again. */
  readonly recovered = new Emitter();
  private readonly name: string;
  private step: Step = 'list';
  /** The resource version up to which changes have been reported. */
  private version: string | undefined;
  private isRewound = false;
  private failures = 0;
  private refusals = 0;
  private watching: AbortController | undefined;
  /** By key: the version up to which `readAhead` has reported an object. */
  private readonly readVersions = new Map<string, string>();

  constructor(
    private readonly spec: WatchSpec<T, Item>,
    private readonly report: (event: WatchEvent<Item>) => void,
    private readonly context: WatchContext,
  ) {
    this.name = qualifiedName(spec.resource);
  }

  /** Whether no failure is outstanding. Even so, the API server's cache, and with it the watch, may be behind. */
  get isCurrent(): boolean {
    return this.version !== undefined && this.failures === 0 && !this.isRewound;
  }

  /** Whether an optional watch has been refused too often for a restart of the API server to explain it. */
  get isUnavailable(): boolean {
    return this.refusals > TOLERATED_REFUSALS;
  }

  /** Starts again with a new list. Call it when the watch is known to be behind. */
  relist(): void {
    this.step = 'list';
    this.watching?.abort();
  }

  /** Reads a part of the collection directly, and reports the objects in it unless the watch has already got further. */
  async readAhead(part: Pick<Collection, 'namespace' | 'name'>, signal: AbortSignal): Promise<void> {
    const objects: T[] = [];
    const version = await list(
      this.context.api,
      { ...this.spec, ...part },
      (object) => objects.push(object),
      { signal },
    );
    for (const object of objects) {
      const { resourceVersion } = object.metadata;
      if (!isNewer(resourceVersion, this.version ?? version) || this.wasReadAhead(object, resourceVersion))
        continue;
      this.reportChange({ type: 'MODIFIED', object, version: resourceVersion });
      this.readVersions.set(this.keyOf(object), resourceVersion);
    }
  }

  async run(): Promise<void> {
    const { signal, clock, group } = this.context;
    signal.addEventListener('abort', () => this.watching?.abort(), { once: true });
    group.rewound.on(() => {
      this.isRewound = this.version !== undefined;
      this.watching?.abort();
    }, signal);
    while (!signal.aborted) {
      const { step, version } = this;
      try {
        if (step === 'list' || version === undefined || this.isRewound) await this.list();
        else await (step === 'verify' ? this.verify() : this.watch(version));
      } catch (error) {
        await sleep(clock, this.recover(error), signal);
      }
    }
  }

  private keyOf({ metadata }: T): string {
    return this.spec.keyOf?.(metadata) ?? metadata.name;
  }

  private wasReadAhead(object: T, version: string): boolean {
    const readVersion = this.readVersions.get(this.keyOf(object));
    return readVersion !== undefined && !isNewer(version, readVersion);
  }

  private async list(): Promise<void> {
    const items = new Map<string, Item>();
    const version = await this.read((object) => {
      const item = this.spec.project(object);
      if (item !== undefined) items.set(this.keyOf(object), item);
    });
    this.compareWith(version);
    this.readVersions.clear();
    this.report({ type: 'listed', items, version, ...(this.isRewound && { isRewound: true }) });
    this.version = version;
    this.isRewound = false;
    this.step = 'watch';
    this.listed.emit();
  }

  /** Returns the version to watch from. */
  private async read(visit: (object: T) => void): Promise<string> {
    const { spec, version } = this;
    const { api, signal, throttle } = this.context;
    const admit = version === undefined ? undefined : (): Promise<void> => throttle.take();
    if (spec.fromNow) {
      await admit?.();
      return currentVersion(api, spec, signal);
    }
    return spec.fromCache && !this.isRewound
      ? listFromCache(api, spec, visit, { signal, admit, notOlderThan: version })
      : list(api, spec, visit, { signal, admit });
  }

  private async verify(): Promise<void> {
    this.compareWith(await currentVersion(this.context.api, this.spec, this.context.signal));
    this.step = 'watch';
  }

  private compareWith(serverVersion: string): void {
    const { version } = this;
    if (this.isRewound || version === undefined || !isNewer(version, serverVersion)) return;
    this.context.log.warn(
      'the API server has gone back to an older resource version, as after a restore of etcd, so everything is listed again',
      { resource: this.name, from: version, to: serverVersion },
    );
    this.context.group.rewound.emit();
  }

  private async watch(resourceVersion: string): Promise<void> {
    const { api, clock, log, group } = this.context;
    const watching = (this.watching = new AbortController());
    const { signal } = watching;
    const renew = (): void => watching.abort();
    const turn = group.takeTurn(api.isMultiplexed, renew);
    const startedAt = clock.now();
    let cancelSteady: Cancel | undefined;
    let cancelRenewal: Cancel | undefined;
    this.step = 'verify';
    try {
      await api.watch(
        { ...this.spec, name: undefined },
        { ...selectorsOf(this.spec), resourceVersion },
        { seconds: turn.seconds, signal },
        {
          opened: () => {
            log.verbose(4)?.('watching', { resource: this.name, resourceVersion });
            cancelSteady = clock.after(STEADY_MS, () => this.becomeSteady());
          },
          line: (line) => {
            if (line.type === 'BOOKMARK') {
              cancelRenewal?.();
              cancelRenewal = clock.after(BOOKMARK_TIMEOUT_MS, renew);
            } else if (!this.wasReadAhead(line.object, line.version)) {
              this.readVersions.delete(this.keyOf(line.object));
              this.reportChange(line);
            }
            this.version = line.version;
          },
        },
      );
    } catch (error) {
      if (error === signal.reason) return;
      if (!(error instanceof WatchDisplaced)) throw error;
    } finally {
      cancelSteady?.();
      cancelRenewal?.();
      watching.abort();
      turn.leave();
    }
    const lastedMs = clock.now() - startedAt;
    // In a burst of changes, the API server closes a watch that is read too slowly. Such a watch still makes progress.
    if (this.version !== resourceVersion) this.becomeSteady();
    else if (lastedMs < STEADY_MS) throw new ApiUnreachable('the watch closed as soon as it opened');
    if (Math.round(lastedMs / 1000) >= turn.seconds) this.step = 'watch';
  }

  private reportChange({ type: change, object, version }: ObjectLine<T>): void {
    const key = this.keyOf(object);
    const item = readFields(this.spec.resource, object, this.spec.project);
    this.report(
      change === 'DELETED'
        ? { type: 'changed', change, key, item: undefined, last: item, version }
        : { type: 'changed', change, key, item, version },
    );
  }

  private becomeSteady(): void {
    if (this.failures === 0) return;
    this.context.log.info('the watch works again', { resource: this.name });
    this.failures = 0;
    this.refusals = 0;
    this.recovered.emit();
  }

  /** Decides which step follows a failure, and returns how long to wait before it. */
  private recover(error: unknown): number {
    const { clock, log, signal } = this.context;
    if (signal.aborted) return 0;
    const expired = hasStatus(error, 410) || isVersionAhead(error);
    if (expired || error instanceof MalformedReply || error instanceof ReplyTooLarge) this.step = 'list';
    this.failures++;
    this.failed.emit(error);

    const fields = { resource: this.name, cause: messageOf(error) };
    const { optional } = this.spec;
    if (optional && hasStatus(error, 403, 404)) {
      const lasting = ++this.refusals - TOLERATED_REFUSALS;
      if (lasting <= 0) return backoffDelay(RETRY, this.refusals, clock);
      if (lasting === 1) log.warn(`an optional watch is unavailable, so ${optional.consequence}`, fields);
      this.step = 'list';
      // The watch may stay unavailable for good, and on every node, so each wait is four times as long as the last.
      return backoffDelay(optional.retry, 2 * lasting - 1, clock);
    }
    this.context.restarted(this.name, expired ? 'expired' : 'error');
    (expired ? log.info : log.warn)(this.step === 'list' ? 'will list again' : 'will watch again', fields);
    return retryDelay(error, RETRY, this.failures, clock);
  }
}
