// This folder keeps one CSIStorageCapacity object up to date for each pair of a StorageClass and a topology segment.
// Data moves one way, through four stages that each have a folder:
//
//   view ─► ask ─► value ─► write
//
// `view` watches the cluster, `ask` calls GetCapacity or reads a declared size, `value` works out the number to publish,
// and `write` sends it to the API server. The view lasts as long as the process. The other three stages make up the
// Controller, which is created anew each time this process becomes the leader.
//
// No stage of the Controller listens for events. Every subscription is in this file, and where a change concerns
// several stages, one method below calls them in order.
import type { Owner } from '../owner/tracker.ts';
import { Asker, type AskResult, type ReadingSource } from './ask/asker.ts';
import { MaxAge } from './ask/max-age.ts';
import { Schedule } from './ask/schedule.ts';
import type { Context } from './context.ts';
import { type PairState, PairStates } from './pair-state.ts';
import type { Cause } from './priorities.ts';
import { Values } from './value/values.ts';
import type { AddedPair, Pair } from './view/pairs.ts';
import type { ClusterView } from './view/view.ts';
import { ANYWHERE } from './view/volumes.ts';
import { Reconciler } from './write/reconciler.ts';
import type { Requests } from './write/requests.ts';
import type { Writer } from './write/writer.ts';

export class Controller {
  readonly states: PairStates;
  readonly asker: Asker;
  readonly values: Values;
  readonly writer: Writer;
  private readonly schedule: Schedule;
  private readonly maxAge: MaxAge | undefined;
  private readonly reconciler: Reconciler;

  constructor(view: ClusterView, source: ReadingSource, owner: Owner, requests: Requests, context: Context) {
    const { pairs, published, triggers, reservations, sizes, reconnected } = view;
    const { settings, clock, signal } = context;
    const states = (this.states = new PairStates(pairs, clock));
    const asker = (this.asker = new Asker(states, source, context, (result) => this.onAsked(result)));
    const schedule = (this.schedule = new Schedule(view, states, asker, context));
    const values = (this.values = new Values(view, states, context));
    const reconciler = (this.reconciler = new Reconciler(
      view,
      states,
      asker,
      values,
      owner,
      requests,
      context,
    ));
    this.writer = reconciler.writer;
    if (settings.maxAgeMs !== undefined) {
      const onExpired = (state: PairState, cause: Cause): void => reconciler.onValuesChanged([state], cause);
      this.maxAge = new MaxAge(settings.maxAgeMs, states, asker, context, onExpired);
    }

    // The first writes depend on the numbers that are inherited from the existing objects, so they are queued last.
    schedule.start();
    for (const state of states) this.inherit(state, false);
    reconciler.start();

    pairs.added.on((added) => this.onPairAdded(added), signal);
    pairs.removed.on((pair) => this.onPairRemoved(pair), signal);

    // These changes make the sidecar call GetCapacity.
    triggers.segmentAffected.on(({ key }) => schedule.segments.trigger(key), signal);
    triggers.manySegmentsAffected.on((affinity) => schedule.sweeps.trigger(affinity), signal);
    reservations?.provisioned.on((segmentKey) => schedule.segments.trigger(segmentKey), signal);
    source.returned.on(() => asker.askAllAfterReconnect(), signal);
    source.lost.on(() => this.maxAge?.onDriverLost(), signal);
    sizes?.changed.on((keys) => schedule.onSizesChanged(keys), signal);

    // These change a number without a call. A StorageClass that joins or leaves a pool affects the others in it.
    pairs.settingsChanged.on(() => reconciler.onValuesChanged(states, 'class'), signal);
    reservations?.changed.on(
      (place) => reconciler.onValuesChanged(values.affectedBy(place), 'event'),
      signal,
    );

    // These concern only the write stage.
    published.changed.on((change) => reconciler.onObjectChanged(change), signal);
    owner.changed.on(() => reconciler.onOwnerChanged(), signal);
    reconnected.on(() => this.writer.retries.retryAllNow(), signal);
  }

  /** Calls GetCapacity again for these segments, as after a change of a PV. A driver that embeds the publisher uses it. */
  refresh(segmentKeys: Iterable<string> | 'all'): void {
    if (segmentKeys === 'all') this.schedule.sweeps.trigger(ANYWHERE);
    else for (const key of segmentKeys) this.schedule.segments.trigger(key);
  }

  private onPairAdded({ pair, cause, hasNewParameters }: AddedPair): void {
    const state = this.states.open(pair);
    this.schedule.add(pair.key, cause);
    this.inherit(state, hasNewParameters);
  }

  private onPairRemoved({ key }: Pair): void {
    // The state goes first, because the later steps take a pair without a state to be no longer wanted.
    this.states.close(key);
    this.schedule.poller.remove(key);
    this.maxAge?.onPairRemoved(key);
    this.reconciler.onPairRemoved(key);
  }

  /** Handles the end of a GetCapacity call. The write stage comes last, so that it sees the final value. */
  private onAsked(result: AskResult): void {
    const { state, job, outcome } = result;
    this.schedule.sweeper.onAsked(result);
    if (outcome === 'failed') {
      this.maxAge?.onFailure(state);
      if (this.values.zeroIfOfOldClass(state)) this.reconciler.onValuesChanged([state], job.cause);
    } else {
      this.maxAge?.onAnswer(state);
      this.values.onAnswer(result);
    }
    this.reconciler.onAsked(result);
  }

  private inherit(state: PairState, hasNewParameters: boolean): void {
    this.values.open(state, hasNewParameters);
    if (this.values.hasRecentVolumes(state)) this.schedule.segments.afterLag(state.pair.segment.key);
  }
}
