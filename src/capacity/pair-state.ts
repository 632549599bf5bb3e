// All that the leader knows of one pair beyond what the watches say. Each stage changes only its own part.
import type { Cancel, Clock } from '../basics/clock.ts';
import { Emitter } from '../basics/emitter.ts';
import type { Amounts } from '../csi/types.ts';
import type { Pair } from './view/pairs.ts';
import type { Reservation } from './view/reservations.ts';

export interface Failure {
  /** `hanging` failed slowly. `refused` is UNIMPLEMENTED, after which the CSI specification forbids a retry. */
  state: 'failing' | 'hanging' | 'refused';
  code: string;
  /** The driver's own words, without the class's parameters. */
  text: string;
  /** When the first of these calls failed. */
  since: number;
  count: number;
}

/** How the last call went. */
export type Health = { state: 'unasked' } | { state: 'answering' } | Failure;

/** The number that an object had when this leader found it. It stands in until there is a reading. */
export interface Inheritance {
  amounts: Amounts;
  /** What had been taken off to arrive at it. */
  headroom: bigint;
  claims: ReadonlySet<string>;
  /** Before this time a lagging driver may not show all of those claims' volumes, so no reading raises the number. */
  until: number;
}

/** After someone else has changed the pair's object, its writes wait: first for a back-off, then for a new reading. */
export type Repair =
  { state: 'waiting'; isGone: boolean; mustRecheckOwner: boolean } | { state: 'asking'; since: number };

export interface RepairBackoff {
  repairs: number;
  /** It is forgotten after this time. */
  until: number;
}

const UNASKED: Health = { state: 'unasked' };

export class PairState {
  // ask
  health = UNASKED;
  /** The last answer. */
  reading: Amounts | undefined;
  /** The calls have failed for so long that the reading no longer counts. */
  isExpired = false;
  /** When its last call failed, if that was on the current connection to the driver. */
  failedOnConnectionAt: number | undefined;
  /** How many connections in a row its call may have broken. */
  suspicions = 0;
  cancelRetry: Cancel | undefined;
  cancelExpiry: Cancel | undefined;

  // value
  inheritance: Inheritance | undefined;
  /** Whether the object that was found is of an earlier class of this name, with other parameters. */
  isOfOldClass: 'no' | 'perhaps' | 'yes' = 'no';
  /** For each reservation, the reading from which the driver's number has to drop, or that the number has it. */
  baselines: ReadonlyMap<Reservation, bigint | 'included'> | undefined;

  // write
  repair: Repair | undefined;
  /** Deletes are counted apart from edits, so that a quarrel over a value does not prolong an outage. */
  repairBackoffs: { edits?: RepairBackoff; deletes?: RepairBackoff } | undefined;

  constructor(
    readonly pair: Pair,
    /** The time of the last answer or, before the first, when the pair was first wanted. */
    public readAt: number,
  ) {}

  /** Its calls hang or may break the connection, so all other pairs go first. */
  get isDisruptive(): boolean {
    return this.health.state === 'hanging' || this.suspicions > 0;
  }

  get failure(): Failure | undefined {
    return 'code' in this.health ? this.health : undefined;
  }
}

/** One state for each wanted pair. */
export class PairStates {
  /** Lets telemetry know that a pair is no longer wanted. */
  readonly closed = new Emitter<PairState>();
  private readonly byKey = new Map<string, PairState>();

  constructor(
    pairs: Iterable<Pair>,
    private readonly clock: Clock,
  ) {
    for (const pair of pairs) this.open(pair);
  }

  get(key: string): PairState | undefined {
    return this.byKey.get(key);
  }

  [Symbol.iterator](): Iterator<PairState> {
    return this.byKey.values();
  }

  open(pair: Pair): PairState {
    const state = new PairState(pair, this.clock.now());
    this.byKey.set(pair.key, state);
    return state;
  }

  close(key: string): void {
    const state = this.byKey.get(key);
    if (!state) return;
    state.cancelRetry?.();
    state.cancelExpiry?.();
    this.byKey.delete(key);
    this.closed.emit(state);
  }
}
