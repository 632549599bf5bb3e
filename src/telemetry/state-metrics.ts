// The metrics that describe the present. They are worked out anew for each scrape.
import { Counter, Gauge, Registry } from 'prom-client';
import type { Controller } from '../capacity/controller.ts';
import type { ClusterView } from '../capacity/view/view.ts';
import type { Clock } from '../basics/clock.ts';
import { type Census, type CensusOptions, type ClassCensus, takeCensus } from './census.ts';
import { ASK_QUEUE } from './event-metrics.ts';

/** The publisher fills this in as it starts. */
export interface PublisherState {
  driverName?: string;
  driver?: { readonly isConnected: boolean };
  election?: { readonly isStuck: boolean };
  view?: ClusterView;
  /** It is set only while this process is the leader. */
  controller?: Controller;
}

export interface StateMetricsOptions extends CensusOptions {
  version: string;
  clock: Clock;
}

/** A driver on a socket is called before it has said its name. */
export function driverLabelOf({ driverName = 'unknown-driver' }: PublisherState): string {
  return driverName;
}

type Sample = [labels: Record<string, string>, value: number | bigint | undefined];
type Report = (name: string, help: string, samples: number | Sample[] | undefined) => void;

/** Renders the sidecar's metrics, which include those of its process. A metric that has no samples is left out. */
export async function renderStateMetrics(
  state: PublisherState,
  options: StateMetricsOptions,
): Promise<string> {
  const registry = new Registry();
  reportProcess(gaugesIn(registry), registry);
  await registerStateMetrics(registry, state, options);
  for (const { name, values } of await registry.getMetricsAsJSON())
    if (values.length === 0) registry.removeSingleMetric(name);
  return registry.metrics();
}

/** Fills a new registry. With a driver, it gets the same metrics in every state of the publisher, though some may have no samples. */
export async function registerStateMetrics(
  registry: Registry,
  state: PublisherState,
  options: StateMetricsOptions,
): Promise<void> {
  const { view, controller, driver, driverName = '' } = state;
  const gauge = gaugesIn(registry);
  gauge('csi_capacity_build_info', 'The running version.', [
    [{ version: options.version, node_version: process.version }, 1],
  ]);
  gauge('csi_capacity_leader', 'Whether this process is the leader.', Number(controller !== undefined));
  gauge('csi_capacity_driver_connected', 'Whether the driver answers.', [
    [{ driver_name: driverName }, driver && Number(driver.isConnected)],
  ]);
  reportQueues(gauge, controller);
  const census = view && (await takeCensus(view, controller, options));
  reportCensus(gauge, census, options.clock.now(), view?.sizes !== undefined);
}

function gaugesIn(registry: Registry): Report {
  return (name, help, given = []) => {
    const samples: Sample[] = typeof given === 'number' ? [[{}, given]] : given;
    const metric = new Gauge({
      name,
      help,
      labelNames: Object.keys(samples[0]?.[0] ?? {}),
      registers: [registry],
    });
    // A gauge without labels starts with a sample of zero, which must not be reported.
    metric.remove({});
    for (const [labels, value] of samples) if (value !== undefined) metric.set(labels, Number(value));
  };
}

function reportQueues(gauge: Report, controller: Controller | undefined): void {
  const running = controller?.asker.queue.runningMs().map((ms) => ms / 1000) ?? [];
  gauge('workqueue_depth', 'Pairs waiting for a GetCapacity call.', [
    [ASK_QUEUE, controller?.asker.queue.depth ?? 0],
  ]);
  gauge('workqueue_unfinished_work_seconds', 'The summed age of the calls in progress.', [
    [ASK_QUEUE, running.reduce((a, b) => a + b, 0)],
  ]);
  gauge('workqueue_longest_running_processor_seconds', 'The age of the oldest call in progress.', [
    [ASK_QUEUE, Math.max(0, ...running)],
  ]);
  gauge(
    'csi_capacity_pending_writes',
    'Pairs waiting in the write queue.',
    controller?.writer.queue.depth ?? 0,
  );
}

