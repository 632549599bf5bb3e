// Puts a question to the scheduler's filter for every node, and then applies the gate's rule.
import { toJson } from '../../../basics/text.ts';
import type { PodObject } from '../../../kube/resources.ts';
import { passes } from '../../../scheduling/claims.ts';
import { type Exclusion, EXCLUSIONS } from '../../../scheduling/exclusion.ts';
import type { ClaimVerdict, Filter, PendingPod } from '../../../scheduling/filter.ts';
import type { NoRoom } from '../../../scheduling/fit.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { Occupancy } from '../../../scheduling/occupancy.ts';
import { DEFAULT_SCHEDULER, type PodModel, podOf } from '../../../scheduling/pod.ts';
import { Simulation } from '../../../scheduling/simulation.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import {
  GATE_ALLOCATIONS,
  GATE_SKIPPED_SCHEDULERS,
  gateRefusalOf,
  parseAllocations,
} from '../../../storage/gate-marks.ts';
import type { InstalledGate } from '../../gate-status.ts';
import { Memo } from '../../memo.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { ClaimRequest, Question } from '../read/question.ts';
import type { OtherPod, Residents } from '../read/residents.ts';
import { type JudgedClaim, judgeClaim } from './claim-rules.ts';
import { likelyPodFor } from './likely-pod.ts';

export type PodFilter = Filter<JudgedClaim, ObjectInfo>;
export type Shortage = NoRoom<JudgedClaim, ObjectInfo>;
export type NodeExclusion = Exclusion | { reason: 'refused-by-gate'; detail: '' };
export type ExcludedNodes = NodeExclusion & { nodes: NodeInfo[] };

export interface Verdict extends ClaimVerdict<JudgedClaim> {
  node: NodeInfo;
  /** If the PVC was compared with the numbers, the object that admits the largest PVC on the node. */
  best?: ObjectInfo | undefined;
}

/** Questions that get the same status on every node share it, and so whatever is worked out from it. */
export interface SortedNodes {
  /** The nodes that every PVC admits. Each of them is either open to the pod or excluded. */
  withRoom: NodeInfo[];
  open: NodeInfo[];
  /** The groups are in the order of the rules, so the last one came closest. None is empty. */
  excluded: ExcludedNodes[];
  /** The open nodes where the scheduler sees enough room, although there is too little for several PVCs or for one. */
  notTogether: NodeInfo[];
  aboveCapacity: NodeInfo[];
}

/** A question, ready for the filter. */
export interface PreparedQuestion extends Question {
  claims: JudgedClaim[];
  /** What the filter judges. For a question about a PVC it is a likely pod, and for a pod that has a node it is none. */
  model: PodModel | undefined;
  /** Whether a placement gate has a say. It is `skipped` if the gate leaves the pod's scheduler alone. */
  gate: 'judges' | 'skipped' | 'none';
}

export interface Placement extends PreparedQuestion, SortedNodes {
  placer: Placer;
  cluster: ClusterSnapshot;
  filter: PodFilter;
  /** It is the same object for questions that get the same status on every node. */
  sorted: SortedNodes;
  /** The other pod that has exclusive use of one of the PVCs. */
  holder: (OtherPod & { claim: JudgedClaim }) | undefined;
}

interface NodeJudges {
  filter: PodFilter;
  forVolumes: PodFilter;
  /** By the index of each node that has been judged. Pods that differ only in the sizes of their PVCs share it. */
  exclusions: (Exclusion | null | undefined)[];
}

// Replicas follow each other, so a few results are enough. One for each of thousands of pods would not fit in memory.
const MOST_REMEMBERED = 16;
const REFUSED_BY_GATE = { reason: 'refused-by-gate', detail: '' } as const;

export class Placer {
  readonly simulation: Simulation<ObjectInfo>;
  private readonly withoutPods: Simulation<ObjectInfo>;
  private readonly allocations: ReturnType<typeof parseAllocations>;
  private readonly exclusions = new Memo<NodeJudges['exclusions']>(MOST_REMEMBERED);
  private readonly sortings = new Memo<SortedNodes>(MOST_REMEMBERED);

  constructor(
    readonly cluster: ClusterSnapshot,
    private readonly installed: InstalledGate,
    readonly residents: Residents,
    occupancy = residents.occupancy,
  ) {
    this.simulation = new Simulation(cluster, occupancy);
    this.withoutPods = new Simulation(cluster, new Occupancy('all'));
    this.allocations = parseAllocations(installed.annotations?.[GATE_ALLOCATIONS]);
  }

