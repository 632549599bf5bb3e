// What the leader knows about one pair, beyond what the watches report. Each stage changes only its own fields.
import type { Cancel, Clock } from '../basics/clock.ts';
import { Emitter } from '../basics/emitter.ts';
import type { Amounts } from '../csi/types.ts';
import type { Pair } from './view/pairs.ts';
import type { Reservation } from './view/reservations.ts';

export interface Failure {
  /**
   * `hanging` means that the call failed slowly. `refused` means that the driver returned UNIMPLEMENTED, after which
   * the CSI specification forbids a retry.
   */
  state: 'failing' | 'hanging' | 'refused';
  code: string;
  /** The driver's error message, with the values of the StorageClass's parameters removed. */
  text: string;
  /** When the first call in this run of failures ended. */
  since: number;
  count: number;
}

/** The outcome of the pair's last GetCapacity call. */
export type Health = { state: 'unasked' } | { state: 'answering' } | Failure;

/** The number that this leader found on the pair's object. It is used until the driver has given a reading. */
export interface Inheritance {
  amounts: Amounts;
  /** The headroom that the previous leader had subtracted to arrive at these amounts. */
  headroom: bigint;
  /** The UIDs of the PVCs whose reservations the previous leader had subtracted. */
  claims: ReadonlySet<string>;
  /** Until this time, a lagging driver may not show all volumes of those PVCs, so no reading may raise the number. */
  until: number;
}

/**
 * When someone else changes a pair's object, the pair's writes wait, first for a back-off and then for a new reading.
 */
export type Repair =
  { state: 'waiting'; isGone: boolean; mustRecheckOwner: boolean } | { state: 'asking'; since: number };

/** Counts the recent repairs of one object, so that each waits longer than the one before. */
export interface RepairBackoff {
  repairs: number;
  /** The count starts again after this time. */
  until: number;
}

const UNASKED: Health = { state: 'unasked' };

export class PairState {
  // These fields belong to the ask stage.
  health = UNASKED;
  /** The driver's last answer. */
  reading: Amounts | undefined;
  /** The calls have failed for so long that the reading no longer counts. */
  isExpired = false;
  /** When the pair's last call failed, if that happened on the current connection to the driver. */
  failedOnConnectionAt: number | undefined;
  /** How many connections in a row the pair's calls may have broken. */
  suspicions = 0;
  cancelRetry: Cancel | undefined;
  cancelExpiry: Cancel | undefined;

  // These fields belong to the value stage.
  inheritance: Inheritance | undefined;
  /** Whether the inherited object was written for an earlier StorageClass with this name and other parameters. */
  isOfOldClass: 'no' | 'perhaps' | 'yes' = 'no';
  /**
   * For each reservation, the capacity from which the driver's number must drop to show the new volume, or `included`
   * once the number shows it.
   */
  baselines: ReadonlyMap<Reservation, bigint | 'included'> | undefined;

  // These fields belong to the write stage.
  repair: Repair | undefined;
  /**
   * Deletes and edits are counted separately, so that a dispute over a value does not delay replacing a deleted object.
   */
  repairBackoffs: { edits?: RepairBackoff; deletes?: RepairBackoff } | undefined;

  constructor(
    readonly pair: Pair,
    /** When the driver last answered or, before its first answer, when the pair was first wanted. */
    public readAt: number,
  ) {}

  /** Whether the pair's calls hang or may break the connection. If so, all other pairs are asked for first. */
  get isDisruptive(): boolean {
    return this.health.state === 'hanging' || this.suspicions > 0;
  }

  get failure(): Failure | undefined {
    return 'code' in this.health ? this.health : undefined;
  }
}

/** Holds one state for each wanted pair. */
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
