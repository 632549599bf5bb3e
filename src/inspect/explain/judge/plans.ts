// Finds the changes that would let a pod run. A plan has all that stands between the pod and one node, so a remedy never
// leads to a place where the pod could not run.
import { groupBy } from '../../../basics/multimap.ts';
import { atLeastZero, compareBytes, sum } from '../../../basics/units.ts';
import type { Exclusion } from '../../../scheduling/exclusion.ts';
import {
  admittedTo,
  blockingTaintsOf,
  CORDON,
  describeTaint,
  type NodeInfo,
} from '../../../scheduling/nodes.ts';
import { needsRoom } from '../../../storage/arrival.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { MemoByObject } from '../../memo.ts';
import { isBesideSource } from '../read/question.ts';
import { GAPS, gapsOn, type RoomGap } from './gap.ts';
import { idleBytesIn, idleVolumesFor } from './idle.ts';
import { boundsOf, type Placement, withRequests } from './placement.ts';

export interface NodePlan {
  node: NodeInfo;
  /** The rules that keep the pod off the node. Each taint is one. */
  exclusions: Exclusion[];
  gaps: RoomGap[];
}

// Only the node is remembered, because a plan names the PVCs of one pod.
const searches = new MemoByObject<NodeInfo | undefined>();

/** Returns undefined if the node will not do, whatever changes. */
export function planFor(node: NodeInfo, placement: Placement, diagnosis: Diagnosis): NodePlan | undefined {
  const gaps = gapsOn(node, placement, diagnosis);
  return gaps && { node, exclusions: exclusionsOn(node, placement), gaps };
}

function exclusionsOn(node: NodeInfo, { model, claims, filter, placer }: Placement): Exclusion[] {
  const found = filter.exclusionsOn(node);
  if (!model || found.length === 0) return found;
  const isOfSelection = ({ reason }: Exclusion): boolean =>
    reason.startsWith('node-') || reason === 'cordoned';
  // The taint of a cordon goes with the cordon.
  const taints = blockingTaintsOf(node, model.constraints.tolerations ?? [])
    .filter(({ key }) => key !== CORDON.key || !node.spec?.unschedulable)
    .map((taint): Exclusion => ({ reason: 'tainted', detail: describeTaint(taint) }));
  // A pod that may use more nodes is also spread over more of them, so it is tried again as it would then be.
  const admitted = { pod: { ...model, constraints: admittedTo(node, model.constraints) }, claims };
  const rest = model.spreads.length > 0 ? placer.simulation.filterFor(admitted).exclusionsOn(node) : found;
  return [
    ...found.filter(isOfSelection),
    ...taints,
    ...rest.filter((each) => !isOfSelection(each) && each.reason !== 'tainted'),
  ];
}

/** The plan for the node that the pod can use and that lacks the least room. That is often not the node with the most room. */
export function planByRoom(placement: Placement, diagnosis: Diagnosis): NodePlan | undefined {
  return search('room', placement, diagnosis, (nodes) =>
    leastLacking(nodes, placement, diagnosis, () => true),
  );
}

/** Like `planByRoom`, among the nodes where deleting volumes that no pod uses would make enough room. */
export function planByFreeing(placement: Placement, diagnosis: Diagnosis): NodePlan | undefined {
  const idle = needsOf(placement).map(({ className }) => idleBytesIn(className, placement));
  if (idle.every(({ size }) => size === 0)) return undefined;
  const isClosed = (gap: RoomGap): boolean =>
    gap.reason === 'too-small' && sum(idleVolumesFor(gap, placement)) >= gap.shortBy;
  return search('freeing', placement, diagnosis, (nodes) =>
    leastLacking(
      nodes.filter((node) => idle.some((byNode) => byNode.has(node))),
      placement,
      diagnosis,
      ({ gaps }) => gaps.every(isClosed),
      (node) => idle.reduce((total, byNode) => total + (byNode.get(node) ?? 0n), 0n),
    ),
  );
}

/** The plan with the fewest changes for a node that the pod is kept off. Those that have room come first. */
export function planByAdmission(placement: Placement, diagnosis: Diagnosis): NodePlan | undefined {
  return search('admission', placement, diagnosis, (nodes) => {
    const allowed = new Set(nodes);
    const withRoom = placement.excluded.toReversed().flatMap((group) => group.nodes);
    let best: { node: NodeInfo; effort: number } | undefined;
    for (const node of [...withRoom.filter((each) => allowed.has(each)), ...nodes]) {
      const found = placement.filter.exclusionsOn(node);
      if (
        found.length === 0 ||
        (best && effortOf({ node, exclusions: found.slice(0, 1), gaps: [] }, placement) >= best.effort)
      )
        continue;
      const plan = planFor(node, placement, diagnosis);
      const effort = plan ? effortOf(plan, placement) : Infinity;
      if (effort < (best?.effort ?? Infinity)) best = { node, effort };
      if (effort <= (withRoom.length > 0 ? 1 : 2)) break;
    }
    return best?.node;
  });
}

