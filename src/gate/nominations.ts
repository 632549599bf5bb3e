// Steers refused pods. Left alone, the scheduler would choose the same nodes again and again, so the gate sets
// `status.nominatedNodeName`. The scheduler tries that node first, and still applies all of its own filters.
import type { Clock } from '../basics/clock.ts';
import { messageOf } from '../basics/errors.ts';
import type { Log } from '../basics/log.ts';
import type { Api } from '../kube/client/api.ts';
import { hasStatus } from '../kube/client/errors.ts';
import type { Leadership } from '../kube/election.ts';
import type { Store } from '../kube/informer/store.ts';
import { PODS } from '../kube/resources.ts';
import type { Job } from '../queue/lanes.ts';
import { WorkQueue } from '../queue/work-queue.ts';
import type { WaitingPod } from './cluster/objects.ts';

export interface NominationContext {
  api: Pick<Api, 'write'>;
  clock: Clock;
  log: Log;
  leadership: Leadership;
  nominated(result: 'written' | 'failed'): void;
}

interface Steering {
  /** By node: how often the pod was nominated to it and came back on another. */
  misses: Map<string, number>;
  wish?: { node: string; refusedNode: string; isWritten: boolean };
}

const CONCURRENT_WRITES = 8;

export class Nominations {
  private readonly byPodUid = new Map<string, Steering>();
  private readonly queue: WorkQueue<Job<'pod'>>;

  constructor(
    private readonly pods: Store<WaitingPod>,
    private readonly context: NominationContext,
  ) {
    const { clock, leadership } = context;
    const { signal } = leadership;
    const work = ({ key }: Job<'pod'>): Promise<void> => this.write(key);
    this.queue = new WorkQueue({ levels: ['pod'], concurrency: CONCURRENT_WRITES, clock, signal, work });
    pods.changed.on(({ key: uid, after }) => (after ? this.check(uid) : this.byPodUid.delete(uid)), signal);
  }

  get size(): number {
    return this.byPodUid.size;
  }

  /** The pods have come back on this node. If they were sent elsewhere, the scheduler had a reason against it. */
  arrived(pods: readonly WaitingPod[], node: string): void {
    for (const { uid } of pods) {
      const steering = this.byPodUid.get(uid);
      if (!steering?.wish) continue;
      const { wish, misses } = steering;
      if (wish.isWritten && wish.node !== node) misses.set(wish.node, (misses.get(wish.node) ?? 0) + 1);
      steering.wish = undefined;
    }
  }

  missesOf(pods: readonly WaitingPod[]): (node: string) => number {
    const tables = pods.flatMap(({ uid }) => this.byPodUid.get(uid)?.misses ?? []);
    return (node) => tables.reduce((sum, misses) => sum + (misses.get(node) ?? 0), 0);
  }

  nominate(pods: readonly WaitingPod[], node: string, refusedNode: string): void {
    for (const { uid } of pods) {
      const misses = this.byPodUid.get(uid)?.misses ?? new Map<string, number>();
      this.byPodUid.set(uid, { misses, wish: { node, refusedNode, isWritten: false } });
      this.check(uid);
    }
  }

  private check(uid: string): void {
    if (this.byPodUid.get(uid)?.wish)
      this.queue.add({ key: uid, level: 'pod', since: this.context.clock.now() });
  }

  // The scheduler clears the field when it records the refusal, so this waits for that record, and writes again if the
  // field is cleared later. Any node in it other than the refused one is the scheduler's own choice, as by preemption.
  private async write(uid: string): Promise<void> {
    const [pod, wish] = [this.pods.get(uid), this.byPodUid.get(uid)?.wish];
    if (!wish || !pod?.wasRefused) return;
    if (pod.nominatedNode === wish.node) wish.isWritten = true;
    if (pod.nominatedNode && pod.nominatedNode !== wish.refusedNode) return;

    const { api, log, leadership } = this.context;
    const { namespace, name, version } = pod;
    const patch = { metadata: { resourceVersion: version }, status: { nominatedNodeName: wish.node } };
    try {
      await api.write('patch', { resource: PODS, namespace, name, subresource: 'status' }, patch, leadership);
      wish.isWritten = true;
      this.context.nominated('written');
    } catch (error) {
      // A pod that has changed comes by again through the watch. After any other failure, the next refusal retries.
      if (hasStatus(error, 404, 409) || leadership.signal.aborted) return;
      this.context.nominated('failed');
      log.warn('could not nominate a node for a pod', { namespace, pod: name, cause: messageOf(error) });
    }
  }
}
