// The gate's metrics. docs/gate.md describes them.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { type Hold, takesRoom } from './holds/hold.ts';
import { type Outcome, OUTCOMES } from './webhook/review.ts';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2];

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
  private readonly heldBytes = new Gauge({
    ...this.named('held_bytes', 'The size of the volumes that the gate holds room for.'),
    labelNames: ['storage_class'],
  });
  private readonly holds = new Gauge(this.named('holds', 'How many volumes the gate holds room for.'));
  private readonly ready = new Gauge(this.named('ready', '1 while this copy decides, and otherwise 0.'));

  constructor() {
    // A series that starts at zero lets Prometheus see its first increase.
    for (const outcome of OUTCOMES) this.decisions.inc({ outcome }, 0);
    for (const result of ['written', 'failed']) this.nominations.inc({ result }, 0);
  }

  decided(outcome: Outcome, ms: number): void {
    this.decisions.inc({ outcome });
    this.durations.observe(ms / 1000);
  }

  readonly nominated = (result: 'written' | 'failed'): void => this.nominations.inc({ result });

  render(isReady: boolean, holds: readonly Hold[]): Promise<string> {
    const held = holds.filter(takesRoom);
    this.ready.set(Number(isReady));
    this.holds.set(held.length);
    this.heldBytes.reset();
    for (const { className, bytes } of held) this.heldBytes.inc({ storage_class: className }, Number(bytes));
    return this.registry.metrics();
  }

  private named(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: `csi_capacity_gate_${name}`, help, registers: [this.registry] };
  }
}
