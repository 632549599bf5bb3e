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
  missesOn(node: string): { count: number; isRecent: boolean };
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
  cancelLook?: Cancel;
}

/** The node that the gate is sending a pod to. */
export interface Wish {
  node: string;
  refusedNode: string | undefined;
  isHeld: boolean;
  writtenAt?: number;
}

const FIRST_MISS_MS = 60_000;

export class Histories {
  /** The pod has changed, and its record has been brought up to date. */
  readonly changed = new Emitter<{ pod: WaitingPod; hasMissed: boolean }>();
  private readonly byUid = new Map<string, PodRecord>();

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

  /** How many pods the scheduler keeps retrying in vain, other than these. */
  retryingBesides(pods: readonly WaitingPod[]): number {
    const own = pods.map((pod) => this.find(pod));
    // A pod that is waiting already keeps its place.
    if (own.some((record) => record?.waits === 'retrying')) return -Infinity;
    return [...this.byUid.values()].filter(({ waits }) => waits === 'retrying').length;
  }

  of(pods: readonly WaitingPod[]): History {
    const records = pods.flatMap((pod) => this.find(pod) ?? []);
    const most = (count: (record: PodRecord) => number): number => Math.max(0, ...records.map(count));
    return {
      refusals: most(({ refusals }) => refusals),
      preemptions: most(({ preemptions }) => preemptions),
      misses: most(({ misses }) => [...misses.values()].reduce((total, { count }) => total + count, 0)),
      missesOn: (node) => ({
        count: most(({ misses }) => misses.get(node)?.count ?? 0),
        isRecent: records.some(({ misses }) => (misses.get(node)?.recentUntil ?? 0) > this.clock.now()),
      }),
      sentTo: records.find(({ wish }) => wish)?.wish?.node,
    };
  }

  /** The pods no longer wait for the gate. */
  release(pods: readonly WaitingPod[]): void {
    for (const record of pods.flatMap((pod) => this.find(pod) ?? [])) {
      record.cancelLook?.();
      Object.assign(record, { refusals: 0, waits: undefined, wish: undefined, cancelLook: undefined });
    }
  }

  /** What kept the pod off the node may pass, so the miss fades. */
  noteMiss({ misses }: PodRecord, node: string): void {
    const before = misses.get(node)?.count ?? 0;
    misses.set(node, { count: before + 1, recentUntil: this.clock.now() + FIRST_MISS_MS * 2 ** before });
  }

  private onPod({ key: uid, before, after }: Change<WaitingPod>): void {
    if (!after) {
      this.byUid.get(uid)?.cancelLook?.();
      this.byUid.delete(uid);
      return;
    }
    if (!after.failure) return;
    const record = this.recordOf(after);
    const { isUnschedulable, message } = after.failure;
    const isNewFailure = message !== before?.failure?.message;
    // The scheduler also sets the field on its way to binding a pod, but only a preemption comes with a new failure.
    const isNewPlace = after.nominatedNode !== before?.nominatedNode || !before?.failure?.isUnschedulable;
    if (isUnschedulable && after.mayPreempt && after.nominatedNode && isNewFailure && isNewPlace)
      record.preemptions++;
    if (isUnschedulable && isNewFailure && record.waits === 'retrying') record.waits = undefined;

    const wished = record.wish?.node;
    const hasMissed =
      isUnschedulable &&
      wished !== undefined &&
      before?.nominatedNode === wished &&
      after.nominatedNode !== wished;
    this.changed.emit({ pod: after, hasMissed });
  }
}
