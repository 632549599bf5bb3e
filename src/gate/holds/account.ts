// The holds on one CSIStorageCapacity object.
import { atLeastZero, sum } from '../../basics/units.ts';
import type { KnownCapacity } from '../cluster/objects.ts';
import type { Hold } from './hold.ts';
import { NumberLedger } from './ledger.ts';

export class Account {
  /** It has every hold but the nominated ones, which cannot be the cause of a fall. */
  readonly ledger = new NumberLedger<Hold>();
  private readonly nominated = new Set<Hold>();
  private readonly nominatedBytesByPriority = new Map<number, bigint>();
  /** The volumes that the publisher has subtracted. Their holds may have ended. */
  private deducted: Hold[] = [];

  get isEmpty(): boolean {
    return this.ledger.size + this.nominated.size + this.deducted.length === 0;
  }

  *holds(): Iterable<Hold> {
    yield* this.nominated;
    yield* this.ledger.entries();
  }

  /** The bytes that a pod of this priority cannot have, given its own holds. */
  heldFrom(priority: number, own: readonly Hold[]): bigint {
    const leftOut = new Set([...own, ...this.deducted].filter((hold) => this.ledger.has(hold)));
    let held = atLeastZero(this.ledger.held - sum([...leftOut]));
    for (const [theirs, bytes] of this.nominatedBytesByPriority) if (theirs >= priority) held += bytes;
    const isCounted = (hold: Hold): boolean =>
      this.nominated.has(hold) && hold.state.phase === 'nominated' && hold.state.priority >= priority;
    return held - sum(own.filter(isCounted));
  }

  add(hold: Hold, object: KnownCapacity): void {
    const { state } = hold;
    if (state.phase === 'nominated') {
      this.nominated.add(hold);
      this.countNominated(state.priority, hold.bytes);
      return;
    }
    this.ledger.add(hold);
    this.noteDeduction(hold, object);
  }

  remove(hold: Hold): void {
    const { state } = hold;
    if (state.phase !== 'nominated') this.ledger.remove(hold);
    else if (this.nominated.delete(hold)) this.countNominated(state.priority, -hold.bytes);
  }

  noteDeduction(hold: Hold, object: KnownCapacity): void {
    if (isDeducted(hold, object)) this.deducted = [...this.deducted.filter(({ id }) => id !== hold.id), hold];
  }

  /** Returns how far the driver's own number has fallen. What the sidecar subtracts says nothing about the driver. */
  numberChanged(before: KnownCapacity, after: KnownCapacity): bigint {
    const wasDeducted = sum(this.deducted);
    const uids = new Set(after.deductions?.claims);
    const known = uids.size === 0 ? [] : [...new Set([...this.deducted, ...this.ledger.entries()])];
    this.deducted = known.filter((hold) => [...hold.claims.keys()].some((uid) => uids.has(uid)));
    const fall = (before.capacity ?? 0n) + wasDeducted - (after.capacity ?? 0n) - sum(this.deducted);
    this.ledger.numberFell(fall);
    return fall;
  }

  hasDeducted(hold: Hold): boolean {
    return this.deducted.includes(hold);
  }

  private countNominated(priority: number, bytes: bigint): void {
    const total = (this.nominatedBytesByPriority.get(priority) ?? 0n) + bytes;
    if (total === 0n) this.nominatedBytesByPriority.delete(priority);
    else this.nominatedBytesByPriority.set(priority, total);
  }
}

export function isDeducted({ claims }: Pick<Hold, 'claims'>, { deductions }: KnownCapacity): boolean {
  return deductions?.claims?.some((uid) => claims.has(uid)) ?? false;
}
