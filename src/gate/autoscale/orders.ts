// This folder has the cluster autoscaler or Karpenter add nodes for the pods that lack storage. docs/autoscaling.md describes it.
//
//   survey.ts ─► plan.ts ─► orders.ts ─► placeholder pods, the record of attempts, and Events
//
// This file runs those steps in rounds while this replica holds the Lease, and makes the requests.
import { isDeepStrictEqual } from 'node:util';
import { sleep } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import { hasStatus, isOutage, unlessNotFound } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import { CONFIG_MAPS, type ConfigMapObject, type OwnerReference, PODS } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import type { GateContext } from '../context.ts';
import { attemptsIn, formatAttempts, parseAttempts } from './attempts.ts';
import type { Autoscaler } from './autoscaler.ts';
import type { PoolChoice } from './choices.ts';
import { CLUSTER_AUTOSCALER } from './cluster-autoscaler.ts';
import { KARPENTER } from './karpenter.ts';
import { invalidAnnotations } from './notices.ts';
import * as placeholder from './placeholder.ts';
import { type OrderPlan, planOrders } from './plan.ts';
import { PRIORITY_CLASS_OWNER, PRIORITY_CLASSES, priorityClass, priorityFor } from './priority.ts';
import type { Situation } from './situation.ts';
import { surveyCluster } from './survey.ts';
import { Timers } from './timers.ts';

const ROUND_MS = 2000;
/** In a large cluster the rounds are further apart, so that they take about a tenth of the time at most. */
const REST_FACTOR = 10;
const RETRY_MS = 60_000;
/** The permission to make PriorityClasses is optional, so it may be missing for good. */
const PRIORITY_RETRY_MS = 10 * 60_000;

/** Admission may refuse one placeholder and accept another, for example because of their tolerations. */
function requestFor({ pool, key, tolerations }: PoolChoice): string {
  return JSON.stringify([pool.name, key, tolerations]);
}

export class NodeOrders {
  private readonly autoscaler: Autoscaler;
  private readonly informers: Informers;
  private readonly placeholders = new Store<placeholder.Placeholder>();
  private readonly answers = new Store<placeholder.AutoscalerAnswer>();
  private readonly configMaps = new Store<ConfigMapObject>();
  private readonly owners = new Store<OwnerReference>();
  private timers = new Timers();
  /** The requests that have failed, while it is too early to repeat them: `delete`, `store`, `priority`, or a `requestFor`. */
  private readonly refusals = new Map<string, { cause: string; until: number }>();

  /** It lasts as long as the leadership. */
  constructor(
    private readonly settings: placeholder.AutoscaleSettings & { namespace: string },
    private readonly context: GateContext,
    watching: WatchContext,
    private readonly leadership: Leadership,
  ) {
    this.autoscaler = settings.autoscaler === 'karpenter' ? KARPENTER : CLUSTER_AUTOSCALER;
    this.informers = new Informers({ ...watching, signal: leadership.signal });
    this.informers.start(placeholder.placeholdersIn(settings.namespace), this.placeholders);
    this.informers.start(placeholder.answersIn(settings.namespace, this.autoscaler), this.answers);
    this.informers.start(attemptsIn(settings.namespace), this.configMaps);
    this.informers.start(PRIORITY_CLASS_OWNER, this.owners);
  }

