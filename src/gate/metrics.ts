// The gate's metrics. docs/monitoring.md describes them.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { ORDER_REASONS } from '../storage/node-orders.ts';
import { STEP_ASIDE_REASONS, type StepAsideReason } from './decide.ts';
import { type Verb, VERBS } from './extender/requests.ts';
import type { Hold } from './holds/hold.ts';
import { type Outcome, OUTCOMES } from './webhook/review.ts';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2];

const ORDER_RESULTS = ['created', 'withdrawn', 'failed'] as const;
const EXTENDER_OUTCOMES = ['passed', 'narrowed', 'rejected_all', 'not_ready', 'error'] as const;
export type ExtenderOutcome = (typeof EXTENDER_OUTCOMES)[number];

export class GateMetrics {
  private readonly registry = new Registry();
  private readonly decisions = new Counter({
    ...this.named('decisions_total', 'Updates that gave a PVC its node, by what the gate did with them.'),
    labelNames: ['outcome'],
  });
  private readonly durations = new Histogram({
    ...this.named('decision_duration_seconds', 'The time from such a request to its answer.'),
    buckets: SECONDS,
  });
  private readonly nominations = new Counter({
    ...this.named('nominations_total', "Writes of a refused pod's nominatedNodeName, by their result."),
    labelNames: ['result'],
  });
  private readonly stepsAside = new Counter({
    ...this.named(
      'stepped_aside_total',
      'Pods that were admitted although their volumes did not fit, by the reason.',
    ),
    labelNames: ['reason'],
  });
  private readonly extenderCalls = new Counter({
    ...this.named(
      'extender_requests_total',
      "The scheduler's calls to the extender, by what became of the nodes.",
    ),
    labelNames: ['verb', 'outcome'],
  });
  private readonly extenderDurations = new Histogram({
    ...this.named('extender_duration_seconds', 'The time from such a call to its answer.'),
    buckets: SECONDS,
  });
  private readonly waitingPods = new Gauge(
    this.named('waiting_pods', 'How many pods the gate keeps waiting, because no node has room for them.'),
  );
  private readonly untrackedClasses = new Gauge(
    this.named(
      'untracked_classes',
      'How many StorageClasses the gate judges although their CSIDriver has tracking off.',
    ),
  );
  private readonly orders = new Counter({
    ...this.named(
      'node_orders_total',
      'Placeholders that were created or withdrawn, and requests for that which failed.',
    ),
    labelNames: ['result'],
  });
  private readonly placeholders = new Gauge(this.named('placeholders', 'How many placeholder pods exist.'));
  private readonly podsWithoutNode = new Gauge({
    ...this.named(
      'pods_needing_node',
      'Pods that no node has room for, by the reason of the Event that says what is being done.',
    ),
    labelNames: ['reason'],
  });
  private readonly heldBytes = new Gauge({
    ...this.named('held_bytes', 'The size of the volumes that the gate holds room for.'),
    labelNames: ['storage_class'],
  });
  private readonly holds = new Gauge(this.named('holds', 'How many volumes the gate holds room for.'));
  private readonly ready = new Gauge(this.named('ready', '1 while this replica decides, and otherwise 0.'));

  constructor() {
    // A series that starts at zero lets Prometheus see its first increase.
    for (const outcome of OUTCOMES) this.decisions.inc({ outcome }, 0);
    for (const result of ['written', 'failed']) this.nominations.inc({ result }, 0);
    for (const reason of STEP_ASIDE_REASONS) this.stepsAside.inc({ reason }, 0);
    for (const result of ORDER_RESULTS) this.orders.inc({ result }, 0);
    for (const verb of VERBS)
      for (const outcome of EXTENDER_OUTCOMES) this.extenderCalls.inc({ verb, outcome }, 0);
  }

  decided(outcome: Outcome, ms: number): void {
    this.decisions.inc({ outcome });
    this.durations.observe(ms / 1000);
  }

  nominated(result: 'written' | 'failed'): void {
    this.nominations.inc({ result });
  }

  steppedAside(reason: StepAsideReason): void {
    this.stepsAside.inc({ reason });
  }

  extended(verb: Verb, outcome: ExtenderOutcome, ms: number): void {
    this.extenderCalls.inc({ verb, outcome });
    this.extenderDurations.observe(ms / 1000);
  }

  ordered(result: (typeof ORDER_RESULTS)[number]): void {
    this.orders.inc({ result });
  }

  planned(placeholders: number, notices: readonly { reason: string }[]): void {
    this.placeholders.set(placeholders);
    for (const reason of Object.values(ORDER_REASONS))
      this.podsWithoutNode.set({ reason }, notices.filter((notice) => notice.reason === reason).length);
  }

  render(
    isDeciding: boolean,
    held: readonly Hold[],
    waitingPods: number,
    untrackedClasses: number,
  ): Promise<string> {
    this.ready.set(Number(isDeciding));
    this.waitingPods.set(waitingPods);
    this.untrackedClasses.set(untrackedClasses);
    this.holds.set(held.length);
    this.heldBytes.reset();
    for (const { className, bytes } of held) this.heldBytes.inc({ storage_class: className }, Number(bytes));
    return this.registry.metrics();
  }

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: `csi_capacity_gate_${name}`, help, registers: [this.registry] };
  }
}
