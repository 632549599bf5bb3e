// Tells the writer which pairs to look at, and why: a new value, a new owner, or an object that someone else has changed.
import { controllerOf } from '../../kube/resources.ts';
import { OPEN } from '../../owner/ownership.ts';
import type { Owner } from '../../owner/tracker.ts';
import type { Asker, AskResult } from '../ask/asker.ts';
import type { Context } from '../context.ts';
import type { PairState, PairStates } from '../pair-state.ts';
import type { Values } from '../value/values.ts';
import { sameAmounts } from '../view/object.ts';
import type { ObjectChange } from '../view/published.ts';
import type { ClusterView } from '../view/view.ts';
import { diff, type Write } from './diff.ts';
import { Repairs } from './repairs.ts';
import type { Requests } from './requests.ts';
import { Writer } from './writer.ts';

export interface Collaborators {
  asker: Asker;
  values: Values;
  owner: Owner;
  requests: Requests;
}

export class Reconciler {
  readonly writer: Writer;
  private readonly repairs: Repairs;

  constructor(
    private readonly view: ClusterView,
    private readonly states: PairStates,
    private readonly parts: Collaborators,
    private readonly context: Context,
  ) {
    const { asker, values, owner, requests } = parts;
    const { pairs, published, reconnected } = view;
    const { signal } = context;
    const planner = {
      plan: (key: string) => this.plan(key),
      confirmCleanup: (key: string) => this.confirmCleanup(key),
      relist: () => view.sources.relist(),
    };
    const writer = (this.writer = new Writer(planner, requests, context));
    this.repairs = new Repairs(owner, (state) => this.askForRepair(state), context);

    asker.finished.on((result) => this.onAsked(result));
    values.changed.on(({ state, cause }) => {
      this.repairs.release(state);
      writer.sync(state.pair.key, cause);
    });
    states.closed.on(({ pair }) => {
      writer.forgetFailures(pair.key);
      writer.sync(pair.key, 'class');
    });
    published.changed.on((change) => this.onObjectChanged(change), signal);
    reconnected.on(() => writer.retryAllNow(), signal);
    owner.changed.on(() => {
      for (const { key } of pairs) writer.sync(key, 'owner');
    }, signal);

    // Any other object waits for its reading, so that one write brings both the value and the owner.
    for (const key of published.keys()) {
      const state = states.get(key);
      if (!state || this.plan(key)?.purpose === 'value') writer.sync(key, 'start');
    }
  }

  private plan(key: string): Write | undefined {
    const state = this.states.get(key);
    return diff({
      pair: state?.pair,
      value: state && !state.repair ? this.parts.values.of(state) : undefined,
      objects: this.view.published.of(key),
      ownership: state?.repair ? OPEN : this.parts.owner.current,
      skipEmpty: this.context.settings.skipEmpty,
    });
  }

  // A wrong delete is an outage, and an object may look unwanted or duplicated only because a watch is behind.
  private async confirmCleanup(key: string): Promise<boolean> {
    const [primary] = this.view.published.of(key);
    if (this.states.get(key) && primary) return this.parts.requests.isUnchanged(primary);
    return !(await this.view.isWantedNow(key));
  }

  private onAsked({ state, job: { key, cause, since }, askedAt, outcome }: AskResult): void {
    if (outcome === 'changed') this.repairs.release(state);
    // While the driver fails, an old reading is better than no object, and an expired one better than a stranger's.
    const isBestThereIs = outcome !== 'failed' || this.view.published.of(key).length === 0 || state.isExpired;
    if (isBestThereIs) this.repairs.settle(state, askedAt);
    this.writer.sync(key, cause, since);
  }

  private askForRepair(state: PairState): void {
    const { key } = state.pair;
    if (this.parts.asker.ask(key, 'repair')) return;
    // No answer will ever come, so the last one is the best there is.
    state.repair = undefined;
    this.writer.sync(key, 'repair');
  }

  private onObjectChanged(change: ObjectChange): void {
    if (this.writer.isEcho(change)) return;
    const state = this.states.get(change.key);
    if (state) this.onOthersChange(state, change);
    this.writer.sync(change.key, 'repair');
  }

  private onOthersChange(state: PairState, { key, before, after }: ObjectChange): void {
    const [ownerBefore, ownerAfter] = [before, after].map((object) => controllerOf(object?.owners)?.uid);
    const lostOwner = after && ownerBefore && !ownerAfter;
    if (lostOwner) this.parts.owner.reportOrphan();

    const keepsAmounts = before && after && sameAmounts(before, after);
    if (!keepsAmounts) this.parts.values.inheritAnew(state);
    // A new label, a duplicate that goes, or an edit that we would have made too, needs no repair.
    const isCosmetic = keepsAmounts && ownerBefore === ownerAfter;
    const write = this.plan(key);
    const isWrong =
      !isCosmetic && ((write?.verb === 'update' && write.purpose !== 'cleanup') || state.repair);
    const isGone = this.view.published.of(key).length === 0;
    if (isGone || lostOwner || isWrong)
      this.repairs.begin(state, { isGone, ownerInQuestion: !after || ownerBefore !== ownerAfter });
  }
}
