// This folder has the cluster autoscaler add nodes for the pods that lack storage. docs/autoscaling.md describes it.
//
//   survey.ts ─► plan.ts ─► orders.ts ─► placeholder pods, the record of attempts, and Events
//
// This file runs those steps in rounds while this replica holds the Lease, and makes the requests.
import { isDeepStrictEqual } from 'node:util';
import { sleep } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import { hasStatus, unlessNotFound } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import { CONFIG_MAPS, type ConfigMapObject, type OwnerReference, PODS } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import type { GateContext } from '../context.ts';
import { Attempts, attemptsIn } from './attempts.ts';
import type { PoolChoice } from './choices.ts';
import { invalidAnnotations } from './notices.ts';
import { Patience } from './patience.ts';
import * as placeholder from './placeholder.ts';
import { type OrderPlan, planOrders } from './plan.ts';
import { surveyCluster } from './survey.ts';

const ROUND_MS = 2000;
/** In a large cluster the rounds are further apart, so that they take about a tenth of the time at most. */
const REST_FACTOR = 10;
const RETRY_MS = 60_000;

/** Admission may refuse one placeholder and accept another, for example because of their tolerations. */
function requestFor({ pool, key, tolerations }: PoolChoice): string {
  return JSON.stringify([pool.name, key, tolerations]);
}

export class NodeOrders {
  private readonly informers: Informers;
  private readonly placeholders = new Store<placeholder.Placeholder>();
  private readonly declines = new Store<{ uid: string; message: string }>();
  private readonly configMaps = new Store<ConfigMapObject>();
  private readonly patience: Patience;
  /** The requests that have failed, while it is too early to repeat them: `delete`, `store`, or a `requestFor`. */
  private readonly refusals = new Map<string, { cause: string; until: number }>();

  /** It lasts as long as the leadership. */
  constructor(
    private readonly settings: placeholder.AutoscaleSettings & { namespace: string },
    private readonly context: GateContext,
    watching: WatchContext,
    private readonly leadership: Leadership,
  ) {
    this.patience = new Patience(context.clock);
    this.informers = new Informers({ ...watching, signal: leadership.signal });
    this.informers.start(placeholder.placeholdersIn(settings.namespace), this.placeholders);
    this.informers.start(placeholder.declinesIn(settings.namespace), this.declines);
    this.informers.start(attemptsIn(settings.namespace), this.configMaps);
  }

  async run(): Promise<void> {
    const { clock, watches, log, metrics, provided } = this.context;
    const { signal } = this.leadership;
    while (!signal.aborted) {
      let restMs = ROUND_MS;
      this.patience.nextRound();
      try {
        if (this.informers.isCurrent && !watches.isFailing)
          restMs = Math.max(ROUND_MS, REST_FACTOR * (await this.round()));
      } catch (error) {
        log.error('could not work out which nodes to order', { cause: messageOf(error) });
        restMs = RETRY_MS;
      }
      await sleep(clock, restMs, signal);
    }
    provided.clear();
    metrics.planned(0, []);
  }

  /** Returns how long it took to make the plan. */
  private async round(): Promise<number> {
    const { clock, log, metrics, provided } = this.context;
    const startedAt = clock.now();
    const survey = await surveyCluster(this.settings.poolLabel, this.context);
    const stored = this.configMaps.get(GATE_NAME);
    const attempts = new Attempts(stored?.data);
    const placeholders = Array.from(this.placeholders.entries(), ([, each]) => each);
    const { refusals } = this;
    for (const [request, { until }] of refusals) if (until <= startedAt) refusals.delete(request);
    const plan = planOrders({
      survey,
      placeholders,
      declines: new Map(Array.from(this.declines.entries(), ([, { uid, message }]) => [uid, message])),
      attempts,
      maxPlaceholders: this.settings.maxPlaceholders,
      refusalOf: (choice) =>
        (refusals.get('delete') ?? refusals.get('store') ?? refusals.get(requestFor(choice)))?.cause,
      patience: this.patience,
    });
    const tookMs = clock.now() - startedAt;

    provided.clear();
    for (const { uid } of plan.provided) provided.add(uid);
    metrics.planned(placeholders.length, plan.notices);
    for (const { subject, ...event } of [...invalidAnnotations(this.context.cluster), ...plan.notices])
      this.context.events.record(subject, event);
    try {
      await this.carryOut(plan, placeholders, stored, attempts);
    } catch (error) {
      // After a conflict, the watches bring what the plan has missed.
      if (hasStatus(error, 409) || this.leadership.signal.aborted) return tookMs;
      log.warn('could not change the orders for nodes', { cause: messageOf(error) });
      metrics.ordered('failed');
    }
    return tookMs;
  }

  private async carryOut(
    { withdrawals, orders }: OrderPlan,
    placeholders: readonly placeholder.Placeholder[],
    stored: ConfigMapObject | undefined,
    { data }: Attempts,
  ): Promise<void> {
    const { api, log, metrics } = this.context;
    const pods = { resource: PODS, namespace: this.settings.namespace };
    const names = new Set(placeholders.map(({ name }) => name));
    for (const { name, uid, version, pool, node } of this.refusals.has('delete') ? [] : withdrawals) {
      const deletion = api.delete({ ...pods, name }, { uid, resourceVersion: version }, this.leadership);
      await this.noteRefusal('delete', unlessNotFound(deletion));
      names.delete(name);
      log.info('removed a placeholder', { placeholder: name, pool, node });
      if (node === undefined) metrics.ordered('withdrawn');
    }

    if (this.refusals.has('store')) return;
    // An order that had not been recorded first could be repeated without end.
    const record = isDeepStrictEqual(data, stored?.data ?? {})
      ? stored
      : await this.noteRefusal('store', this.store(data, stored));
    if (!record) return;
    const owner: OwnerReference = {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      name: GATE_NAME,
      uid: record.metadata.uid,
    };
    for (const { choice, pods: served } of orders) {
      const name = placeholder.firstFreeName(names);
      const body = placeholder.placeholderPod(name, choice, this.settings, owner);
      await this.noteRefusal(requestFor(choice), api.write('create', pods, body, this.leadership));
      names.add(name);
      log.info('ordered a node', { placeholder: name, pool: choice.pool.name, pods: served.length });
      metrics.ordered('created');
    }
  }

  private noteRefusal<Reply>(request: string, reply: Promise<Reply>): Promise<Reply> {
    return reply.catch((error: unknown) => {
      const until = this.context.clock.now() + RETRY_MS;
      if (!hasStatus(error, 409)) this.refusals.set(request, { cause: messageOf(error), until });
      throw error;
    });
  }

  private store(data: Record<string, string>, stored: ConfigMapObject | undefined): Promise<ConfigMapObject> {
    const target = { resource: CONFIG_MAPS, namespace: this.settings.namespace, name: stored?.metadata.name };
    const body = {
      apiVersion: 'v1',
      kind: 'ConfigMap',
      metadata: stored?.metadata ?? { name: GATE_NAME },
      data,
    };
    return this.context.api.write(stored ? 'update' : 'create', target, body, this.leadership);
  }
}
