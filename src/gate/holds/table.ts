// A hold is room that the gate sets aside for one volume, because the published numbers do not show it yet. This table
// enters each hold in the ledger of every number that it will change, and ends it when all of them show it.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import { atLeastZero, sum } from '../../basics/units.ts';
import type { Change } from '../../kube/informer/store.ts';
import { matches } from '../../kube/selectors.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownCapacity } from '../cluster/objects.ts';
import type { Allocations } from './allocations.ts';
import { isCreation, NumberLedger, type LedgerEntry } from './ledger.ts';

export interface Hold extends LedgerEntry {
  /** The `volumeId` of the PVC. For a deletion, it is the name of the PV. */
  readonly id: string;
  readonly className: string;
  readonly node: NodeInfo;
  /** There are two while a volume populator is at work. */
  readonly claimUids: Set<string>;
  /** It is set until the PVC names the node. So far, the hold rests only on the gate's word. */
  promise?: { isAdmitted: boolean; priority: number; until: number };
  /** The gate let the volume through although it did not fit, so no other pod has to wait for it. */
  isOverbooked?: boolean;
  /** It began before the gate could see it, so the numbers may have shown it from the start. */
  isAdopted?: boolean;
}

export class HoldTable {
  /** Names the UID of an object in which more room may be free than before. */
  readonly freed = new Emitter<string>();
  private readonly byId = new Map<string, { hold: Hold; objectUids: Set<string>; cancelTimer?: Cancel }>();
  /** By the UID of an object. */
  private readonly ledgers = new Map<string, NumberLedger<Hold>>();
  /** By the UID of an object: the volumes that its publisher has subtracted. Their holds may have ended. */
  private readonly deducted = new Map<string, Hold[]>();

  constructor(
    private readonly cluster: KnownCluster,
    private readonly allocations: Allocations,
    private readonly options: { clock: Clock; driverLagMs: number },
  ) {
    cluster.capacityChanged.on((change) => this.onCapacity(change));
  }

  get(id: string): Hold | undefined {
    return this.byId.get(id)?.hold;
  }

  all(): Hold[] {
    return Array.from(this.byId.values(), ({ hold }) => hold);
  }

  /** The holds that something is subtracted for. */
  takingRoom(): Hold[] {
    const objects = [...this.ledgers.keys()].flatMap((uid) => this.cluster.capacities.get(uid) ?? []);
    const behind = objects.filter((object) => this.heldIn(object, () => false) > 0n);
    const unseen = new Set(behind.flatMap((object) => this.volumesIn(object)));
    return this.all().filter(
      (hold) =>
        isCreation(hold) &&
        this.allocations.of(hold.className) !== 'thin' &&
        (hold.doneAt === undefined || unseen.has(hold)),
    );
  }

  /** The new volumes that the object's number has to show. */
  volumesIn({ uid }: KnownCapacity): Hold[] {
    return [...(this.ledgers.get(uid)?.entries ?? [])].filter(isCreation);
  }

  /** The bytes that the object's number does not show yet. `yields` names the promises that the asker may ignore. */
  heldIn(object: KnownCapacity, yields: (hold: Hold) => boolean): bigint {
    const ledger = this.ledgers.get(object.uid);
    if (!ledger || this.allocations.of(object.className) === 'thin') return 0n;
    const leftOut = this.volumesIn(object).filter((hold) => yields(hold) || isDeducted(hold, object));
    return atLeastZero(ledger.held - sum(leftOut));
  }

  /** Whether every number has stood still for this volume. */
  hasMovedNothing(hold: Hold): boolean {
    return [...(this.byId.get(hold.id)?.objectUids ?? [])].every((uid) => {
      const object = this.cluster.capacities.get(uid);
      return object?.capacity && this.ledgers.get(uid)?.showsNothing && !isDeducted(hold, object);
    });
  }

  /** It replaces an earlier hold with the same ID. */
  add(hold: Hold): void {
    this.end(hold.id);
    this.byId.set(hold.id, { hold, objectUids: new Set() });
    for (const object of this.cluster.capacitiesSharedWith(hold.className, hold.node))
      this.enter(hold, object);
  }

  /** Ends the hold if it is done, and the numbers show it. */
  settle({ id }: Hold): void {
    const { hold, objectUids = new Set<string>() } = this.byId.get(id) ?? {};
    if (hold?.doneAt !== undefined && objectUids.size === 0) this.end(id);
    for (const uid of objectUids) this.settleLedger(uid, false);
  }

