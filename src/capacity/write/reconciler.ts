// The write stage brings the CSIStorageCapacity objects in line with the values. This file tells the writer which pairs
// to look at and why: a new value, a new owner, or an object that someone else has changed. `diff.ts` decides what a
// pair needs, `writer.ts` queues it, and `requests.ts` sends it.
import { controllerOf } from '../../kube/resources.ts';
import { OPEN } from '../../owner/ownership.ts';
import type { Owner } from '../../owner/tracker.ts';
import type { Asker, AskResult } from '../ask/asker.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Cause } from '../priorities.ts';
import type { Values } from '../value/values.ts';
import { sameAmounts } from '../view/object.ts';
import type { ObjectChange } from '../view/published.ts';
import type { ClusterView } from '../view/view.ts';
import { diff, type Write } from './diff.ts';
import { Repairs } from './repairs.ts';
import type { Requests } from './requests.ts';
import { type Planner, Writer } from './writer.ts';

export class Reconciler implements Planner {
  readonly writer: Writer;
  private readonly repairs: Repairs;

  constructor(
    private readonly view: ClusterView,
    private readonly states: PairStates,
    private readonly asker: Asker,
    private readonly values: Values,
    private readonly owner: Owner,
    private readonly requests: Requests,
    private readonly context: Context,
  ) {
    this.writer = new Writer(this, requests, context);
    this.repairs = new Repairs(owner, (state) => this.askForRepair(state), context);
  }

  /**
   * Queues the objects that are obsolete, or whose number is already known to be wrong. Every other object waits for
   * its reading, so that a single write brings both the number and the owner.
   */
  start(): void {
    for (const key of this.view.published.keys()) {
      if (!this.states.get(key) || this.plan(key)?.purpose === 'value') this.writer.sync(key, 'start');
    }
  }

  /** Handles numbers that may have changed for any reason other than a new reading. */
  onValuesChanged(states: Iterable<PairState>, cause: Cause): void {
    for (const state of states) {
      this.repairs.release(state);
      this.writer.sync(state.pair.key, cause);
    }
  }

  onPairRemoved(key: string): void {
    // The back-off of the pair's earlier writes must not delay the deletion of its object.
    this.writer.retries.forget(key);
    this.writer.sync(key, 'class');
  }

  onOwnerChanged(): void {
    for (const { key } of this.view.pairs) this.writer.sync(key, 'owner');
  }

  relist(): void {
    this.view.sources.relist();
  }

  plan(key: string): Write | undefined {
    const state = this.states.get(key);
    return diff({
      pair: state?.pair,
      value: state && !state.repair ? this.values.of(state) : undefined,
      objects: this.view.published.of(key),
      ownership: state?.repair ? OPEN : this.owner.current,
      skipEmpty: this.context.settings.skipEmpty,
    });
  }

  // A wrong delete is an outage, and an object may look unwanted or duplicated only because a watch is behind.
  async confirmCleanup(key: string): Promise<boolean> {
    const [primary] = this.view.published.of(key);
    if (this.states.get(key) && primary) return this.requests.isUnchanged(primary);
    return !(await this.view.isWantedNow(key));
  }

  onAsked({ state, job: { key, cause, since }, askedAt, outcome }: AskResult): void {
    if (outcome === 'changed') this.repairs.release(state);
    // While the driver fails, an old reading is better than no object, and the zero of an expired reading is better
    // than a number that someone else wrote.
    const isUsable = outcome !== 'failed' || this.view.published.of(key).length === 0 || state.isExpired;
    if (isUsable) this.repairs.settle(state, askedAt);
    this.writer.sync(key, cause, since);
  }

  private askForRepair(state: PairState): void {
    const { key } = state.pair;
    if (this.asker.ask(key, 'repair')) return;
    // The driver will not be asked for this pair again, so the repair uses the last answer.
    state.repair = undefined;
    this.writer.sync(key, 'repair');
  }

  onObjectChanged(change: ObjectChange): void {
    if (this.writer.isEcho(change)) return;
    const state = this.states.get(change.key);
    if (state) this.onChangeBySomeoneElse(state, change);
    this.writer.sync(change.key, 'repair');
  }

  private onChangeBySomeoneElse(state: PairState, { key, before, after }: ObjectChange): void {
    const [ownerBefore, ownerAfter] = [before, after].map((object) => controllerOf(object?.owners)?.uid);
    const lostOwner = after && ownerBefore && !ownerAfter;
    if (lostOwner) this.owner.reportOrphan();

    const keepsAmounts = before && after && sameAmounts(before, after);
    if (!keepsAmounts) this.values.inheritAnew(state);
    // No repair is needed for a new label, for a duplicate that is deleted, or for an edit that we would have made too.
    const isCosmetic = keepsAmounts && ownerBefore === ownerAfter;
    const write = this.plan(key);
    const isWrong =
      !isCosmetic && ((write?.verb === 'update' && write.purpose !== 'cleanup') || state.repair);
    const isGone = this.view.published.of(key).length === 0;
    if (isGone || lostOwner || isWrong)
      this.repairs.begin(state, { isGone, mustRecheckOwner: !after || ownerBefore !== ownerAfter });
  }
}
