// Gives room to the pods that are waiting for it, at the moment when it appears and in the order of their priority.
// Otherwise it would go to whichever pod the scheduler happens to try next.
import type { Clock } from '../../basics/clock.ts';
import type { Log } from '../../basics/log.ts';
import type { Api } from '../../kube/client/api.ts';
import type { Leadership } from '../../kube/election.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { termsOfPod } from '../../scheduling/pod.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { chooseNode, surroundingsOf } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { type ListedPods, NeighbourReader, NOT_LISTED } from '../cluster/neighbours.ts';
import type { KnownClaim, KnownNode, WaitingPod } from '../cluster/objects.ts';
import { forbids, isBrief } from '../decide.ts';
import { Demand } from '../demand.ts';
import type { Holds } from '../holds/holds.ts';
import { type Histories, MISS_MS } from './histories.ts';
import type { Nominations } from './nominations.ts';

export interface OfferContext {
  cluster: KnownCluster;
  holds: Holds;
  histories: Histories;
  nominations: Nominations;
  policy: { mode: string; maxWaitingPods: number };
  api: Api;
  clock: Clock;
  log: Log;
  leadership(): Leadership | undefined;
}

type Candidates = (demand: Demand) => Iterable<KnownNode>;

// Changes come in bursts, and the scheduler needs a moment to record a failure before the gate may write to the pod.
const PAUSE_MS = 200;
// Each miss costs the scheduler a turn, so after a few the gate waits longer and longer before it tries the next node.
const LOOKS = { quick: 3, startMs: 5000, maxMs: 300_000 };
const BRIEF_MS = 1000;

export class Offers {
  private readonly freedUids = new Set<string>();

  constructor(private readonly context: OfferContext) {
    const { cluster, holds, histories, nominations, clock } = context;
    holds.table.freed.on((uid) => {
      if (this.freedUids.size === 0) clock.after(PAUSE_MS, () => this.offerFreedRoom());
      this.freedUids.add(uid);
    });
    histories.changed.on(({ pod, isNewFailure, hasMissed }) => {
      if (hasMissed) nominations.turnedDown(pod);
      if (hasMissed && this.isAsleep(pod)) this.searchLater(pod);
      // Another replica may have answered the scheduler, or the watch may not have had the pod yet.
      if (isNewFailure && !histories.find(pod)?.waits) this.adoptSleeper(pod);
    });
    const wakeAll = (): void => {
      for (const pod of histories.waiting()) if (this.isAsleep(pod)) nominations.wake(pod);
    };
    holds.allocations.changed.on(wakeAll);
    cluster.classes.changed.on(wakeAll);
  }

  /** For a replica that takes over. The pods' conditions show who is waiting, and their nominations what was promised. */
  recover(): void {
    const { cluster, holds, histories, nominations, policy } = this.context;
    const refused = Array.from(cluster.pods.entries(), ([, pod]) => pod).filter(
      ({ failure }) => failure?.isByGate,
    );
    for (const pod of this.isOn ? refused.sort(inTurn) : []) {
      const demand = new Demand([pod], cluster, holds);
      if (demand.claims.length === 0 || holds.promisedNodeOf(demand.claims)) continue;
      const node = cluster.nodes.get(pod.nominatedNode ?? '');
      if (pod.failure?.isUnschedulable) this.adoptSleeper(pod);
      else if (node) nominations.nominate(demand, { node, claims: demand.claims }, node.name);
      else if (!histories.isFull([pod], policy.maxWaitingPods)) histories.recordOf(pod).waits = 'retrying';
    }
  }

  /** A decision calls this first, so that no pod takes the room during the pause. */
  offerFreedRoom(): void {
    const { cluster, histories } = this.context;
    const objects = [...this.freedUids].flatMap((uid) => cluster.capacities.get(uid) ?? []);
    this.freedUids.clear();
    if (objects.length === 0) return;
    const mightServe = ({ className, bytes }: KnownClaim): boolean =>
      objects.some((object) => object.className === className && largestVolumeOf(object) >= bytes);
    const interested = histories.waiting().filter((pod) => cluster.claimsOf([pod]).some(mightServe));
    void this.offerInTurn(interested.sort(inTurn), (demand) => demand.candidatesIn(objects));
  }

  /**
   * The extender has left the pod no node. `mayFitElsewhere` says that the scheduler asked about only a sample of the
   * nodes. `briefly` are the nodes on which the reason will pass with time alone.
   */
  fallAsleep(pod: WaitingPod, mayFitElsewhere: boolean, briefly: readonly NodeInfo[]): void {
    this.context.histories.recordOf(pod).waits = 'asleep';
    if (briefly.length > 0) this.wakeWhenAllowed(pod, mayFitElsewhere, briefly);
    else if (mayFitElsewhere) this.searchLater(pod);
  }

