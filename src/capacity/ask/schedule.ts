// The ask stage calls the driver's GetCapacity and keeps the answers. This file decides when a pair is asked for: at
// the start, when the pair is new, after a change in the cluster, and once in each poll interval. `asker.ts` makes the
// calls and retries them, and `max-age.ts` deals with calls that keep failing.
import type { Context } from '../context.ts';
import type { PairStates } from '../pair-state.ts';
import type { Cause } from '../priorities.ts';
import { MOST_SEGMENTS_WITHOUT_SWEEP } from '../view/triggers.ts';
import type { ClusterView } from '../view/view.ts';
import type { Asker } from './asker.ts';
import { Poller } from './poller.ts';
import { Refresher } from './refresher.ts';
import { Sweeper } from './sweeper.ts';

export class Schedule {
  /** Asks for the pairs of one segment. Its scopes are segment keys. */
  readonly segments: Refresher;
  /** Asks for the pairs of all segments that a PV could be in. Its scopes are node affinities. */
  readonly sweeps: Refresher;
  readonly sweeper: Sweeper;
  readonly poller: Poller;

  constructor(
    private readonly view: ClusterView,
    states: PairStates,
    private readonly asker: Asker,
    private readonly context: Context,
  ) {
    const { pairs, triggers } = view;
    const { settings, clock } = context;
    this.poller = new Poller(settings.pollIntervalMs, clock, (key) => asker.ask(key, 'poll'));
    this.sweeper = new Sweeper(states, asker, clock);
    this.segments = new Refresher(clock, settings.driverLagMs, (segmentKey, since) => {
      for (const { key } of pairs.inSegment(segmentKey)) asker.ask(key, 'event', since);
    });
    this.sweeps = new Refresher(clock, settings.driverLagMs, (affinity, since) =>
      this.sweeper.add(pairs.within(triggers.segmentsMatching(affinity)), since),
    );
  }

  /** Asks for every pair, beginning with those that have no object. Polling starts when all have been asked once. */
  start(): void {
    const { pairs, published } = this.view;
    const { clock } = this.context;
    for (const hasObject of [false, true]) {
      for (const { key } of pairs) if (published.of(key).length > 0 === hasObject) this.add(key, 'start');
    }
    const startedAt = clock.now();
    void this.asker.queue.drained('bulk').then(() => this.poller.start(clock.now() - startedAt));
  }

  /** Reading a declared size costs nothing, so unlike calls to a driver, these are not spaced out. */
  onSizesChanged(keys: readonly string[] | 'all'): void {
    if (keys === 'all') for (const { key } of this.view.pairs) this.asker.ask(key, 'class');
    else
      for (const key of keys)
        this.asker.ask(key, keys.length > MOST_SEGMENTS_WITHOUT_SWEEP ? 'sweep' : 'event');
  }

  add(key: string, cause: Cause): void {
    this.asker.ask(key, cause);
    this.poller.add(key);
  }
}