  subjectOf(question: Question): PreparedQuestion {
    const { pod, requests } = question;
    const gate = gateOver(question, this.installed, this.cluster);
    const claims = requests.map((request) =>
      judgeClaim(request, this.cluster, gate === 'judges', this.allocations),
    );
    // The scheduler has no more say over a pod that has a node.
    const model = pod
      ? pod.spec?.nodeName
        ? undefined
        : podOf(pod)
      : likelyPodFor(question, claims, this.cluster);
    return { ...question, gate, claims, model };
  }

  place(question: Question): Placement {
    const subject = this.subjectOf(question);
    const { pod, claims, gate } = subject;
    const filter = (pod ? this.simulation : this.withoutPods).filterFor(pendingOf(subject));
    // A pod that is nominated for a node is judged without its own share of that node.
    const own = pod?.status?.nominatedNodeName && pod.metadata.uid;
    const key = toJson([
      filter.key,
      gate,
      claims.map(({ isForGate }) => isForGate),
      pod?.spec?.nodeName,
      own,
    ]);
    const sorted = this.sortings.get(key, () => {
      const forVolumes = this.simulation.filterFor({ pod: undefined, claims });
      const exclusions = this.exclusions.get(toJson([filter.keyOfExclusions, own, !pod]), () =>
        this.cluster.nodes.all.map(() => undefined),
      );
      return sortNodes(subject, { forVolumes, filter, exclusions }, this.cluster);
    });
    const holder = holderOf(subject, this.residents);
    return { ...subject, ...sorted, sorted, filter, holder, placer: this, cluster: this.cluster };
  }
}

export function pendingOf({ model, claims }: PreparedQuestion): PendingPod<JudgedClaim> {
  return { pod: model, claims };
}

/** Where the pod could go if it had these PVCs instead. */
export function withRequests(
  { role, pod, consumer, placer }: Placement,
  requests: ClaimRequest[],
): Placement {
  return placer.place({ role, pod, consumer, requests });
}

/** The nodes outside of which some PVC certainly fails. It is undefined if no PVC is that restricted. */
export function boundsOf({ claims }: PreparedQuestion): Iterable<NodeInfo> | undefined {
  return claims.find(({ within }) => within)?.within;
}

/** Whether the PVC is larger than every published number, and has no free PV to hope for. It saves trying each node. */
export function isTooLarge(
  { basis, className, bytes, filled, key }: JudgedClaim,
  cluster: ClusterSnapshot,
): boolean {
  const mayGetVolume =
    filled ?? (!cluster.freeVolumesOf(className).isEmpty || cluster.volumesNaming(key).length > 0);
  return basis === 'capacity' && !mayGetVolume && largestVolumeOf(cluster.objectsOf(className)[0]) < bytes;
}

function sortNodes(
  subject: PreparedQuestion,
  { filter, forVolumes, exclusions }: NodeJudges,
  cluster: ClusterSnapshot,
): SortedNodes {
  const sorted: SortedNodes = { withRoom: [], open: [], excluded: [], notTogether: [], aboveCapacity: [] };
  const groupsByDetail = new Map<string, ExcludedNodes[]>();
  const exclude = (node: NodeInfo, exclusion: NodeExclusion): void => {
    const groups = groupsByDetail.get(exclusion.detail);
    const group = groups?.find(({ reason }) => reason === exclusion.reason);
    if (group) group.nodes.push(node);
    else groupsByDetail.set(exclusion.detail, [...(groups ?? []), { ...exclusion, nodes: [node] }]);
  };
  const nodeName = subject.pod?.spec?.nodeName;
  if (subject.claims.some((claim) => isTooLarge(claim, cluster))) return sorted;
  const bounds = boundsOf(subject);
  let index = -1;
  for (const node of bounds ?? cluster.nodes.all) {
    index++;
    const status = forVolumes.statusOn(node);
    if (!status.fits) continue;
    sorted.withRoom.push(node);
    let ofPod = bounds ? undefined : exclusions[index];
    if (ofPod === undefined) ofPod = filter.exclusionsOn(node)[0] ?? null;
    if (!bounds) exclusions[index] = ofPod;
    const { shortage } = status;
    const isRefused =
      !ofPod && shortage && subject.gate === 'judges' && gateShortageOf(shortage, node, filter);
    const exclusion = ofPod ?? (isRefused && REFUSED_BY_GATE);
    if (exclusion) exclude(node, exclusion);
    else sorted.open.push(node);
    if (exclusion || !shortage || (nodeName ?? node.name) !== node.name) continue;
    if (shortage.volumes.length > 1) sorted.notTogether.push(node);
    if (shortage.volumes.some(({ bytes }) => bytes > shortage.free)) sorted.aboveCapacity.push(node);
  }
  const order: readonly string[] = [...EXCLUSIONS, REFUSED_BY_GATE.reason];
  sorted.excluded = [...groupsByDetail.values()]
    .flat()
    .sort((a, b) => order.indexOf(a.reason) - order.indexOf(b.reason));
  return sorted;
}

