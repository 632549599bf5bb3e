// Fills the gate's picture of the cluster from watches, and reads directly what a watch has not brought yet.
import { type Clock, resolvesWithin } from '../../basics/clock.ts';
import { batched } from '../../basics/coalesce.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import type { Store } from '../../kube/informer/store.ts';
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import type { Stored } from '../../kube/resources.ts';
import type { KnownCluster } from './cluster.ts';
import * as known from './objects.ts';

/** Reads one part of a collection, named as `namespace/name`. Either may be empty. Says whether the read succeeded. */
type ReadAhead = (part: string) => Promise<boolean>;

/** A replica that has been out of touch with the API server for this long cannot see. */
export const BLIND_MS = 3000;
// Old facts protect the pods that are waiting. But at some point they would keep pods from room that has come since.
const TOLERATED_FAILURE_MS = 60_000;
const READ_MS = 2000;

export class Watches {
  readonly readAhead: Record<'nodes' | 'classes' | 'capacities' | 'claims' | 'pods', ReadAhead>;
  private readonly failingSince = new Map<object, number>();

  constructor(
    cluster: KnownCluster,
    private readonly informers: Pick<Informers, 'start'>,
    private readonly context: { clock: Clock; log: Log },
  ) {
    this.start(known.TRACKING_DRIVERS, cluster.trackingDrivers);
    this.start(known.VOLUMES, cluster.volumes);
    this.readAhead = {
      nodes: this.start(known.NODES, cluster.nodes),
      classes: this.start(known.CLASSES, cluster.classes),
      capacities: this.start(known.CAPACITIES, cluster.capacities),
      claims: this.start(known.CLAIMS, cluster.claims),
      pods: this.start(known.WAITING_PODS, cluster.pods),
    };
  }

  get isFailing(): boolean {
    return this.failingSince.size > 0;
  }

  /** For how long the watch that failed first has been failing, or 0. */
  get failingMs(): number {
    return Math.max(0, this.context.clock.now() - Math.min(...this.failingSince.values()));
  }

  get hasFailedTooLong(): boolean {
    return this.failingMs > TOLERATED_FAILURE_MS;
  }

  private start<T extends Stored, Item>(spec: WatchSpec<T, Item>, store: Store<Item>): ReadAhead {
    const { clock, log } = this.context;
    const watcher = this.informers.start(spec, store);
    watcher.failed.on(() => this.failingSince.set(spec, this.failingSince.get(spec) ?? clock.now()));
    watcher.recovered.on(() => this.failingSince.delete(spec));

    // A burst of requests shares the reads.
    return batched(async (parts: string[]) => {
      const stop = new AbortController();
      const reads = parts.map((part) => {
        const [namespace, name] = part.split('/').map((text) => text || undefined);
        return watcher.readAhead({ namespace, name }, stop.signal);
      });
      try {
        return await resolvesWithin(clock, READ_MS, Promise.all(reads));
      } catch (error) {
        log.warn('could not read what a watch lacks', {
          resource: spec.resource.plural,
          cause: messageOf(error),
        });
        return false;
      } finally {
        stop.abort();
      }
    });
  }
}