// prom-client's default metrics wake the process a hundred times a second, and have names that promtool refuses.
function reportProcess(gauge: Report, registry: Registry): void {
  const { user, system } = process.cpuUsage();
  const { rss, heapUsed } = process.memoryUsage();
  new Counter({ name: 'process_cpu_seconds_total', help: 'CPU time used.', registers: [registry] }).inc(
    (user + system) / 1e6,
  );
  gauge('process_start_time_seconds', 'When the process started.', performance.timeOrigin / 1000);
  gauge('process_resident_memory_bytes', 'Resident memory.', rss);
  gauge('nodejs_heap_size_used_bytes', 'JavaScript heap in use.', heapUsed);
}

function reportCensus(gauge: Report, census: Census | undefined, now: number, hasSizes: boolean): void {
  gauge('csistoragecapacities_desired_goal', 'Objects that should exist.', census?.goal);
  gauge('csistoragecapacities_desired_current', 'Objects that should exist, and do.', census?.current);
  gauge('csistoragecapacities_obsolete', 'Objects that exist, and will be deleted.', census?.obsolete);

  const classes = [...(census?.classes ?? [])];
  const byClass = (name: string, help: string, pick: (ofClass: ClassCensus) => Sample[1]): void => {
    const samples = classes.map(([key, ofClass]): Sample => [{ storage_class: key }, pick(ofClass)]);
    gauge(name, help, samples);
  };
  byClass('csi_capacity_largest_bytes', 'The most that the driver reports for a segment.', (c) => c.largest);
  byClass(
    'csi_capacity_smallest_bytes',
    'The least that the driver reports for a segment.',
    (c) => c.smallest,
  );
  byClass(
    'csi_capacity_published_largest_bytes',
    'The largest capacity that is published for any segment.',
    (c) => c.largestPublished,
  );
  byClass(
    'csi_capacity_published_smallest_bytes',
    'The smallest capacity that is published for any segment.',
    (c) => c.smallestPublished,
  );
  byClass(
    'csi_capacity_published_largest_volume_bytes',
    'The largest PVC that the scheduler would place in any segment.',
    (c) => c.largestVolume,
  );
  byClass('csi_capacity_empty_segments', 'Segments for which the driver reports zero.', (c) => c.empty);
  byClass('csi_capacity_failing_pairs', 'Segments whose last GetCapacity failed.', (c) => c.failing);
  byClass(
    'csi_capacity_reserved_bytes',
    "Room reserved for PVCs whose volumes the driver's number does not include yet.",
    (c) => c.reserved,
  );
  byClass(
    'csi_capacity_oldest_reading_age_seconds',
    'The longest that a segment has gone without an answer.',
    (c) => (now - c.oldestReadingAt) / 1000,
  );

  const byPair = (number: 'read' | 'published' | 'size' | 'used'): Sample[] =>
    (census?.pairs ?? []).map((pair) => [
      { storage_class: pair.className, segment: pair.segment },
      pair[number],
    ]);
  gauge('csi_capacity_segment_bytes', 'What the driver reports for each pair.', byPair('read'));
  gauge(
    'csi_capacity_published_segment_bytes',
    'The capacity that is published for each StorageClass and segment.',
    byPair('published'),
  );

  if (!hasSizes) return;
  byClass('csi_capacity_size_bytes', 'The declared size of all segments together.', (c) => c.size);
  byClass(
    'csi_capacity_used_bytes',
    'The PVs that take room from the declared size, in all segments together.',
    (c) => c.used,
  );
  gauge('csi_capacity_segment_size_bytes', 'The declared size of each pair.', byPair('size'));
  gauge('csi_capacity_segment_used_bytes', 'The PVs that take room from it.', byPair('used'));
}
