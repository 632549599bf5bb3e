// --capacity-max-age: ends the readings of a pair that has failed for too long, and of a driver that has.
import type { Cancel } from '../../basics/clock.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Cause } from '../priorities.ts';
import { splitPairKey } from '../view/pairs.ts';
import type { Asker } from './asker.ts';

/**
 * The time since a failure that no answer has followed. That alone may only mean that no healthy pair was asked,
 * so one is: the witness. The driver as a whole has failed once the witness has, too.
 */
interface Silence {
  witness: PairState | undefined;
  isConfirmed: boolean;
  isTooLong: boolean;
  timers: Cancel[];
}

export class MaxAge {
  private readonly sayExpired: (fields: Fields) => void;
  private silence: Silence | undefined;
  private lastAnswered: PairState | undefined;

  constructor(
    private readonly maxAgeMs: number,
    private readonly states: PairStates,
    private readonly asker: Asker,
    private readonly context: Context,
    private readonly onExpired: (state: PairState, cause: Cause) => void,
  ) {
    const message = 'GetCapacity has failed for longer than --capacity-max-age; publishing zero';
    this.sayExpired = summarised(context.log.warn, message, context.clock);
  }

  onDriverLost(): void {
    this.beginSilence(0);
  }

  onPairRemoved(key: string): void {
    if (this.silence?.witness?.pair.key === key) this.askWitness(this.silence);
  }

  onAnswer(state: PairState): void {
    state.cancelExpiry?.();
    state.cancelExpiry = undefined;
    this.lastAnswered = state;
    const { silence } = this;
    if (!silence) return;
    this.silence = undefined;
    for (const cancel of silence.timers) cancel();
    if (!silence.isConfirmed || !silence.isTooLong) return;
    for (const { pair, isExpired } of this.states) if (isExpired) this.asker.ask(pair.key, 'driver');
  }

  onFailure(state: PairState): void {
    state.cancelExpiry ??= this.context.clock.after(this.maxAgeMs, () => this.expire(state, 'failure'));
    if (this.silence?.witness === state) this.confirm(this.silence);
    // After a quick failure, some other answer usually comes by itself.
    else this.beginSilence(state.health.state === 'hanging' ? 0 : this.maxAgeMs / 10);
  }

  private beginSilence(witnessAfterMs: number): void {
    if (this.silence) return;
    const { clock } = this.context;
    const silence: Silence = { witness: undefined, isConfirmed: false, isTooLong: false, timers: [] };
    this.silence = silence;
    silence.timers.push(
      clock.after(this.maxAgeMs, () => {
        silence.isTooLong = true;
        this.expireAllIfDue(silence);
      }),
    );
    if (witnessAfterMs === 0) this.askWitness(silence);
    else silence.timers.push(clock.after(witnessAfterMs, () => this.askWitness(silence)));
  }

  private askWitness(silence: Silence): void {
    const last = this.lastAnswered && this.states.get(this.lastAnswered.pair.key);
    silence.witness = last && !last.failure ? last : this.notKnownToFail()[0];
    if (silence.witness) this.asker.ask(silence.witness.pair.key, 'witness');
    else this.confirm(silence);
  }

  private confirm(silence: Silence): void {
    silence.witness = undefined;
    silence.isConfirmed = true;
    // One answer from any of them saves the rest.
    for (const { pair } of this.notKnownToFail()) this.asker.ask(pair.key, 'driver');
    this.expireAllIfDue(silence);
  }

  /** In random order, because neighbours tend to fail together. */
  private notKnownToFail(): PairState[] {
    return [...this.states]
      .filter(({ failure }) => !failure)
      .map((state) => ({ state, rank: this.context.clock.random() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ state }) => state);
  }

  private expireAllIfDue({ isConfirmed, isTooLong }: Silence): void {
    if (isConfirmed && isTooLong) for (const state of this.states) this.expire(state, 'driver');
  }

  private expire(state: PairState, cause: Cause): void {
    if (state.isExpired) return;
    state.isExpired = true;
    this.sayExpired(splitPairKey(state.pair.key));
    this.onExpired(state, cause);
  }
}
