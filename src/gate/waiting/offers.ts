// Gives room to the pods that are waiting for it, at the moment when it appears and in the order of their priority.
// Otherwise it would go to whichever pod the scheduler happens to try next.
import { type Clock, sleep } from '../../basics/clock.ts';
import type { Log } from '../../basics/log.ts';
import { groupBy } from '../../basics/multimap.ts';
import type { Api } from '../../kube/client/api.ts';
import { termsOfPod } from '../../scheduling/pod.ts';
import { largestVolumeOf } from '../../storage/capacity.ts';
import { chooseNode, surroundingsOf } from '../choose.ts';
import type { KnownCluster } from '../cluster/cluster.ts';
import { type ListedPods, NeighbourReader, NOT_LISTED } from '../cluster/neighbours.ts';
import type { KnownCapacity, KnownNode, WaitingPod } from '../cluster/objects.ts';
import { forbids, isBrief } from '../decide.ts';
import { Demand } from '../demand.ts';
import type { Holds } from '../holds/holds.ts';
import { inTurn } from './places.ts';
import type { WaitingPods } from './pods.ts';
import { Savings } from './saving.ts';
import { isWaiting, WAITS_MS } from './state.ts';

export interface OfferContext {
  cluster: KnownCluster;
  holds: Holds;
  waiting: WaitingPods;
  api: Api;
  clock: Clock;
  log: Log;
}

type Candidates = (demand: Demand) => Iterable<KnownNode>;

// A round for thousands of pods lets requests and the Lease have their turn this often.
const SLICE_MS = 20;
// A pod that has twice left enough room on a node unused lacks something else there, so it saves there no more.
const VAIN_SAVINGS = 2;

export class Offers {
  /** By UID, the objects that may have more room than at the last round, and whether their number has risen. */
  private readonly freed = new Map<string, boolean>();
  private isInRound = false;
  private readonly savings: Savings;

  constructor(private readonly context: OfferContext) {
    const { cluster, holds, waiting } = context;
    this.savings = new Savings(cluster);
    holds.table.freed.on((uid) => this.noteFreed(uid, false));
    cluster.capacityChanged.on(({ key, before, after }) => {
      if (before && (after?.capacity ?? 0n) > (before.capacity ?? 0n)) this.noteFreed(key, true);
    });
    waiting.due.on(({ pod, searches, heldNodes }) => void this.onDue(pod, searches, heldNodes));
  }

  recover(): void {
    this.context.waiting.recover();
  }

  /** A decision calls this first, so that no pod takes the room during the pause. */
  offerFreedRoom(): void {
    if (!this.isInRound && this.freed.size > 0) void this.round();
  }

  private noteFreed(uid: string, hasRisen: boolean): void {
    // Changes come in bursts.
    if (this.freed.size === 0) this.context.clock.after(WAITS_MS.recording, () => this.offerFreedRoom());
    this.freed.set(uid, hasRisen || this.freed.get(uid) === true);
  }

  /** It awaits nothing until a slice is used up, or it comes to a pod that has a required rule about other pods. */
  private async round(): Promise<void> {
    const { cluster, waiting, clock } = this.context;
    const objects = [...this.freed.keys()].flatMap((uid) => cluster.capacities.get(uid) ?? []);
    // In each of these, the first pod that can may save up the room.
    const risen = new Set(objects.filter(({ uid }) => this.freed.get(uid)));
    this.freed.clear();
    if (!waiting.isSteering) return;
    const byClass = groupBy(objects, ({ className }) => className);
    const reader = new NeighbourReader(this.context);
    const pods = [...waiting.waiting(), ...(risen.size > 0 ? this.shortOfStorage() : [])];
    let sliceEnd = clock.now() + SLICE_MS;
    this.isInRound = true;
    for (const pod of pods.sort(inTurn)) {
      const claims = cluster.claimsOf([pod]);
      const ofUse = (className: string): KnownCapacity[] => byClass.get(className) ?? [];
      const mightFit = claims.some(({ className, bytes }) =>
        ofUse(className).some((object) => largestVolumeOf(object) >= bytes),
      );
      const mightSave =
        risen.size > 0 && claims.length > 1 && claims.some(({ className }) => byClass.has(className));
      const candidatesOf: Candidates = (demand) => demand.candidatesIn(objects);
      const mustList =
        termsOfPod(pod).length > 0 && (mightSave || (mightFit && this.hasRoom(pod, candidatesOf)));
      const listed = mustList ? await reader.read([pod]) : NOT_LISTED;
      if (mightFit) this.offer(pod, candidatesOf, listed);
      if (mightSave) this.saveUp(pod, risen, listed);
      if (clock.now() < sliceEnd) continue;
      await sleep(clock, 0);
      sliceEnd = clock.now() + SLICE_MS;
    }
    this.isInRound = false;
    if (this.freed.size > 0) clock.after(WAITS_MS.recording, () => this.offerFreedRoom());
  }

