// Applies the rules for all of a pod's PVCs to the nodes, then the pod's own constraints, and then the gate's rule.
import { toJson } from '../../../basics/text.ts';
import { compareBytes, counted, sum } from '../../../basics/units.ts';
import type { PodObject } from '../../../kube/resources.ts';
import { Fit, type NoRoom } from '../../../scheduling/fit.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { claimKey } from '../../../storage/claim.ts';
import {
  GATE_ALLOCATIONS,
  GATE_SKIPPED_SCHEDULERS,
  gateRefusalOf,
  parseAllocations,
} from '../../../storage/gate-marks.ts';
import { DEFAULT_SCHEDULER, type InstalledGate } from '../../gate-status.ts';
import { Memo, MemoByObject } from '../../memo.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { OtherPod, Neighbours, VolumeLimit } from '../read/neighbours.ts';
import { boundVolumeOf, type ClaimRequest, type Question } from '../read/question.ts';
import { type JudgedClaim, judgeClaim, passes, type Verdict, verdictOn } from './claim-rules.ts';
import { type NodeExclusion, type FilteredNodes, NodeFilter, without } from './constraints.ts';

export interface Placement extends Question, FilteredNodes {
  cluster: ClusterSnapshot;
  claims: JudgedClaim[];
  /** It is the same for questions whose PVCs get the same verdicts on every node. */
  key: string;
  /** Whether a placement gate has a say. It is `skipped` if the gate leaves the pod's scheduler alone. */
  gate: 'judges' | 'skipped' | 'none';
  /** The nodes that every PVC admits. Each of them is either open to the pod or excluded. */
  withRoom: ReadonlySet<NodeInfo>;
  /** The other pod that has exclusive use of one of the PVCs. */
  holder?: OtherPod & { claim: JudgedClaim };
  /** The nodes that the pod's own constraints admit, whatever its PVCs need. */
  admitted(): ReadonlySet<NodeInfo>;
  /** The verdict on each PVC. */
  on(node: NodeInfo): Verdict[];
  /** Where the pod could go if it had these PVCs instead. */
  with(requests: ClaimRequest[]): Placement;
}

export type Shortage = NoRoom<JudgedClaim, ObjectInfo>;

/** A node's volumes are counted only if there are no more nodes than this to choose from. */
const FEW_NODES = 20;

/** Pods with equal PVCs and constraints share their sets of nodes, and so whatever is worked out from those. */
export function placerFor(
  cluster: ClusterSnapshot,
  installed: InstalledGate,
): (question: Question) => Placement {
  const { nodes } = cluster;
  const allocations = parseAllocations(installed.annotations?.[GATE_ALLOCATIONS]);
  const everyNode = new NodeFilter(nodes.everyNode, nodes);
  const filters = new Memo<NodeFilter>();
  const gated = new MemoByObject<FilteredNodes>();
  return function place(question: Question): Placement {
    const gate = gateOver(question, installed, cluster);
    const claims = question.requests.map((request) =>
      judgeClaim(request, cluster, gate === 'judges', allocations),
    );
    const key = toJson([gate, ...claims.map((claim) => claim.key)]);
    const on = judgeTogether(claims);
    const filter = filters.get(key, () => {
      const candidates = [...(claims.find(({ within }) => within)?.within ?? nodes.all)];
      return new NodeFilter(new Set(candidates.filter((node) => on(node).every(passes))), nodes);
    });
    const spec = question.pod?.spec;
    // The scheduler has no more say over a pod that has a node.
    const scheduled = spec && !spec.nodeName ? filter.filter(spec) : { open: filter.nodes, excluded: [] };
    const refusalOn = (node: NodeInfo): NodeExclusion | undefined =>
      gateShortageOf(on(node), cluster) && { reason: 'refused-by-gate', detail: '' };
    return {
      ...question,
      ...(gate === 'judges' && claims.length > 1
        ? gated.get(scheduled, '', () => without(scheduled, refusalOn))
        : scheduled),
      cluster,
      claims,
      key,
      gate,
      withRoom: filter.nodes,
      admitted: () => (spec ? everyNode.filter(spec).open : everyNode.nodes),
      on,
      with: (requests) => place({ ...question, requests }),
    };
  };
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

/** The scheduler gives free PVs to the smallest PVC first. */
function judgeTogether(claims: readonly JudgedClaim[]): Placement['on'] {
  const bySize = claims.toSorted((a, b) => compareBytes(a.bytes, b.bytes));
  return (node) => {
    const taken: string[] = [];
    return bySize.map((claim) => {
      const verdict = verdictOn(node, claim, taken);
      if (verdict.volume) taken.push(verdict.volume);
      return verdict;
    });
  };
}

/** Adds up the new volumes that each have room on one node. */
export function shortageOf(verdicts: readonly Verdict[], cluster: ClusterSnapshot): Shortage | undefined {
  const [first] = verdicts;
  const volumes = verdicts.filter(({ reason }) => reason === 'has-room').map(({ claim }) => claim);
  // Most nodes have plenty of room, and need no closer look.
  const total = sum(volumes);
  if (verdicts.every(({ best }) => (best?.capacity ?? total) >= total)) return undefined;
  const misfit =
    first &&
    new Fit(
      volumes,
      (name) => (node) => cluster.objectsOn(node, name),
      () => 0n,
    ).misfitOn(first.node);
  return misfit?.reason === 'no-room' ? misfit : undefined;
}

/** The shortage for which an enforcing gate keeps the pod off the node. */
export function gateShortageOf(verdicts: readonly Verdict[], cluster: ClusterSnapshot): Shortage | undefined {
  const shortage = shortageOf(
    verdicts.filter(({ claim }) => claim.isForGate),
    cluster,
  );
  return shortage?.wouldStrand ? shortage : undefined;
}

/** The nodes on which it is worth counting the volumes that other pods use. */
export function nodesToCount({ pod, claims, open }: Placement): NodeInfo[] {
  return pod && !pod.spec?.nodeName && claims.length > 0 && open.size <= FEW_NODES ? [...open] : [];
}

/** Adds what other pods do to this one: they hold its PVC, or leave a node too few volumes. */
export function withNeighbours(placement: Placement, { users, volumeLimits }: Neighbours): Placement {
  const { pod, claims, cluster } = placement;
  if (!pod) return placement;
  const [holder] = claims.flatMap((claim) =>
    (users.get(claimKey(claim.claim?.metadata ?? {})) ?? [])
      // If both pods already have a node, the kubelet lets one of them run, so the other counts only if it is running.
      .filter(({ name, isRunning }) => name !== pod.metadata.name && (isRunning || !pod.spec?.nodeName))
      .map((user) => ({ ...user, claim })),
  );
  if (nodesToCount(placement).length === 0) return { ...placement, holder };

  const exceeded = ({ driver, limit, inUse }: VolumeLimit): NodeExclusion[] => {
    const added = claims.filter(({ claim, className }) => {
      const csi = boundVolumeOf(claim, cluster)?.spec?.csi;
      return (
        (csi?.driver ?? cluster.classes.get(className)?.provisioner) === driver &&
        !inUse.has(csi?.volumeHandle ?? '')
      );
    }).length;
    const detail = `${counted(limit, 'volume')} of ${driver}, with ${inUse.size} in use`;
    return added > 0 && inUse.size + added > limit ? [{ reason: 'volume-limit', detail }] : [];
  };
  return {
    ...placement,
    holder,
    ...without(placement, ({ name }) => volumeLimits.get(name)?.flatMap(exceeded)[0]),
  };
}