  private get isOn(): boolean {
    return this.context.leadership() !== undefined && this.context.policy.mode === 'enforce';
  }

  private isAsleep(pod: WaitingPod): boolean {
    return this.context.histories.find(pod)?.waits === 'asleep';
  }

  /** The scheduler's next call to the extender tells this replica what the pod waits for. */
  private adoptSleeper(pod: WaitingPod): void {
    if (!pod.failure?.isByGate || !pod.failure.isUnschedulable || !this.isOn) return;
    this.context.histories.recordOf(pod).waits = 'asleep';
    this.context.nominations.wake(pod);
  }

  private wakeWhenAllowed(sleeper: WaitingPod, mayFitElsewhere: boolean, nodes: readonly NodeInfo[]): void {
    const { cluster, holds, nominations, clock } = this.context;
    this.later(sleeper, BRIEF_MS, async (pod) => {
      if (mayFitElsewhere) await this.search(pod);
      if (this.context.histories.find(pod)?.wish) return;
      const demand = new Demand([pod], cluster, holds);
      const misfits = nodes.map((node) => demand.misfitOn(node));
      if (misfits.some((misfit) => !misfit || !forbids(misfit, demand, cluster, clock.now())))
        nominations.wake(pod);
      else if (misfits.some(isBrief)) this.wakeWhenAllowed(pod, false, nodes);
    });
  }

  private searchLater(sleeper: WaitingPod, leastMs = PAUSE_MS): void {
    const slowLooks = this.context.histories.of([sleeper]).misses - LOOKS.quick;
    const ms = slowLooks < 0 ? 0 : Math.min(LOOKS.startMs * 2 ** slowLooks, LOOKS.maxMs);
    this.later(sleeper, Math.max(leastMs, ms), (pod) => this.search(pod));
  }

  /** A pod has one timer. A later call replaces it, because it knows more. */
  private later(sleeper: WaitingPod, ms: number, action: (pod: WaitingPod) => Promise<void>): void {
    const { cluster, histories, clock } = this.context;
    const record = histories.recordOf(sleeper);
    const dueAt = Math.min(record.look?.dueAt ?? Infinity, clock.now() + ms);
    record.look?.cancel();
    const cancel = clock.after(dueAt - clock.now(), () => {
      record.look = undefined;
      const pod = cluster.pods.get(sleeper.uid);
      if (pod && this.isAsleep(pod)) void action(pod);
    });
    record.look = { dueAt, cancel };
  }

  private search(pod: WaitingPod): Promise<void> {
    return this.offerInTurn([pod], (demand) => demand.candidates(this.context.clock.random()));
  }

  /** It awaits nothing until it comes to a pod that has a required rule about other pods, and room to go to. */
  private async offerInTurn(pods: readonly WaitingPod[], candidatesOf: Candidates): Promise<void> {
    const { cluster, holds } = this.context;
    const reader = new NeighbourReader(this.context);
    const hasRoom = (demand: Demand): boolean => [...candidatesOf(demand)].some(demand.nodeTest());
    for (const pod of pods) {
      const mustList = this.isOn && termsOfPod(pod).length > 0 && hasRoom(new Demand([pod], cluster, holds));
      const listed = mustList ? await reader.read([pod]) : NOT_LISTED;
      const current = cluster.pods.get(pod.uid);
      if (current) this.offer(current, candidatesOf, listed);
    }
  }

  private offer(pod: WaitingPod, candidatesOf: Candidates, listed: ListedPods): void {
    const { cluster, holds, histories, nominations } = this.context;
    if (!this.isOn || histories.find(pod)?.wish || nominations.isPreempting(pod)) return;
    // A node that the pod's rules may forbid is not nominated, so without the list it is left to the scheduler.
    if (listed !== NOT_LISTED && !listed.isComplete) {
      if (this.isAsleep(pod)) nominations.wake(pod);
      return;
    }
    const demand = new Demand([pod], cluster, holds);
    if (demand.claims.length === 0 || holds.promisedNodeOf(demand.claims)) return;
    const [nodes, history] = [[...candidatesOf(demand)], histories.of([pod])];
    const nominee = chooseNode(demand, nodes, history, surroundingsOf([pod], listed, this.context));
    if (nominee) nominations.nominate(demand, nominee);
    else if (this.isAsleep(pod) && nodes.some(({ name }) => history.avoids(name)))
      this.searchLater(pod, MISS_MS.first);
  }
}

function inTurn(a: WaitingPod, b: WaitingPod): number {
  return b.priority - a.priority || a.createdAtSeconds - b.createdAtSeconds;
}
