// The metrics that count things as they happen. Names without `csi_capacity_` are csi-provisioner's, buckets included.
import { Counter, exponentialBuckets, Histogram, type Registry } from 'prom-client';
import type { ControllerObserver } from '../capacity/context.ts';
import type { CallObserver } from '../csi/types.ts';
import type { WatchContext } from '../kube/informer/watcher.ts';

export interface Observers {
  controller: ControllerObserver;
  driverCalled: CallObserver;
  watchRestarted: WatchContext['restarted'];
}

export const ASK_QUEUE = { name: 'csistoragecapacity' };

const QUEUE_BUCKETS = exponentialBuckets(1e-8, 10, 10);
const CALL_BUCKETS = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 15, 25, 50, 120, 300, 600];
const WRITE_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300];

export function registerEventMetrics(registry: Registry, driverName: () => string): Observers {
  const registers = [registry];
  const counter = (name: string, help: string, ...labelNames: string[]): Counter =>
    new Counter({ name, help, labelNames, registers });
  const histogram = (name: string, help: string, buckets: number[], ...labelNames: string[]): Histogram =>
    new Histogram({ name, help, buckets, labelNames, registers });

  const adds = counter('workqueue_adds_total', 'Pairs that were queued for a GetCapacity call.', 'name');
  const retries = counter('workqueue_retries_total', 'Failed calls that were scheduled again.', 'name');
  const waited = histogram(
    'workqueue_queue_duration_seconds',
    'How long a pair waited for its GetCapacity call.',
    QUEUE_BUCKETS,
    'name',
  );
  const worked = histogram(
    'workqueue_work_duration_seconds',
    'How long the GetCapacity call for a pair took.',
    QUEUE_BUCKETS,
    'name',
  );
  const calls = histogram(
    'csi_sidecar_operations_seconds',
    'Calls to the driver.',
    CALL_BUCKETS,
    'driver_name',
    'method_name',
    'grpc_status_code',
  );
  const writes = counter('csi_capacity_writes_total', 'Writes of capacity objects.', 'verb', 'result');
  const latency = histogram(
    'csi_capacity_trigger_to_write_seconds',
    'From an event or a poll to the write that it caused.',
    WRITE_BUCKETS,
  );
  const restarts = counter(
    'csi_capacity_watch_restarts_total',
    'Lists and watches that had to start again.',
    'resource',
    'reason',
  );

  // The series start at zero. If one first appeared with its first event, rate() would miss that event.
  for (const series of [adds, retries]) series.inc(ASK_QUEUE, 0);
  for (const series of [waited, worked]) series.zero(ASK_QUEUE);
  for (const verb of ['create', 'update', 'delete']) {
    for (const result of ['success', 'conflict', 'error']) writes.inc({ verb, result }, 0);
  }

  return {
    controller: {
      askQueue: {
        added: () => adds.inc(ASK_QUEUE),
        finished(waitedMs, workedMs) {
          waited.observe(ASK_QUEUE, waitedMs / 1000);
          worked.observe(ASK_QUEUE, workedMs / 1000);
        },
      },
      askRetried: () => retries.inc(ASK_QUEUE),
      wrote(verb, result, sinceTriggerMs) {
        writes.inc({ verb, result });
        if (result === 'success') latency.observe(sinceTriggerMs / 1000);
      },
    },
    driverCalled: (method, code, ms) =>
      calls.observe({ driver_name: driverName(), method_name: method, grpc_status_code: code }, ms / 1000),
    watchRestarted: (resource, reason) => restarts.inc({ resource, reason }),
  };
}
