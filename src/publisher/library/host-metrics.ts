// Shows the metrics of any number of publishers in one registry of the host's. Each publisher keeps its own metrics,
// and the host's registry gets one metric of each name, which gathers the publishers' samples at every scrape.
import { Gauge, type MetricObjectWithValues, type MetricValue, Registry } from 'prom-client';
import { type Observers, registerEventMetrics } from '../../telemetry/event-metrics.ts';
import {
  driverLabelOf,
  type PublisherState,
  registerStateMetrics,
  type StateMetricsOptions,
} from '../../telemetry/state-metrics.ts';
import { BadOption } from '../options/reader.ts';
import type { HostRegistry } from './host-options.ts';

type Family = MetricObjectWithValues<MetricValue<string>>;

interface Member {
  state: PublisherState;
  collect(): Promise<Family[]>;
}

const SHARED = new WeakMap<HostRegistry, SharedMetrics>();

/** The metrics stay in the registry until `until` aborts. */
export async function addMetrics(
  registry: HostRegistry,
  state: PublisherState,
  options: StateMetricsOptions,
  until: AbortSignal,
): Promise<Observers> {
  const events = new Registry();
  const observers = registerEventMetrics(events, () => driverLabelOf(state));
  const collect = async (): Promise<Family[]> => {
    const current = new Registry();
    await registerStateMetrics(current, state, options);
    return [...(await events.getMetricsAsJSON()), ...(await current.getMetricsAsJSON())];
  };
  const families = await collect();
  until.throwIfAborted();

  const shared = SHARED.get(registry) ?? new SharedMetrics(registry);
  SHARED.set(registry, shared);
  const member = { state, collect };
  shared.join(member, families);
  until.addEventListener('abort', () => shared.leave(member));
  return observers;
}

class SharedMetrics {
  /** Each has the number that tells it apart from other publishers for the same driver, once it has been scraped. */
  private readonly members = new Map<Member, number | undefined>();
  private readonly registered = new Map<string, unknown>();
  private scrape: Promise<Family[]> | undefined;

  constructor(private readonly registry: HostRegistry) {}

  join(member: Member, families: Family[]): void {
    const missing = families.filter(({ name }) => !this.isRegistered(name));
    const taken = missing.find(({ name }) => this.registry.getSingleMetric(name));
    if (taken)
      throw new BadOption(
        `registry already has a metric named ${taken.name}; give the publisher another registry`,
      );
    for (const family of missing) this.register(family);
    this.members.set(member, undefined);
  }

  leave(member: Member): void {
    this.members.delete(member);
    if (this.members.size > 0) return;
    for (const name of this.registered.keys())
      if (this.isRegistered(name)) this.registry.removeSingleMetric(name);
    this.registered.clear();
  }

  // The host may have cleared its registry in the meantime.
  private isRegistered(name: string): boolean {
    return this.registered.has(name) && this.registry.getSingleMetric(name) === this.registered.get(name);
  }

  private register({ name, help, type, aggregator }: Family): void {
    // A registry reads every kind of metric through `get`, so a Gauge can stand in for a counter or a histogram.
    const metric = Object.assign(new Gauge({ name, help, registers: [] }), { name, type });
    metric.get = async () => {
      // A scrape calls `get` of all metrics in one go, and they share one count of the objects.
      const families = await (this.scrape ??= this.collect().finally(() => (this.scrape = undefined)));
      const values = families.flatMap((family) => (family.name === name ? family.values : []));
      // An OpenMetrics registry changes the `name` of a counter.
      return { name: metric.name, help, type, aggregator, values, collect: () => undefined };
    };
    this.registry.registerMetric(metric);
    this.registered.set(name, metric);
  }

  private async collect(): Promise<Family[]> {
    const labelled = async (member: Member): Promise<Family[]> => {
      const own = this.labelsOf(member);
      return (await member.collect()).map((family) => ({
        ...family,
        values: family.values.map((value) => ({ ...value, labels: { ...value.labels, ...own } })),
      }));
    };
    return (await Promise.all(Array.from(this.members.keys(), labelled))).flat();
  }

  private labelsOf(member: Member): Record<string, string> {
    const { driverName } = member.state;
    const taken = [...this.members].flatMap(([other, number]) =>
      other !== member && other.state.driverName === driverName ? number : [],
    );
    let number = this.members.get(member) ?? 1;
    while (taken.includes(number)) number++;
    this.members.set(member, number);
    return { driver_name: driverLabelOf(member.state), ...(number > 1 && { publisher: String(number) }) };
  }
}
