// Gathers the inputs of `valueOf` for each pair, and keeps the value stage's fields of each pair's state up to date.
import { type Fields, summarised } from '../../basics/log.ts';
import type { AskResult } from '../ask/asker.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import { splitPairKey } from '../view/pairs.ts';
import type { Reservation } from '../view/reservations.ts';
import type { ClusterView } from '../view/view.ts';
import { awaitsLag, inherit, provesOldClass, ZERO_INHERITANCE, predates } from './inheritance.ts';
import { Ledger } from './ledger.ts';
import { type Value, valueOf } from './value.ts';

export class Values {
  private readonly ledger: Ledger | undefined;
  private readonly logOldClass: (fields: Fields) => void;

  constructor(
    private readonly view: ClusterView,
    states: PairStates,
    private readonly context: Context,
  ) {
    const { pairs, reservations } = view;
    const { settings, log, clock, signal } = context;
    const message = 'the StorageClass was re-created and GetCapacity fails for it, so zero is published';
    this.logOldClass = summarised(log.warn, message, clock);

    this.ledger = reservations && new Ledger(reservations, pairs, states, settings.driverLagMs);
    reservations?.beginLeading((reservation) => this.ledger?.awaitsReading(reservation) ?? false, signal);
  }

  of(state: PairState): Value | undefined {
    const { reading, isExpired, inheritance, pair } = state;
    const { headroom } = pair.storageClass.settings;
    return valueOf({ reading, isExpired, inheritance, headroom, reservations: this.reservationsOf(state) });
  }

  reservationsOf(state: PairState): Reservation[] {
    return this.ledger?.outstandingFor(state) ?? [];
  }

  /** Returns the pairs whose number depends on the reservations of this StorageClass in this segment. */
  affectedBy({ className, segmentKey }: { className: string; segmentKey: string }): PairState[] {
    return this.ledger?.sharing(className, segmentKey) ?? [];
  }

  /** Inherits the number from the pair's object as it is now, unless the pair already has a reading. */
  inheritAnew(state: PairState): void {
    const [object] = this.view.published.of(state.pair.key);
    const lagEndsAt = this.context.clock.now() + this.context.settings.driverLagMs;
    state.inheritance =
      object && !state.reading ? inherit(object, this.reservationsOf(state), lagEndsAt) : undefined;
  }

  open(state: PairState, hasNewParameters: boolean): void {
    const { key, storageClass } = state.pair;
    const [object] = this.view.published.of(key);
    if (hasNewParameters) state.isOfOldClass = 'yes';
    else if (object && predates(object, storageClass)) state.isOfOldClass = 'perhaps';
    this.inheritAnew(state);
  }

  /** Whether volumes were provisioned so recently that a lagging driver's next answer may not include them. */
  hasRecentVolumes(state: PairState): boolean {
    return awaitsLag(state) || this.reservationsOf(state).some((each) => each.provisionedAt !== undefined);
  }

  /** Ends the reservations that a new reading includes, and drops the inherited number once it is not needed. */
  onAnswer(result: AskResult): void {
    const { state, askedAt } = result;
    this.ledger?.settle(result);
    if (state.isOfOldClass === 'yes' || askedAt >= (state.inheritance?.until ?? Infinity))
      state.inheritance = undefined;
    state.isOfOldClass = 'no';
  }

  /**
   * Replaces the inherited number with zero if a failed call shows that it belongs to an earlier StorageClass of the
   * same name. Returns whether it did.
   */
  zeroIfOfOldClass(state: PairState): boolean {
    if (!provesOldClass(state) || state.inheritance === ZERO_INHERITANCE) return false;
    if (state.inheritance) this.logOldClass(splitPairKey(state.pair.key));
    state.inheritance = ZERO_INHERITANCE;
    return true;
  }
}
