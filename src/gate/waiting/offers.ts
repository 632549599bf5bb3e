// Gives room to the pods that are waiting for it, at the moment when it appears and in the order of their priority.
// Otherwise it would go to whichever pod the scheduler happens to try next.
import type { Clock } from '../../basics/clock.ts';
import type { Leadership } from '../../kube/election.ts';
import { chooseNode, scoreFor } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import type { KnownNode, WaitingPod } from '../cluster/objects.ts';
import { Demand } from '../demand.ts';
import type { Holds } from '../holds/holds.ts';
import type { Histories } from './histories.ts';
import type { Nominations } from './nominations.ts';

export interface OfferContext {
  cluster: KnownCluster;
  holds: Holds;
  histories: Histories;
  nominations: Nominations;
  policy: { mode: string };
  clock: Clock;
  leadership(): Leadership | undefined;
}

// Changes come in bursts, and the scheduler needs a moment to record a failure before the gate may write to the pod.
const PAUSE_MS = 200;
// Each miss costs the scheduler a turn, so after a few the gate waits longer and longer before it tries the next node.
const LOOKS = { quick: 3, startMs: 5000, maxMs: 300_000 };
const BRIEF_MS = 2000;

export class Offers {
  private readonly freedUids = new Set<string>();

  constructor(private readonly context: OfferContext) {
    const { cluster, holds, histories, nominations, clock } = context;
    holds.table.freed.on((uid) => {
      if (this.freedUids.size === 0) clock.after(PAUSE_MS, () => this.offerFreedRoom());
      this.freedUids.add(uid);
    });
    histories.changed.on(({ pod, hasMissed }) => {
      if (hasMissed) nominations.turnedDown(pod);
      if (hasMissed && histories.find(pod)?.waits === 'asleep') this.lookLater(pod);
      else this.notice(pod);
    });
    const wakeAll = (): void => {
      for (const pod of histories.waiting())
        if (histories.find(pod)?.waits === 'asleep') nominations.wake(pod);
    };
    holds.allocations.changed.on(wakeAll);
    cluster.classes.changed.on(wakeAll);
  }

  /** For a copy that takes over. The pods' conditions show who is waiting, and their nominations what was promised. */
  recover(): void {
    const { cluster, holds, histories, nominations } = this.context;
    for (const [, pod] of cluster.pods.entries()) {
      if (!pod.failure?.isByGate || !this.isOn) continue;
      const demand = new Demand([pod], cluster, holds);
      if (demand.claims.length === 0 || holds.promisedNodeOf(demand.claims)) continue;
      const node = cluster.nodes.get(pod.nominatedNode ?? '');
      if (pod.failure.isUnschedulable) this.fallAsleep(pod, true, true);
      else if (node) nominations.nominate(demand, { node, claims: demand.claims, isLikely: true }, node.name);
      else histories.recordOf(pod).waits = 'retrying';
    }
  }

  /** A decision calls this first, so that no pod takes the room during the pause. */
  offerFreedRoom(): void {
    const { cluster, histories } = this.context;
    const objects = [...this.freedUids].flatMap((uid) => cluster.capacities.get(uid) ?? []);
    this.freedUids.clear();
    if (objects.length === 0) return;
    const inTurn = (a: WaitingPod, b: WaitingPod): number =>
      b.priority - a.priority || a.createdAtSeconds - b.createdAtSeconds;
    for (const pod of histories.waiting().sort(inTurn))
      this.offer(pod, (demand) => demand.candidatesIn(objects));
  }

  /**
   * The extender has left the pod no node. `mayFitElsewhere` says that the scheduler asked about only a sample of the
   * nodes, and `isBrief` that the reason will pass with time alone.
   */
  fallAsleep(pod: WaitingPod, mayFitElsewhere: boolean, isBrief: boolean): void {
    this.context.histories.recordOf(pod).waits = 'asleep';
    if (mayFitElsewhere || isBrief) this.lookLater(pod, { mayFitElsewhere, isBrief });
  }

  private get isOn(): boolean {
    return this.context.leadership() !== undefined && this.context.policy.mode === 'enforce';
  }

  /** Another copy may have answered the scheduler, or the watch may not have had the pod yet. */
  private notice(pod: WaitingPod): void {
    const { failure } = pod;
    const record = this.context.histories.recordOf(pod);
    if (failure?.isByGate && failure.isUnschedulable && !pod.nominatedNode && !record.waits && this.isOn)
      this.fallAsleep(pod, true, true);
  }

  private lookLater(
    pod: WaitingPod,
    { mayFitElsewhere, isBrief } = { mayFitElsewhere: true, isBrief: false },
  ): void {
    const { cluster, histories, nominations, clock } = this.context;
    const record = histories.recordOf(pod);
    const slowLooks = histories.of([pod]).misses - LOOKS.quick;
    const lookMs = slowLooks < 0 ? PAUSE_MS : Math.min(LOOKS.startMs * 2 ** slowLooks, LOOKS.maxMs);
    record.cancelLook ??= clock.after(isBrief ? BRIEF_MS : lookMs, () => {
      record.cancelLook = undefined;
      const current = cluster.pods.get(pod.uid);
      if (!current || record.waits !== 'asleep') return;
      // A node that was busy is worth another try, because the scheduler's own samples may never include it.
      if (mayFitElsewhere) this.offer(current, (demand) => demand.candidates(clock.random()), true);
      if (isBrief && !record.wish) nominations.wake(current);
    });
  }

  private offer(
    pod: WaitingPod,
    candidatesOf: (demand: Demand) => Iterable<KnownNode>,
    retriesMisses = false,
  ): void {
    const { cluster, holds, histories, nominations } = this.context;
    const demand = new Demand([pod], cluster, holds);
    if (!this.isOn || demand.claims.length === 0 || holds.promisedNodeOf(demand.claims)) return;
    // A pod that has let its room expire must not get it again and again.
    if (histories.find(pod)?.wish?.isHeld) nominations.turnedDown(pod);
    const nodes = [...candidatesOf(demand)];
    if (nodes.length === 0) return;
    const nominee = chooseNode(demand, nodes, histories.of([pod]), scoreFor([pod], [], this.context));
    if (nominee && (nominee.isLikely || retriesMisses)) nominations.nominate(demand, nominee);
  }
}