  async run(): Promise<void> {
    const { clock, watches, log, metrics, provided } = this.context;
    const { signal } = this.leadership;
    while (!signal.aborted) {
      let restMs = ROUND_MS;
      // A round that makes no plan observes nothing, so it ends every timer.
      const { timers } = this;
      this.timers = new Timers();
      try {
        if (this.informers.isCurrent && !watches.isFailing)
          restMs = Math.max(ROUND_MS, REST_FACTOR * (await this.round(timers)));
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
  private async round(timers: Timers): Promise<number> {
    const { clock, log, metrics, provided } = this.context;
    const startedAt = clock.now();
    const { autoscaler, refusals } = this;
    const { poolLabel, maxPlaceholders } = this.settings;
    const placeholdersNow = (): placeholder.Placeholder[] =>
      Array.from(this.placeholders.entries(), ([, each]) => each);
    const survey = await surveyCluster(
      { poolLabel, autoscaler, placeholders: placeholdersNow() },
      this.context,
    );
    const stored = this.configMaps.get(GATE_NAME);
    for (const [request, { until }] of refusals) if (until <= startedAt) refusals.delete(request);
    const situation: Situation = {
      autoscaler,
      survey,
      placeholders: placeholdersNow(),
      answers: placeholder.latestAnswers(Array.from(this.answers.entries(), ([, each]) => each)),
      attempts: parseAttempts(stored?.data),
      timers: timers.at(clock.now()),
      maxPlaceholders,
      hasPriorities: !refusals.has('priority'),
      refusalOf: (choice) =>
        (refusals.get('delete') ?? refusals.get('store') ?? refusals.get(requestFor(choice)))?.cause,
    };
    const plan = planOrders(situation);
    this.timers = plan.timers;
    const tookMs = clock.now() - startedAt;

    provided.clear();
    for (const { uid } of plan.provided) provided.add(uid);
    metrics.planned(situation.placeholders.length, plan.notices);
    for (const { subject, ...event } of [...invalidAnnotations(this.context.cluster), ...plan.notices])
      this.context.events.record(subject, event);
    try {
      if (!situation.hasPriorities || (await this.hadPriorityClasses(plan)))
        await this.carryOut(plan, situation, stored);
    } catch (error) {
      // After a conflict, the watches bring what the plan has missed.
      if (hasStatus(error, 409) || this.leadership.signal.aborted) return tookMs;
      log.warn('could not change the orders for nodes', { cause: messageOf(error) });
      metrics.ordered('failed');
    }
    return tookMs;
  }

  /**
   * Makes those that are missing. The orders then wait for the next round, because admission learns of a PriorityClass
   * through a watch. If one is refused, the next rounds do without.
   */
  private async hadPriorityClasses({ orders }: OrderPlan): Promise<boolean> {
    const { api, clock, log } = this.context;
    let hadAll = true;
    for (const priority of new Set(orders.map(({ pods }) => priorityFor(pods)))) {
      const body = priorityClass(priority, this.owners.get(GATE_NAME));
      try {
        await api.write('create', { resource: PRIORITY_CLASSES }, body, this.leadership);
        hadAll = false;
      } catch (error) {
        if (hasStatus(error, 409)) continue;
        // An outage says nothing about the permission.
        if (isOutage(error) || this.leadership.signal.aborted) throw error;
        const cause = messageOf(error);
        log.warn('could not make a PriorityClass, so placeholders get the default priority', { cause });
        this.refusals.set('priority', { cause, until: clock.now() + PRIORITY_RETRY_MS });
        return false;
      }
    }
    return hadAll;
  }

  private async carryOut(
    { withdrawals, orders, attempts }: OrderPlan,
    { placeholders, survey, hasPriorities }: Situation,
    stored: ConfigMapObject | undefined,
  ): Promise<void> {
    const { api, log, metrics } = this.context;
    const pods = { resource: PODS, namespace: this.settings.namespace };
    const names = new Set(placeholders.map(({ name }) => name));
    const deletions = this.refusals.has('delete') ? [] : withdrawals;
    for (const { name, uid, version, nodePool: pool, node } of deletions) {
      const deletion = api.delete({ ...pods, name }, { uid, resourceVersion: version }, this.leadership);
      await this.noteRefusal('delete', unlessNotFound(deletion));
      names.delete(name);
      log.info('removed a placeholder', { placeholder: name, pool, node });
      if (node === undefined) metrics.ordered('withdrawn');
    }

    if (this.refusals.has('store')) return;
    const data = formatAttempts(attempts);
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
      const priority = hasPriorities ? priorityFor(served) : undefined;
      const parts = { name, choice, priority, startupTolerations: survey.startupTolerations, owner };
      const body = placeholder.placeholderPod(parts, this.settings, this.autoscaler);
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
