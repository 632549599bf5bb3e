// Enters each hold in the account of every object whose number it will change, and ends it when all of them show it.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Change } from '../../kube/informer/store.ts';
import { matches } from '../../kube/selectors.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownCapacity } from '../cluster/objects.ts';
import { Account, isDeducted } from './account.ts';
import type { Allocations } from './allocations.ts';
import type { Requester, HeldVolume, Hold } from './hold.ts';
import { isCreation } from './ledger.ts';

const ANYONE: Requester = { priority: -Infinity, volumeIds: [] };

export class HoldTable {
  /** Names the UID of an object in which more room may be free than before. */
  readonly freed = new Emitter<string>();
  private readonly byId = new Map<string, { hold: Hold; objectUids: Set<string>; cancelTimer?: Cancel }>();
  /** By the UID of an object. */
  private readonly accounts = new Map<string, Account>();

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

  /** It leaves out the holds of volumes that are not expected to be made. */
  all(): Hold[] {
    return Array.from(this.byId.values(), ({ hold }) => hold).filter(({ takesRoom }) => takesRoom);
  }

  /** The holds that something is subtracted for. */
  takingRoom(): Hold[] {
    const behind = [...this.accounts.values()].filter((account) => account.heldFrom(Infinity, []) > 0n);
    const unseen = new Set(behind.flatMap(({ ledger }) => [...ledger.entries()]));
    return this.all().filter(
      (hold) =>
        isCreation(hold) &&
        this.allocations.of(hold.className) !== 'thin' &&
        (hold.state.phase !== 'done' || unseen.has(hold)),
    );
  }

  /** Whether one of the new volumes that the object's number has to show passes the test. */
  hasVolumeIn({ uid }: KnownCapacity, test: (hold: Hold) => boolean): boolean {
    for (const hold of this.accounts.get(uid)?.holds() ?? []) if (isCreation(hold) && test(hold)) return true;
    return false;
  }

  /** The bytes that the object's number does not show yet. */
  heldIn(object: KnownCapacity, { priority, volumeIds } = ANYONE): bigint {
    const account = this.accounts.get(object.uid);
    if (!account || this.allocations.of(object.className) === 'thin') return 0n;
    const own = [...new Set(volumeIds)].flatMap((id) => this.get(id) ?? []);
    return account.heldFrom(priority, own);
  }

  /** Whether the driver could make the volume, alone or after those that were admitted before it. */
  canFit(volume: HeldVolume, { isAlone = false } = {}): boolean {
    const { id, className, node, bytes } = volume;
    const requester = { priority: Infinity, volumeIds: [id] };
    const hasRoom = (object: KnownCapacity): boolean =>
      isDeducted(volume, object) ||
      (bytes <= largestVolumeOf(object) &&
        bytes <= (object.capacity ?? bytes) - (isAlone ? 0n : this.heldIn(object, requester)));
    const objects = this.cluster.capacitiesSharedWith(className, node);
    return objects.length === 0 || objects.some(hasRoom);
  }

  /** Whether every number has stood still for this volume. */
  hasMovedNothing(hold: Hold): boolean {
    return this.accountsOf(hold).every(
      ({ object, account }) => object.capacity && account.ledger.showsNothing && !account.hasDeducted(hold),
    );
  }

  /** It replaces an earlier hold with the same ID. */
  add(hold: Hold): void {
    const objects = hold.takesRoom ? this.cluster.capacitiesSharedWith(hold.className, hold.node) : [];
    const left = this.remove(hold.id);
    this.byId.set(hold.id, { hold, objectUids: new Set() });
    for (const object of objects) {
      this.enter(hold, object);
      left.delete(object.uid);
    }
    for (const uid of left) this.tidy(uid);
  }

  /** A further PVC stands for the hold's volume. */
  addClaim(hold: Hold, uid: string, key: string): void {
    hold.claims.set(uid, key);
    for (const { object, account } of this.accountsOf(hold)) account.noteDeduction(hold, object);
  }

  /** The driver made or deleted the volume at that time. */
  finish(hold: Hold, at: number): void {
    hold.state = { phase: 'done', at };
    for (const { account } of this.accountsOf(hold)) account.ledger.finish(hold, at);
    this.settle(hold);
  }