  end(id: string): void {
    const known = this.byId.get(id);
    if (!known) return;
    known.cancelTimer?.();
    this.byId.delete(id);
    for (const uid of known.objectUids) {
      const ledger = this.ledgers.get(uid);
      if (known.hold.doneAt === undefined) ledger?.cancel(known.hold);
      else ledger?.forget(known.hold);
      if (ledger?.entries.size === 0) this.ledgers.delete(uid);
      this.freed.emit(uid);
    }
  }

  /** It replaces the hold's earlier timer, and does nothing if the hold has ended. */
  setTimer(hold: Hold, ms: number, action: () => void): void {
    const known = this.byId.get(hold.id);
    if (known?.hold !== hold) return;
    known.cancelTimer?.();
    known.cancelTimer = this.options.clock.after(ms, action);
  }

  private enter(hold: Hold, object: KnownCapacity): void {
    const objectUid = object.uid;
    const deducted = (this.deducted.get(objectUid) ?? []).filter(({ id }) => id !== hold.id);
    if (isDeducted(hold, object)) this.deducted.set(objectUid, [...deducted, hold]);
    const ledger = this.ledgers.get(objectUid) ?? new NumberLedger();
    this.ledgers.set(objectUid, ledger);
    ledger.add(hold);
    this.byId.get(hold.id)?.objectUids.add(objectUid);
  }

  private leave(hold: Hold, objectUid: string): void {
    const objectUids = this.byId.get(hold.id)?.objectUids;
    objectUids?.delete(objectUid);
    if (hold.doneAt !== undefined && objectUids?.size === 0) this.end(hold.id);
  }

  private onCapacity({ key: uid, before, after }: Change<KnownCapacity>): void {
    if (before && after) this.onNumber(before, after);
    else if (after) this.onNewObject(after);
    else {
      for (const hold of this.ledgers.get(uid)?.entries ?? []) this.leave(hold, uid);
      this.ledgers.delete(uid);
      this.deducted.delete(uid);
    }
    const hasRisen = (after?.capacity ?? 0n) > (before?.capacity ?? 0n);
    if (hasRisen || largestVolumeOf(after) > largestVolumeOf(before)) this.freed.emit(uid);
  }

  private onNewObject(object: KnownCapacity): void {
    const { className, selector } = object;
    const pool = this.cluster.poolOf(className);
    for (const hold of this.all()) {
      const isComing = hold.doneAt === undefined && this.cluster.poolOf(hold.className) === pool;
      if (isComing && matches(hold.node.labels, selector)) this.enter(hold, object);
    }
  }

  private onNumber(before: KnownCapacity, after: KnownCapacity): void {
    const ledger = this.ledgers.get(after.uid);
    const holds = [...(ledger?.entries ?? [])];
    // What the sidecar subtracts for a PVC says nothing about the driver.
    const wasDeducted = this.deducted.get(after.uid) ?? [];
    const deducted = [...new Set([...wasDeducted, ...holds])].filter((hold) => isDeducted(hold, after));
    if (deducted.length > 0) this.deducted.set(after.uid, deducted);
    else this.deducted.delete(after.uid);
    if (!ledger) return;
    const fall = (before.capacity ?? 0n) + sum(wasDeducted) - (after.capacity ?? 0n) - sum(deducted);
    ledger.numberFell(fall);
    // Deductions stop at zero, so a fall from there is an illusion.
    const isForVolume = ledger.showsAVolume || holds.some((hold) => isCreation(hold) && hold.bytes <= fall);
    if (fall > 0n && before.capacity && isForVolume)
      for (const { className } of holds) this.allocations.learn(className, 'thick');
    this.settleLedger(after.uid, true);
  }

  private settleLedger(uid: string, hasNumberChanged: boolean): void {
    const { clock, driverLagMs } = this.options;
    const ledger = this.ledgers.get(uid);
    const object = this.cluster.capacities.get(uid);
    // While the sidecar subtracts a volume, a fall must be another's.
    const isDue = (hold: Hold): boolean =>
      (hold.doneAt ?? Infinity) <= clock.now() - driverLagMs && !(object && isDeducted(hold, object));
    for (const hold of ledger?.takeExplained(isDue, hasNumberChanged) ?? []) this.leave(hold, uid);
    if (ledger?.entries.size === 0) this.ledgers.delete(uid);
    this.freed.emit(uid);
  }
}

function isDeducted({ claimUids }: Hold, { deductions }: KnownCapacity): boolean {
  return deductions?.claims?.some((uid) => claimUids.has(uid)) ?? false;
}
