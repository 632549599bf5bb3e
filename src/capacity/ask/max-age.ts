// Implements --capacity-max-age. A pair's reading expires when its calls have failed for too long, and all readings
// expire when the whole driver has.
import type { Cancel } from '../../basics/clock.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Cause } from '../priorities.ts';
import { splitPairKey } from '../view/pairs.ts';
import type { Asker } from './asker.ts';

/**
 * Begins when a call fails, and ends with the next answer for any pair. A lack of answers may only mean that no healthy
 * pair was asked for, so one is asked for on purpose: the witness. If that call fails too, the outage of the whole
 * driver is confirmed.
 */
interface SuspectedOutage {
  witness: PairState | undefined;
  isConfirmed: boolean;
  isTooLong: boolean;
  timers: Cancel[];
}

export class MaxAge {
  private readonly logExpired: (fields: Fields) => void;
  private outage: SuspectedOutage | undefined;
  private lastAnswered: PairState | undefined;

  constructor(
    private readonly maxAgeMs: number,
    private readonly states: PairStates,
    private readonly asker: Asker,
    private readonly context: Context,
    private readonly onExpired: (state: PairState, cause: Cause) => void,
  ) {
    const message = 'GetCapacity has failed for longer than --capacity-max-age, so zero is published';
    this.logExpired = summarised(context.log.warn, message, context.clock);
  }

  onDriverLost(): void {
    this.suspectOutage(0);
  }

  onPairRemoved(key: string): void {
    if (this.outage?.witness?.pair.key === key) this.askWitness(this.outage);
  }

  onAnswer(state: PairState): void {
    state.cancelExpiry?.();
    state.cancelExpiry = undefined;
    this.lastAnswered = state;
    const { outage } = this;
    if (!outage) return;
    this.outage = undefined;
    for (const cancel of outage.timers) cancel();
    if (!outage.isConfirmed || !outage.isTooLong) return;
    for (const { pair, isExpired } of this.states) if (isExpired) this.asker.ask(pair.key, 'driver');
  }

  onFailure(state: PairState): void {
    state.cancelExpiry ??= this.context.clock.after(this.maxAgeMs, () => this.expire(state, 'failure'));
    if (this.outage?.witness === state) this.confirm(this.outage);
    // After a quick failure the witness can wait, because some other pair usually gets an answer anyway.
    else this.suspectOutage(state.health.state === 'hanging' ? 0 : this.maxAgeMs / 10);
  }

  private suspectOutage(witnessAfterMs: number): void {
    if (this.outage) return;
    const { clock } = this.context;
    const outage: SuspectedOutage = { witness: undefined, isConfirmed: false, isTooLong: false, timers: [] };
    this.outage = outage;
    outage.timers.push(
      clock.after(this.maxAgeMs, () => {
        outage.isTooLong = true;
        this.expireAllIfDue(outage);
      }),
    );
    if (witnessAfterMs === 0) this.askWitness(outage);
    else outage.timers.push(clock.after(witnessAfterMs, () => this.askWitness(outage)));
  }

  private askWitness(outage: SuspectedOutage): void {
    const last = this.lastAnswered && this.states.get(this.lastAnswered.pair.key);
    outage.witness = last && !last.failure ? last : this.notKnownToFail()[0];
    if (outage.witness) this.asker.ask(outage.witness.pair.key, 'witness');
    else this.confirm(outage);
  }

  private confirm(outage: SuspectedOutage): void {
    outage.witness = undefined;
    outage.isConfirmed = true;
    // An answer for any one of these pairs ends the outage, and so keeps the other readings from expiring.
    for (const { pair } of this.notKnownToFail()) this.asker.ask(pair.key, 'driver');
    this.expireAllIfDue(outage);
  }

  /** The pairs come in random order, because neighbouring segments tend to fail together. */
  private notKnownToFail(): PairState[] {
    return [...this.states]
      .filter(({ failure }) => !failure)
      .map((state) => ({ state, rank: this.context.clock.random() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ state }) => state);
  }

  private expireAllIfDue({ isConfirmed, isTooLong }: SuspectedOutage): void {
    if (isConfirmed && isTooLong) for (const state of this.states) this.expire(state, 'driver');
  }

  private expire(state: PairState, cause: Cause): void {
    if (state.isExpired) return;
    state.isExpired = true;
    this.logExpired(splitPairKey(state.pair.key));
    this.onExpired(state, cause);
  }
}