/** Of a shortage for all new volumes, the one for which an enforcing gate keeps the pod off the node. */
export function gateShortageOf(ofAll: Shortage, node: NodeInfo, filter: PodFilter): Shortage | undefined {
  const volumes = filter.newVolumesOn(node);
  const isForGate = (claim: JudgedClaim): boolean => claim.isForGate;
  const misfit = volumes.every(isForGate) ? ofAll : filter.misfitOn(node, volumes.filter(isForGate));
  return misfit?.reason === 'no-room' && misfit.wouldStrand ? misfit : undefined;
}

/** Adds up the new volumes, if each has room on the node. */
export function shortageOn(node: NodeInfo, { filter }: Placement): Shortage | undefined {
  const misfit = filter.misfitOn(node);
  return misfit?.reason === 'no-room' ? misfit : undefined;
}

export function verdictsOn(
  node: NodeInfo,
  { filter, cluster }: Pick<Placement, 'filter' | 'cluster'>,
): Verdict[] {
  return filter.verdictsOn(node).map((verdict) => {
    const wasCompared = ['has-room', 'too-small', 'limited-by-maximum-volume-size'].includes(verdict.reason);
    return {
      ...verdict,
      node,
      best: wasCompared ? cluster.objectsOn(node, verdict.claim.className)[0] : undefined,
    };
  });
}

/** The filter for one PVC, without its pod and the pod's other PVCs. */
export function filterForClaim(claim: JudgedClaim, { placer }: Placement): PodFilter {
  return placer.simulation.filterFor({ pod: undefined, claims: [claim] });
}

export function admitsClaim(node: NodeInfo, claim: JudgedClaim, placement: Placement): boolean {
  return filterForClaim(claim, placement)
    .verdictsOn(node)
    .every(({ reason }) => passes(reason));
}

function holderOf({ pod, claims }: PreparedQuestion, { users }: Residents): Placement['holder'] {
  const exclusive =
    pod && pod.status?.phase !== 'Running' ? claims.filter(({ isExclusive }) => isExclusive) : [];
  return exclusive.flatMap((claim) =>
    [...users.get(claim.key)]
      // If both pods already have a node, the kubelet lets one of them run, so the other counts only if it is running.
      .filter(
        ({ uid, node, isRunning }) =>
          node && uid !== pod?.metadata.uid && (isRunning || !pod?.spec?.nodeName),
      )
      .map((user) => ({ ...user, claim })),
  )[0];
}

function gateOver(
  { pod, requests }: Question,
  { status, annotations }: InstalledGate,
  cluster: ClusterSnapshot,
): Placement['gate'] {
  const skipped = annotations?.[GATE_SKIPPED_SCHEDULERS]?.split(',').map((name) => name.trim());
  if (pod && skipped?.includes(schedulerOf(pod))) return 'skipped';
  // If the user may not read the gate's objects, its refusal shows that it enforces, and so does a StorageClass's "on".
  const isEvident =
    Boolean(pod && gateRefusalOf(pod)) ||
    requests.some(({ className }) => cluster.classes.get(className)?.gate === 'on');
  const enforces = status.state === 'enforcing' || (status.state === 'unknown' && isEvident);
  return enforces && !pod?.spec?.nodeName ? 'judges' : 'none';
}

export function schedulerOf(pod: PodObject | undefined): string {
  return pod?.spec?.schedulerName ?? DEFAULT_SCHEDULER;
}