  /** Ends a hold that is done if the numbers show it. */
  settle(hold: Hold): void {
    const accounts = this.accountsOf(hold);
    if (accounts.length === 0) this.end(hold.id);
    for (const { object, account } of accounts) this.settleAccount(object.uid, account, [hold], false);
  }

  end(id: string): void {
    for (const uid of this.remove(id)) this.tidy(uid);
  }

  /** It replaces the hold's earlier timer, and does nothing if the hold has ended. */
  setTimer(hold: Hold, ms: number, action: () => void): void {
    const known = this.byId.get(hold.id);
    if (known?.hold !== hold) return;
    known.cancelTimer?.();
    known.cancelTimer = this.options.clock.after(ms, action);
  }

  /** Returns the UIDs of the objects that the hold was in. */
  private remove(id: string): Set<string> {
    const known = this.byId.get(id);
    if (!known) return new Set();
    known.cancelTimer?.();
    this.byId.delete(id);
    for (const uid of known.objectUids) this.accounts.get(uid)?.remove(known.hold);
    return known.objectUids;
  }

  private accountsOf({ id }: Hold): { object: KnownCapacity; account: Account }[] {
    return [...(this.byId.get(id)?.objectUids ?? [])].flatMap((uid) => {
      const [object, account] = [this.cluster.capacities.get(uid), this.accounts.get(uid)];
      return object && account ? { object, account } : [];
    });
  }

  private enter(hold: Hold, object: KnownCapacity): void {
    const account = this.accounts.get(object.uid) ?? new Account();
    this.accounts.set(object.uid, account);
    account.add(hold, object);
    this.byId.get(hold.id)?.objectUids.add(object.uid);
  }

  private leave(hold: Hold, objectUid: string): void {
    const objectUids = this.byId.get(hold.id)?.objectUids;
    objectUids?.delete(objectUid);
    if (hold.state.phase === 'done' && objectUids?.size === 0) this.end(hold.id);
  }

  private onCapacity({ key: uid, before, after }: Change<KnownCapacity>): void {
    if (before && after) this.onNumber(before, after);
    else if (after) this.onNewObject(after);
    else {
      for (const hold of this.accounts.get(uid)?.holds() ?? []) this.leave(hold, uid);
      this.accounts.delete(uid);
    }
    const hasRisen = (after?.capacity ?? 0n) > (before?.capacity ?? 0n);
    if (hasRisen || largestVolumeOf(after) > largestVolumeOf(before)) this.freed.emit(uid);
  }

  private onNewObject(object: KnownCapacity): void {
    const { className, selector } = object;
    const pool = this.cluster.poolOf(className);
    for (const hold of this.all()) {
      const isComing = hold.state.phase !== 'done' && this.cluster.poolOf(hold.className) === pool;
      if (isComing && matches(hold.node.labels, selector) && this.canFit(hold)) this.enter(hold, object);
    }
  }

  private onNumber(before: KnownCapacity, after: KnownCapacity): void {
    const account = this.accounts.get(after.uid);
    if (!account) return;
    const { ledger } = account;
    const [fall, holds] = [account.numberChanged(before, after), [...ledger.entries()]];
    // Deductions stop at zero, so a fall from there is an illusion.
    if (fall > 0n && before.capacity && (ledger.showsAVolume || ledger.hasVolumeWithin(fall)))
      for (const name of new Set(holds.map(({ className }) => className)))
        this.allocations.learn(name, 'thick');
    this.settleAccount(after.uid, account, holds, true);
  }

  private settleAccount(
    uid: string,
    account: Account,
    holds: readonly Hold[],
    hasNumberChanged: boolean,
  ): void {
    const dueBy = this.options.clock.now() - this.options.driverLagMs;
    for (const hold of holds) {
      // While the sidecar subtracts a volume, a fall must be another's.
      const isDue = hold.state.phase === 'done' && hold.state.at <= dueBy && !account.hasDeducted(hold);
      account.ledger.setDue(hold, isDue);
    }
    for (const hold of account.ledger.takeExplained(hasNumberChanged)) this.leave(hold, uid);
    this.tidy(uid);
  }

  private tidy(objectUid: string): void {
    if (this.accounts.get(objectUid)?.isEmpty) this.accounts.delete(objectUid);
    this.freed.emit(objectUid);
  }
}
