// Keeps one record for each pod that the gate has had to do with. Every change goes through `tell`, which then makes the
// pod's holds, its timer and the writer follow the record.
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Change } from '../../kube/informer/store.ts';
import type { History } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { WaitingPod } from '../cluster/objects.ts';
import { Demand } from '../demand.ts';
import type { Holds } from '../holds/holds.ts';
import { Lessons } from './lessons.ts';
import { inOrderOfPlaces, inTurn } from './places.ts';
import { desired, isWaiting, missCountOf, NEW_RECORD, next } from './state.ts';
import type { PodEvent, PodRecord, Room } from './state.ts';
import { PodWriter, type WriterContext } from './writer.ts';

export interface WaitingContext extends WriterContext {
  cluster: KnownCluster;
  holds: Holds;
  policy: { mode: string };
  clock: Clock;
}

export class WaitingPods {
  /** It is time to look for another node for a parked pod, or at the nodes whose room was held. */
  readonly due = new Emitter<{ pod: WaitingPod; searches: boolean; heldNodes: readonly string[] }>();
  private readonly byUid = new Map<string, { record: PodRecord; cancelTimer?: Cancel }>();
  /** The UIDs of the pods in the phases that have to be counted for a request. */
  private readonly inPhase = { retrying: new Set<string>(), choosingVictims: new Set<string>() };
  private readonly lessons: Lessons;
  private readonly writer: PodWriter;

  constructor(private readonly context: WaitingContext) {
    const { cluster, holds, clock } = context;
    this.lessons = new Lessons(clock);
    this.writer = new PodWriter(this, context);
    for (const [, pod] of cluster.pods.entries()) this.tell(pod, { type: 'seen', before: undefined });
    cluster.pods.changed.on((change) => this.onPod(change));
    const wakeAll = (): void => this.waiting().forEach((pod) => this.tell(pod, { type: 'mayTry' }));
    holds.allocations.changed.on(wakeAll);
    cluster.classes.changed.on(wakeAll);
  }

  get size(): number {
    return this.byUid.size;
  }

  /** Only the leader sends pods anywhere. */
  get isSteering(): boolean {
    return this.context.leadership() !== undefined && this.context.policy.mode === 'enforce';
  }

  recordOf({ uid }: Pick<WaitingPod, 'uid'>): PodRecord {
    return this.byUid.get(uid)?.record ?? NEW_RECORD;
  }

  /** The pods that have nowhere to go. */
  waiting(): WaitingPod[] {
    const { pods } = this.context.cluster;
    return [...this.byUid].flatMap(([uid, { record }]) => (isWaiting(record) && pods.get(uid)) || []);
  }

  isPreempting(pod: WaitingPod): boolean {
    return this.recordOf(pod).state.phase === 'preempting';
  }

  /** Whether another pod is about to evict pods, on a node that the gate does not know yet. */
  isAnotherChoosingVictims({ uid }: WaitingPod): boolean {
    const { choosingVictims } = this.inPhase;
    return choosingVictims.size > Number(choosingVictims.has(uid));
  }

  /** Whether one of the pods is among the first `limit` of those that the scheduler keeps retrying in vain. */
  mayWait(pods: readonly WaitingPod[], limit: number): boolean {
    const { cluster } = this.context;
    const uids = new Set([...this.inPhase.retrying, ...pods.map(({ uid }) => uid)]);
    if (uids.size <= limit) return true;
    const contenders = [...uids]
      .flatMap((uid) => cluster.pods.get(uid) ?? [])
      .map((pod) => {
        const { uid, namespace, priority, createdAtSeconds } = pod;
        const classes = new Set(cluster.claimsOf([pod]).map(({ className }) => className));
        return { uid, priority, createdAtSeconds, tenant: [namespace, ...[...classes].sort()].join() };
      });
    const placed = inOrderOfPlaces(contenders).slice(0, limit);
    return placed.some((contender) => pods.some(({ uid }) => uid === contender.uid));
  }

  historyOf(pods: readonly WaitingPod[]): History {
    const records = pods.map((pod) => this.recordOf(pod));
    const most = (count: (record: PodRecord) => number): number => Math.max(0, ...records.map(count));
    const now = this.context.clock.now();
    return {
      refusals: most(({ counts }) => counts.refusals),
      preemptions: most(({ counts }) => counts.preemptions),
      misses: most(missCountOf),
      missesOn: (node) => most(({ misses }) => misses.get(node)?.count ?? 0),
      avoids: (node) =>
        pods.some((pod) => this.lessons.wouldMiss(pod, node)) ||
        records.some(({ misses }) => (misses.get(node)?.avoidUntil ?? 0) > now),
      sentTo: records.flatMap(({ state }) => (state.phase === 'nominated' ? state.room.node : []))[0],
    };
  }

