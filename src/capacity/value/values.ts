// Gathers what is known of each pair for `valueOf`, and tells when that has changed.
import { Emitter } from '../../basics/emitter.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import type { Asker, AskResult } from '../ask/asker.ts';
import type { MaxAge } from '../ask/max-age.ts';
import type { Schedule } from '../ask/schedule.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Cause } from '../priorities.ts';
import { splitPairKey } from '../view/pairs.ts';
import type { Reservation } from '../view/reservations.ts';
import type { ClusterView } from '../view/view.ts';
import { awaitsLag, inherit, isDisproved, NOTHING, predates } from './inheritance.ts';
import { Ledger } from './ledger.ts';
import { type Value, valueOf } from './value.ts';

export interface AskStage {
  asker: Asker;
  schedule: Schedule;
  expired: MaxAge['expired'];
}

export class Values {
  /** For every change but a new reading. */
  readonly changed = new Emitter<{ state: PairState; cause: Cause }>();
  private readonly ledger: Ledger | undefined;
  private readonly sayDisproved: (fields: Fields) => void;

  constructor(
    private readonly view: ClusterView,
    states: PairStates,
    private readonly asking: AskStage,
    private readonly context: Context,
  ) {
    const { pairs, reservations } = view;
    const { settings, log, clock, signal } = context;
    const message = 'the class was re-created, and the driver has no answer for it; publishing zero';
    this.sayDisproved = summarised(log.warn, message, clock);

    this.ledger = reservations && new Ledger(reservations, pairs, states, settings.driverLagMs);
    reservations?.beginLeading((reservation) => this.ledger?.awaitsReading(reservation) ?? false, signal);
    for (const state of states) this.open(state, false);
    states.opened.on(({ state, hasNewParameters }) => this.open(state, hasNewParameters));

    asking.asker.finished.on((result) => this.onAsked(result));
    asking.expired.on((change) => this.changed.emit(change));
    reservations?.changed.on(({ className, segmentKey }) => {
      for (const state of this.ledger?.sharing(className, segmentKey) ?? [])
        this.changed.emit({ state, cause: 'event' });
    }, signal);
    // A class that joins or leaves a pool changes the numbers of the others in it.
    pairs.settingsChanged.on(() => {
      for (const state of states) this.changed.emit({ state, cause: 'class' });
    }, signal);
  }

  of(state: PairState): Value | undefined {
    const { reading, isExpired, inheritance, pair } = state;
    const { headroom } = pair.storageClass.settings;
    return valueOf({ reading, isExpired, inheritance, headroom, reservations: this.reservationsOf(state) });
  }

  reservationsOf(state: PairState): Reservation[] {
    return this.ledger?.openFor(state) ?? [];
  }

  /** Takes the pair's object as it is now, for as long as there is no reading. */
  inheritAnew(state: PairState): void {
    const [object] = this.view.published.of(state.pair.key);
    const lagEndsAt = this.context.clock.now() + this.context.settings.driverLagMs;
    state.inheritance =
      object && !state.reading ? inherit(object, this.reservationsOf(state), lagEndsAt) : undefined;
  }

  private open(state: PairState, hasNewParameters: boolean): void {
    const { key, storageClass, segment } = state.pair;
    const [object] = this.view.published.of(key);
    if (hasNewParameters) state.isOfOldClass = 'yes';
    else if (object && predates(object, storageClass)) state.isOfOldClass = 'perhaps';
    this.inheritAnew(state);

    const hasVolumes = this.reservationsOf(state).some(({ provisionedAt }) => provisionedAt !== undefined);
    if (hasVolumes || awaitsLag(state)) this.asking.schedule.askAfterLag(segment.key);
  }

  private onAsked(result: AskResult): void {
    const { state, askedAt, job } = result;
    if (result.outcome !== 'failed') {
      this.ledger?.settle(result);
      if (state.isOfOldClass === 'yes' || askedAt >= (state.inheritance?.until ?? Infinity))
        state.inheritance = undefined;
      state.isOfOldClass = 'no';
    } else if (isDisproved(state) && state.inheritance !== NOTHING) {
      if (state.inheritance) this.sayDisproved(splitPairKey(job.key));
      state.inheritance = NOTHING;
      this.changed.emit({ state, cause: job.cause });
    }
  }
}
