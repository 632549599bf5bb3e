// Makes each pod agree with its record. Left alone, the scheduler would choose the same nodes again and again, so the gate
// sets `status.nominatedNodeName`. The scheduler tries that node first, and still applies all of its own filters.
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import { hasStatus } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { PODS } from '../../kube/resources.ts';
import type { Job } from '../../queue/lanes.ts';
import { WorkQueue } from '../../queue/work-queue.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { NOMINATED_NODE, type WaitingPod } from '../cluster/objects.ts';
import type { GateMetrics } from '../metrics.ts';
import { desired, type PodEvent, type PodRecord, victimsNodeOf } from './state.ts';

export interface WriterContext {
  cluster: KnownCluster;
  metrics: GateMetrics;
  api: Pick<Api, 'write'>;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
  wallTime(): number;
  leadership(): Leadership | undefined;
}

interface Records {
  readonly isSteering: boolean;
  recordOf(pod: WaitingPod): PodRecord;
  tell(pod: WaitingPod, event: PodEvent): void;
}

/** As in a merge patch, null removes a value, and undefined leaves it. */
interface PodChange {
  node?: string | null;
  mark?: string | null;
}

/** Older schedulers retry an Unschedulable pod only if more than its status has changed, so the gate also writes this. */
const WOKEN_AT = 'csi-capacity/woken-at';
const CONCURRENT_WRITES = 8;
const RETRY_MS = 1000;

export class PodWriter {
  private readonly queue: WorkQueue<Job<'pod'>>;

  constructor(
    private readonly records: Records,
    private readonly context: WriterContext,
  ) {
    const { clock, signal } = context;
    const work = ({ key }: Job<'pod'>): Promise<void> => this.write(key);
    this.queue = new WorkQueue({ levels: ['pod'], concurrency: CONCURRENT_WRITES, clock, signal, work });
  }

  check(pod: WaitingPod): void {
    const record = this.records.recordOf(pod);
    if (record.mustWake || record.state.phase === 'nominated' || changeOf(pod, record))
      this.queue.add({ key: pod.uid, level: 'pod', since: this.context.clock.now() });
  }

  private async write(uid: string): Promise<void> {
    const { cluster, metrics, api, clock, log } = this.context;
    const [pod, leadership] = [cluster.pods.get(uid), this.context.leadership()];
    if (!pod || !leadership || !this.records.isSteering) return;
    const record = this.records.recordOf(pod);
    const [change, hasWoken] = [changeOf(pod, record), record.mustWake];
    if (!change && !hasWoken) {
      this.records.tell(pod, { type: 'written', node: pod.nominatedNode, hasWoken });
      return;
    }

    const { namespace, name, version } = pod;
    const wokenAt = hasWoken ? new Date(this.context.wallTime()).toISOString() : undefined;
    const patch = {
      metadata: {
        resourceVersion: version,
        annotations: { [WOKEN_AT]: wokenAt, [NOMINATED_NODE]: change?.mark },
      },
      status: { nominatedNodeName: change?.node },
    };
    try {
      await api.write('patch', { resource: PODS, namespace, name, subresource: 'status' }, patch, leadership);
      // A nomination that was made during the write needs a wake-up of its own.
      const isCurrent = desired(this.records.recordOf(pod)).room === desired(record).room;
      const node = change?.node ?? undefined;
      this.records.tell(pod, { type: 'written', node, hasWoken: hasWoken && isCurrent });
      if (node) metrics.nominated('written');
    } catch (error) {
      // A pod that has changed comes by again through the watch. After any other failure, the next refusal retries. But
      // a parked pod has no next refusal.
      if (hasWoken && !hasStatus(error, 403, 404)) clock.after(RETRY_MS, () => this.check(pod));
      if (hasStatus(error, 404, 409) || leadership.signal.aborted) return;
      metrics.nominated('failed');
      log.warn('could not nominate a node for a pod', { namespace, pod: name, cause: messageOf(error) });
    }
  }
}

function changeOf(pod: WaitingPod, { state, mustWake }: PodRecord): PodChange | undefined {
  const { failure, nominatedNode, markedNode } = pod;
  const isOurs = nominatedNode !== undefined && nominatedNode === markedNode;
  switch (state.phase) {
    case 'admitted':
    case 'choosingVictims':
      return undefined;
    case 'preempting':
      // The scheduler has made the nomination its own.
      return isOurs ? { mark: null } : undefined;
    case 'nominated': {
      // The scheduler clears the field when it records a refusal, so this waits for that record, and writes again if the
      // field is cleared later. It leaves a node alone that the scheduler is binding the pod to, or preempting on.
      const { node } = state.room;
      const isRecorded = mustWake || failure?.isUnschedulable === false;
      const isLeftOver = failure?.isUnschedulable ? !victimsNodeOf(pod) : nominatedNode === state.refusedNode;
      const mayReplace = !nominatedNode || isOurs || isLeftOver;
      return isRecorded && mayReplace && nominatedNode !== node ? { node, mark: node } : undefined;
    }
    default:
      // The scheduler keeps a nominated pod's CPU and memory free, so a nomination that is over must go.
      return isOurs && failure?.isUnschedulable ? { node: null, mark: null } : undefined;
  }
}