/** Whether the pod would have to give up more of a resource than any other pod could free, such as its GPU. */
export function isDrastic({ node, exclusions }: NodePlan, { model }: Placement): boolean {
  return exclusions.some(
    ({ reason, detail }) =>
      reason === 'resources' && (model?.requests[detail] ?? 0n) > (node.allocatable?.[detail] ?? 0n),
  );
}

function effortOf(plan: NodePlan, placement: Placement): number {
  return plan.exclusions.length + plan.gaps.length + (isDrastic(plan, placement) ? 100 : 0);
}

/** Many drivers can make a copy only beside its source, so those nodes are tried first. */
function search(
  name: string,
  placement: Placement,
  diagnosis: Diagnosis,
  choose: (nodes: readonly NodeInfo[]) => NodeInfo | undefined,
): NodePlan | undefined {
  const { claims, cluster, sorted } = placement;
  const copies = claims.filter(({ source }) => source?.volume);
  const node = searches.get(
    sorted,
    [name, ...copies.map(({ source }) => source?.volume?.metadata.name)].join(),
    () => {
      const bounds = boundsOf(placement);
      const { className = '' } = needsOf(placement)[0] ?? {};
      const capacityOn = (each: NodeInfo): bigint => cluster.capacityOn(each, className);
      const nodes = bounds
        ? [...bounds].sort((a, b) => compareBytes(capacityOn(b), capacityOn(a)))
        : cluster.nodesByCapacity(className);
      const isBeside = (each: NodeInfo): boolean =>
        copies.every((copy) => isBesideSource(copy, each, cluster));
      return (copies.length > 0 ? choose(nodes.filter(isBeside)) : undefined) ?? choose(nodes);
    },
  );
  return node && planFor(node, placement, diagnosis);
}

/** `mostOn` is the greatest shortfall that could be acceptable on a node. */
function leastLacking(
  nodes: readonly NodeInfo[],
  placement: Placement,
  diagnosis: Diagnosis,
  isAcceptable: (plan: NodePlan) => boolean,
  mostOn?: (node: NodeInfo) => bigint,
): NodeInfo | undefined {
  // A full plan for each of thousands of nodes would be slow, so a lower bound rules most of them out.
  const needs = needsOf(placement);
  const lacksOn = (node: NodeInfo): { bytes: bigint }[] =>
    needs.map(({ className, bytes }) => ({
      bytes: atLeastZero(bytes - placement.cluster.capacityOn(node, className)),
    }));

  let best: NodePlan | undefined;
  let bound: bigint | undefined;
  for (const node of nodes) {
    const lacks = lacksOn(node);
    // The nodes come in the order of their room for the first need.
    if (bound !== undefined && sum(lacks.slice(0, 1)) >= bound) break;
    const lack = sum(lacks);
    if ((bound !== undefined && lack >= bound) || (mostOn && lack > mostOn(node))) continue;
    if (placement.filter.exclusionsOn(node).length > 0) continue;
    const plan = planFor(node, placement, diagnosis);
    if (!plan?.gaps.length || !isAcceptable(plan) || (best && comparePlans(plan, best) >= 0)) continue;
    best = plan;
    bound = plan.gaps.every(({ reason }) => reason === 'too-small') ? shortByOf(plan) : undefined;
  }
  return best?.node;
}

/** For each pool, what the new volumes of one of its StorageClasses certainly need. */
function needsOf({ claims, cluster }: Placement): { className: string; bytes: bigint }[] {
  const sized = claims.filter((claim) => claim.basis === 'capacity' && !claim.filled && needsRoom(claim));
  return Array.from(groupBy(sized, ({ pool }) => pool).values(), (group) => {
    const [{ className }] = group;
    const own = cluster.freeVolumesOf(className).isEmpty
      ? group.filter((claim) => claim.className === className)
      : [];
    return { className, bytes: sum(own) };
  });
}

function shortByOf({ gaps }: NodePlan): bigint {
  return gaps.reduce((total, { shortBy }) => total + shortBy, 0n);
}

function comparePlans(a: NodePlan, b: NodePlan): number {
  const hardest = ({ gaps }: NodePlan): number =>
    Math.max(...gaps.map(({ reason, isDriverAbsent }) => GAPS.indexOf(reason) + Number(isDriverAbsent)));
  return hardest(a) - hardest(b) || compareBytes(shortByOf(a), shortByOf(b));
}

/**
 * Where the pod could go if its PVCs lost their selected node. It is undefined if a volume populator has begun on that
 * node, because its temporary PVC would stay there.
 */
export function afterChoosingAgain(placement: Placement): Placement | undefined {
  const { claims, requests } = placement;
  if (claims.some(({ headedFor, arrival }) => headedFor && arrival === 'populator')) return undefined;
  return withRequests(
    placement,
    requests.map((request) => ({ ...request, selectedNode: undefined })),
  );
}