  /** The pods that the scheduler itself keeps waiting for storage. It tries them again when a number changes. */
  private shortOfStorage(): WaitingPod[] {
    const { cluster, waiting } = this.context;
    return Array.from(cluster.pods.entries(), ([, pod]) => pod).filter(
      (pod) => pod.failure?.lacksStorage && waiting.recordOf(pod).state.phase === 'idle',
    );
  }

  private async onDue(pod: WaitingPod, searches: boolean, heldNodes: readonly string[]): Promise<void> {
    const { cluster, holds, waiting, clock } = this.context;
    if (searches && waiting.isSteering) {
      const candidatesOf: Candidates = (demand) => demand.candidates(clock.random());
      const mustList = termsOfPod(pod).length > 0 && this.hasRoom(pod, candidatesOf);
      this.offer(
        pod,
        candidatesOf,
        mustList ? await new NeighbourReader(this.context).read([pod]) : NOT_LISTED,
      );
    }
    if (heldNodes.length === 0) return;
    const demand = new Demand([pod], cluster, holds);
    const misfits = heldNodes
      .flatMap((name) => cluster.nodes.get(name) ?? [])
      .map((node) => demand.misfitOn(node));
    if (misfits.some((misfit) => !misfit || !forbids(misfit, demand, cluster, clock.now())))
      waiting.tell(pod, { type: 'mayTry' });
    else if (misfits.some(isBrief)) waiting.tell(pod, { type: 'stillHeld' });
  }

  private hasRoom(pod: WaitingPod, candidatesOf: Candidates): boolean {
    const demand = new Demand([pod], this.context.cluster, this.context.holds);
    return [...candidatesOf(demand)].some(demand.nodeTest());
  }

  private offer(pod: WaitingPod, candidatesOf: Candidates, listed: ListedPods): void {
    const { cluster, holds, waiting } = this.context;
    if (!isWaiting(waiting.recordOf(pod))) return;
    // A node that the pod's rules may forbid is not nominated, so without the list it is left to the scheduler.
    if (listed !== NOT_LISTED && !listed.isComplete) {
      waiting.tell(pod, { type: 'mayTry' });
      return;
    }
    const demand = new Demand([pod], cluster, holds);
    // A pod that shares a PVC may have been sent somewhere.
    const isPromised = !waiting.recordOf(pod).saving && holds.promisedNodeOf(demand.claims);
    if (demand.claims.length === 0 || isPromised) return;
    const [nodes, history] = [[...candidatesOf(demand)], waiting.historyOf([pod])];
    const nominee = chooseNode(demand, nodes, history, surroundingsOf([pod], listed, this.context));
    if (nominee) waiting.tell(pod, { type: 'offered', node: nominee.name });
    else
      waiting.tell(pod, { type: 'notOffered', avoidsANode: nodes.some(({ name }) => history.avoids(name)) });
  }

  /** Takes the object in which the pod saves out of `risen`. */
  private saveUp(pod: WaitingPod, risen: Set<KnownCapacity>, listed: ListedPods): void {
    const { cluster, holds, waiting } = this.context;
    const record = waiting.recordOf(pod);
    if (!isWaiting(record) && record.state.phase !== 'idle') return;
    const demand = new Demand([pod], cluster, holds);
    if (demand.hasOneNewVolume || demand.volumes.some(({ allocation }) => allocation === 'thin')) return;
    const { saving } = record;
    const savingNode = cluster.nodes.get(saving?.room.node ?? '');
    const history = waiting.historyOf([pod]);
    for (const object of risen) {
      if (!demand.claims.some(({ className }) => className === object.className)) continue;
      if (savingNode && !cluster.capacitiesFor(object.className, savingNode).includes(object)) continue;
      const node =
        savingNode ??
        this.savings.nodeIn(object, demand, surroundingsOf([pod], listed, this.context).occupancy());
      if (!node || history.avoids(node.name) || history.missesOn(node.name) >= VAIN_SAVINGS) continue;
      const lack = this.savings.lackOn(demand, node);
      if (!saving || lack < saving.lack) waiting.tell(pod, { type: 'saved', node: node.name, lack });
      risen.delete(object);
      return;
    }
  }
}
