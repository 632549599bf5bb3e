// Sends pods to a node. Left alone, the scheduler would choose the same nodes again and again, so the gate sets
// `status.nominatedNodeName`. The scheduler tries that node first, and still applies all of its own filters.
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import { hasStatus } from '../../kube/client/errors.ts';
import type { Leadership } from '../../kube/election.ts';
import { PODS } from '../../kube/resources.ts';
import type { Job } from '../../queue/lanes.ts';
import { WorkQueue } from '../../queue/work-queue.ts';
import type { Nominee } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { WaitingPod } from '../cluster/objects.ts';
import { Demand } from '../demand.ts';
import { type Holds, NOMINATION_MS } from '../holds/holds.ts';
import type { GateMetrics } from '../metrics.ts';
import type { Histories, PodRecord } from './histories.ts';

export interface NominationContext {
  cluster: KnownCluster;
  holds: Holds;
  histories: Histories;
  metrics: GateMetrics;
  api: Pick<Api, 'write'>;
  clock: Clock;
  log: Log;
  signal: AbortSignal;
  wallTime(): number;
  leadership(): Leadership | undefined;
}

/** Older schedulers retry an Unschedulable pod only if more than its status has changed, so the gate also writes this. */
const WOKEN_AT = 'csi-capacity/woken-at';
const CONCURRENT_WRITES = 8;
// A pod that comes back sooner than this after an unexpected nomination was already on its way.
const UNDER_WAY_MS = 1000;
// A nomination that has not been written by then probably cannot be.
const WRITE_MS = 3000;

export class Nominations {
  private readonly queue: WorkQueue<Job<'pod'>>;
  /** The UIDs of the pods that are yet to be woken. */
  private readonly toWake = new Set<string>();

  constructor(private readonly context: NominationContext) {
    const { clock, signal, histories } = context;
    const work = ({ key }: Job<'pod'>): Promise<void> => this.write(key);
    this.queue = new WorkQueue({ levels: ['pod'], concurrency: CONCURRENT_WRITES, clock, signal, work });
    histories.changed.on(({ pod }) => {
      const { wish, nominated } = histories.recordOf(pod);
      if (wish ?? nominated) this.check(pod);
    });
  }

  nominate({ pods, priority }: Demand, { node, claims }: Nominee, refusedNode?: string): void {
    const { cluster, holds, histories, clock } = this.context;
    for (const pod of pods) {
      const record = histories.recordOf(pod);
      const wish = (record.wish = { node: node.name, refusedNode, madeAt: clock.now() });
      clock.after(NOMINATION_MS, () => {
        const current = cluster.pods.get(pod.uid);
        if (current && record.wish === wish) this.turnedDown(current);
      });
      if (record.waits === 'asleep') this.wake(pod);
      else this.check(pod);
    }
    holds.nominate(claims, node, priority);
  }

  /** The pods have come back on this node. If they were sent elsewhere, the scheduler had a reason against it. */
  arrived(pods: readonly WaitingPod[], node: string): void {
    for (const pod of pods) {
      const wish = this.context.histories.find(pod)?.wish;
      if (!wish || wish.node === node) continue;
      const { refusedNode, madeAt, writtenAt = madeAt + WRITE_MS } = wish;
      if (this.context.clock.now() >= writtenAt + (refusedNode ? 0 : UNDER_WAY_MS)) this.turnedDown(pod);
    }
  }

  /** Whether the scheduler has nominated a node itself, and waits there for the pod's victims to end. */
  isPreempting(pod: WaitingPod): boolean {
    const { failure, nominatedNode } = pod;
    return (
      Boolean(failure?.isUnschedulable && nominatedNode) &&
      nominatedNode !== this.context.histories.find(pod)?.nominated
    );
  }

  /** The pod has not gone to the node that it was sent to. If the room there has gone meanwhile, that is reason enough. */
  turnedDown(pod: WaitingPod): void {
    const { cluster, holds, histories } = this.context;
    const record = histories.recordOf(pod);
    const node = cluster.nodes.get(record.wish?.node ?? '');
    record.wish = undefined;
    if (!node) return;
    const demand = new Demand([pod], cluster, holds);
    const isPreemptingThere = this.isPreempting(pod) && pod.nominatedNode === node.name;
    if (!demand.misfitOn(node) && !isPreemptingThere) histories.noteMiss(pod, node.name);
    holds.withdrawPromises(demand.claims.filter((claim) => holds.isNominated(claim)));
    this.check(pod);
  }

  /** Has the scheduler try an Unschedulable pod again. */
  wake(pod: WaitingPod): void {
    this.toWake.add(pod.uid);
    this.check(pod);
  }

  private check({ uid }: WaitingPod): void {
    this.queue.add({ key: uid, level: 'pod', since: this.context.clock.now() });
  }

  private async write(uid: string): Promise<void> {
    const { cluster, histories, metrics, api, clock, log } = this.context;
    const [pod, leadership] = [cluster.pods.get(uid), this.context.leadership()];
    const wakes = this.toWake.delete(uid);
    if (!pod || !leadership) return;
    const record = histories.recordOf(pod);
    const { wish } = record;
    if (wish && pod.nominatedNode === wish.node) wish.writtenAt ??= clock.now();
    const node = nodeToWrite(pod, record, wakes);
    if (node === undefined && !wakes) return;

    const { namespace, name, version } = pod;
    const annotations = wakes ? { [WOKEN_AT]: new Date(this.context.wallTime()).toISOString() } : undefined;
    const patch = {
      metadata: { resourceVersion: version, annotations },
      status: { nominatedNodeName: node },
    };
    try {
      await api.write('patch', { resource: PODS, namespace, name, subresource: 'status' }, patch, leadership);
      if (node !== undefined) record.nominated = node ?? undefined;
      if (!node || !wish) return;
      wish.writtenAt ??= clock.now();
      metrics.nominated('written');
    } catch (error) {
      // A pod that has changed comes by again through the watch. After any other failure, the next refusal retries. But
      // a pod that is asleep has no next refusal.
      if (wakes && !hasStatus(error, 403, 404)) clock.after(1000, () => record.waits && this.wake(pod));
      if (hasStatus(error, 404, 409) || leadership.signal.aborted) return;
      metrics.nominated('failed');
      log.warn('could not nominate a node for a pod', { namespace, pod: name, cause: messageOf(error) });
    }
  }
}

// The scheduler clears the field when it records a refusal, so this waits for that record, and writes again if the field
// is cleared later. A node in it that is neither ours nor the refused one is the scheduler's choice, as by preemption.
function nodeToWrite(
  { failure, nominatedNode }: WaitingPod,
  { wish, nominated }: PodRecord,
  wakes: boolean,
): string | null | undefined {
  // The scheduler keeps a nominated pod's CPU and memory free, so a nomination that is over must go.
  if (!wish)
    return nominatedNode && nominatedNode === nominated && failure?.isUnschedulable ? null : undefined;
  if (!(wakes || failure?.isUnschedulable === false) || nominatedNode === wish.node) return undefined;
  return !nominatedNode || [wish.refusedNode, nominated].includes(nominatedNode) ? wish.node : undefined;
}
