// This folder looks after the pods that the gate has turned away. `histories.ts` remembers what has happened to each,
// `nominations.ts` sends them to a node, and `offers.ts` gives them room when it appears.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Change, Store } from '../../kube/informer/store.ts';
import type { WaitingPod } from '../cluster/objects.ts';

/** What has happened to some pods that are placed together. */
export interface History {
  refusals: number;
  preemptions: number;
  /** A miss is a nominated node that the scheduler has turned down, for want of CPU for example. */
  misses: number;
  missesOn(node: string): number;
  /** The scheduler has lately turned the node down, for these pods or for one that asks no more of it. */
  avoids(node: string): boolean;
  sentTo: string | undefined;
}

export interface PodRecord {
  refusals: number;
  preemptions: number;
  misses: Map<string, { count: number; recentUntil: number }>;
  /**
   * It is set while the pod has nowhere to go. After a refusal by the webhook, the scheduler keeps `retrying`. After one
   * by the extender, the pod is `asleep` until something changes.
   */
  waits?: 'retrying' | 'asleep';
  wish?: Wish;
  /** The last node that the gate wrote to the pod, to tell it from one that the scheduler has nominated. */
  nominated?: string;
  /** When the gate next looks after the pod, while it is asleep. */
  look?: { dueAt: number; cancel: Cancel };
}

/** The node that the gate is sending a pod to. */
export interface Wish {
  node: string;
  refusedNode: string | undefined;
  madeAt: number;
  writtenAt?: number;
}

// What kept a pod off a node may pass, so a miss fades. But each try keeps other pods from the node's room and its CPU.
export const MISS_MS = { first: 20_000, longest: 80_000 };

export class Histories {
  /** The pod has changed, and its record has been brought up to date. */
  readonly changed = new Emitter<{ pod: WaitingPod; isNewFailure: boolean; hasMissed: boolean }>();
  private readonly byUid = new Map<string, PodRecord>();
  /** By node: the last pod that has missed it, while that is recent. */
  private readonly lastMisses = new Map<string, Pick<WaitingPod, 'requests' | 'priority'>>();

  constructor(
    private readonly pods: Store<WaitingPod>,
    private readonly clock: Clock,
  ) {
    for (const [key, after] of pods.entries()) this.onPod({ key, before: undefined, after, isInitial: true });
    pods.changed.on((change) => this.onPod(change));
  }

  get size(): number {
    return this.byUid.size;
  }

  find({ uid }: WaitingPod): PodRecord | undefined {
    return this.byUid.get(uid);
  }

  /** A pod that the watch does not have gets a record that is not kept. */
  recordOf({ uid }: WaitingPod): PodRecord {
    const record = this.byUid.get(uid) ?? { refusals: 0, preemptions: 0, misses: new Map() };
    if (this.pods.get(uid)) this.byUid.set(uid, record);
    return record;
  }

  /** The pods that have nowhere to go. */
  waiting(): WaitingPod[] {
    return [...this.byUid].flatMap(([uid, { waits }]) => (waits && this.pods.get(uid)) ?? []);
  }

  /** Whether the scheduler keeps retrying so many other pods in vain. A pod that is one of them keeps its place. */
  isFull(pods: readonly WaitingPod[], limit: number): boolean {
    if (pods.some((pod) => this.find(pod)?.waits === 'retrying')) return false;
    return [...this.byUid.values()].filter(({ waits }) => waits === 'retrying').length >= limit;
  }

  of(pods: readonly WaitingPod[]): History {
    const records = pods.flatMap((pod) => this.find(pod) ?? []);
    const most = (count: (record: PodRecord) => number): number => Math.max(0, ...records.map(count));
    return {
      refusals: most(({ refusals }) => refusals),
      preemptions: most(({ preemptions }) => preemptions),
      misses: most(({ misses }) => [...misses.values()].reduce((total, { count }) => total + count, 0)),
      missesOn: (node) => most(({ misses }) => misses.get(node)?.count ?? 0),
      avoids: (node) =>
        pods.some((pod) => asksAtLeast(pod, this.lastMisses.get(node))) ||
        records.some(({ misses }) => (misses.get(node)?.recentUntil ?? 0) > this.clock.now()),
      sentTo: records.find(({ wish }) => wish)?.wish?.node,
    };
  }

  /** The pods no longer wait for the gate. */
  release(pods: readonly WaitingPod[]): void {
    for (const record of pods.flatMap((pod) => this.find(pod) ?? [])) {
      record.look?.cancel();
      Object.assign(record, { refusals: 0, waits: undefined, wish: undefined, look: undefined });
    }
  }

  noteMiss(pod: WaitingPod, node: string): void {
    const { misses } = this.recordOf(pod);
    const before = misses.get(node)?.count ?? 0;
    const recentUntil = this.clock.now() + Math.min(MISS_MS.first * 2 ** before, MISS_MS.longest);
    misses.set(node, { count: before + 1, recentUntil });
    const miss = { requests: pod.requests, priority: pod.priority };
    this.lastMisses.set(node, miss);
    this.clock.after(MISS_MS.first, () => this.lastMisses.get(node) === miss && this.lastMisses.delete(node));
  }

  private onPod({ key: uid, before, after }: Change<WaitingPod>): void {
    if (!after) {
      this.byUid.get(uid)?.look?.cancel();
      this.byUid.delete(uid);
      return;
    }
    if (!after.failure) return;
    const record = this.recordOf(after);
    const { isUnschedulable, message } = after.failure;
    const isNewFailure = message !== before?.failure?.message;
    // The scheduler also sets the field on its way to binding a pod, but only a preemption comes with a new failure.
    // It leaves an earlier nomination in place if the pod may not preempt, or if the extender has left it no candidate.
    const isPreempting =
      isUnschedulable &&
      isNewFailure &&
      after.nominatedNode &&
      after.mayPreempt &&
      !message.includes('no candidate');
    if (isPreempting) {
      const isStillAtIt = before?.failure?.isUnschedulable && before.nominatedNode === after.nominatedNode;
      if (!isStillAtIt) record.preemptions++;
      record.nominated = undefined;
    }
    if (isUnschedulable && isNewFailure && record.waits === 'retrying') record.waits = undefined;

    const wished = record.wish?.node;
    const hasMissed =
      isUnschedulable &&
      wished !== undefined &&
      before?.nominatedNode === wished &&
      (after.nominatedNode !== wished || (isNewFailure && !isPreempting));
    this.changed.emit({ pod: after, isNewFailure, hasMissed });
  }
}

function asksAtLeast(
  { requests, priority }: WaitingPod,
  other: Pick<WaitingPod, 'requests' | 'priority'> | undefined,
): boolean {
  if (!other || priority > other.priority) return false;
  return Object.entries(other.requests).every(([name, amount]) => (requests[name] ?? 0n) >= amount);
}