  /** For a replica that takes over. */
  recover(): void {
    const pods = Array.from(this.context.cluster.pods.entries(), ([, pod]) => pod);
    for (const pod of pods.sort(inTurn)) {
      this.adopt(pod);
      this.writer.check(pod);
    }
  }

  /** It does nothing for a pod that the watch does not have. */
  tell({ uid }: Pick<WaitingPod, 'uid'>, event: PodEvent): void {
    const { cluster, holds, clock } = this.context;
    const pod = cluster.pods.get(uid);
    if (!pod) return;
    const fitsOn = (name: string): boolean => {
      const node = cluster.nodes.get(name);
      return node !== undefined && !new Demand([pod], cluster, holds).misfitOn(node);
    };
    const before = this.recordOf(pod);
    const after = next(before, event, { pod, now: clock.now(), isSteering: this.isSteering, fitsOn });
    if (after !== before) this.store(pod, before, after);
    // A pod that never came says nothing about the node.
    if (before.state.phase === 'nominated' && event.type !== 'due') {
      const { node } = before.state.room;
      if ((after.misses.get(node)?.count ?? 0) > (before.misses.get(node)?.count ?? 0))
        this.lessons.noteMiss(pod, node);
    }
    if (event.type !== 'written') this.writer.check(pod);
  }

  private store(pod: WaitingPod, before: PodRecord, record: PodRecord): void {
    const { clock } = this.context;
    const [was, { room, dueAt }] = [desired(before), desired(record)];
    this.byUid.get(pod.uid)?.cancelTimer?.();
    const cancelTimer =
      dueAt < Infinity ? clock.after(dueAt - clock.now(), () => this.onDue(pod)) : undefined;
    this.byUid.set(pod.uid, { record, cancelTimer });
    for (const [phase, uids] of Object.entries(this.inPhase))
      uids[record.state.phase === phase ? 'add' : 'delete'](pod.uid);
    if (room !== was.room) this.hold(pod, room);
  }

  private hold(pod: WaitingPod, room: Room | undefined): void {
    const { cluster, holds } = this.context;
    holds.withdraw(cluster.claimsOf([pod]), 'nominated');
    const node = cluster.nodes.get(room?.node ?? '');
    if (!room || !node) return;
    const demand = new Demand([pod], cluster, holds);
    const volumes = demand.newVolumesOn(node);
    const claims = volumes.map(({ claim }) => claim);
    if (room.purpose === 'nomination') holds.nominate(claims, node, pod.priority);
    else if (!demand.misfitOn(node, volumes)) holds.keep(claims, node, pod.priority);
    else if (room.purpose !== 'preemption') {
      const fitting = volumes.findIndex((_, last) => demand.misfitOn(node, volumes.slice(0, last + 1)));
      holds.keep(claims.slice(0, fitting), node, pod.priority);
      // Room that is too little for a further PVC is kept only from the pods of a lower priority.
      if (room.purpose === 'saving-all') holds.keep(claims.slice(fitting), node, pod.priority - 1);
    }
  }

  private onDue({ uid }: WaitingPod): void {
    const before = this.recordOf({ uid });
    this.tell({ uid }, { type: 'due' });
    const [pod, after] = [this.context.cluster.pods.get(uid), this.recordOf({ uid })];
    // A timer can fire a moment early.
    if (pod && after === before) this.store(pod, before, after);
    if (!pod || before.state.phase !== 'parked' || after.state.phase !== 'parked') return;
    const heldNodes = after.state.recheckAt === before.state.recheckAt ? [] : after.state.heldNodes;
    this.due.emit({ pod, searches: after.state.searchAt !== before.state.searchAt, heldNodes });
  }

  private onPod({ key: uid, before, after }: Change<WaitingPod>): void {
    if (after) {
      const wasNominated = this.recordOf(after).state.phase === 'nominated';
      this.tell(after, { type: 'seen', before });
      // Another replica may have answered the scheduler, or the watch may not have had the pod yet.
      const { failure } = after;
      if (!wasNominated && failure?.isUnschedulable && failure.message !== before?.failure?.message)
        this.adopt(after);
      return;
    }
    this.byUid.get(uid)?.cancelTimer?.();
    this.byUid.delete(uid);
    for (const uids of Object.values(this.inPhase)) uids.delete(uid);
  }

  private adopt(pod: WaitingPod): void {
    const { cluster, holds } = this.context;
    const isOpen = cluster
      .claimsOf([pod])
      .some((each) => cluster.awaitsDecision(each) && !holds.isAdmitted(each));
    if (isOpen && this.isSteering) this.tell(pod, { type: 'adopted' });
  }
}
