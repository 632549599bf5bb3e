// Decides which reservations are subtracted from a pair's reading, and when a reading has come to include one.
import type { AskResult } from '../ask/asker.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Pairs } from '../view/pairs.ts';
import type { Reservation, Reservations } from '../view/reservations.ts';
import { awaitsLag, previousLeadersReading } from './inheritance.ts';

export class Ledger {
  constructor(
    private readonly reservations: Reservations,
    private readonly pairs: Pairs,
    private readonly states: PairStates,
    private readonly lagMs: number,
  ) {}

  /** Returns the reservations that the pair's reading does not include yet. */
  outstandingFor(state: PairState): Reservation[] {
    return this.concerning(state).filter(
      (reservation) => !reservation.isFreed && state.baselines?.get(reservation) !== 'included',
    );
  }

  /** Returns the pairs of a segment that take their space from the same pool as this StorageClass. */
  sharing(className: string, segmentKey: string): PairState[] {
    return this.pairs
      .inSegment(segmentKey)
      .filter(({ storageClass }) => this.pairs.sharePool(storageClass.name, className))
      .flatMap(({ key }) => this.states.get(key) ?? []);
  }

  /** Whether some pair that shares the reservation has no reading yet that includes it. */
  awaitsReading(reservation: Reservation): boolean {
    const { className, segmentKey } = reservation;
    const sharing = segmentKey === undefined ? [] : this.sharing(className, segmentKey);
    return sharing.some(({ baselines }) => baselines?.get(reservation) !== 'included');
  }

  /**
   * Works out which reservations a new reading includes. A reservation ends when the readings of all pairs that share
   * it include it.
   */
  settle({ state, askedAt, previous }: AskResult): void {
    const reservations = this.concerning(state);
    if (reservations.length === 0) {
      state.baselines = undefined;
      return;
    }
    const now = state.reading?.capacity ?? 0n;
    const before = previous?.capacity ?? previousLeadersReading(state.inheritance, reservations) ?? now;
    const baselines = new Map<Reservation, bigint | 'included'>();

    // Each byte by which the number has dropped accounts for only one volume, beginning with the oldest.
    let accountedFor = 0n;
    const open: [Reservation, bigint][] = [];
    for (const reservation of reservations.sort(byVolumeAge)) {
      const { beganAt, provisionedAt, bytes } = reservation;
      const known = state.baselines?.get(reservation);
      if (known === 'included') {
        baselines.set(reservation, known);
        continue;
      }
      // A drop does not count if volumes that were provisioned under the previous leader may have caused it.
      const baseline = awaitsLag(state) ? now : (known ?? (beganAt > askedAt ? now : before));
      const hasDropped = baseline - accountedFor - now >= bytes;
      if (provisionedAt !== undefined && (hasDropped || askedAt >= provisionedAt + this.lagMs)) {
        baselines.set(reservation, 'included');
        accountedFor += bytes;
      } else {
        open.push([reservation, baseline]);
      }
    }
    for (const [reservation, baseline] of open) {
      const left = baseline - accountedFor;
      baselines.set(reservation, left > now ? left : now);
    }
    state.baselines = baselines;

    for (const reservation of reservations) {
      if (!this.awaitsReading(reservation)) this.reservations.end(reservation);
    }
  }

  private concerning({ pair }: PairState): Reservation[] {
    return [...this.reservations.inSegment(pair.segment.key)].filter(({ className }) =>
      this.pairs.sharePool(className, pair.storageClass.name),
    );
  }
}

function byVolumeAge(a: Reservation, b: Reservation): number {
  return (a.provisionedAt ?? Number.MAX_VALUE) - (b.provisionedAt ?? Number.MAX_VALUE);
}
