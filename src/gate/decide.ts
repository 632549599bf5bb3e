// The gate's decision. It is a pure function of the pods, their PVCs, the published objects and the holds.
//
// It weighs these harms, the worst first: harm to other pods, a pod that would run without the gate and does not, a pod
// that is left with only some of its volumes, a delay, and a single volume that is sent to a full node.
import type { NodeInfo } from '../scheduling/nodes.ts';
import { needsRoom } from '../storage/arrival.ts';
import { chooseNode, hasNeighbours, type History, type Surroundings } from './choose.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { KnownClaim, KnownNode, WaitingPod } from './cluster/objects.ts';
import { Demand, type NodeMisfit, type NodeNoRoom } from './demand.ts';
import { type Hold, isPromise } from './holds/hold.ts';
import type { Holds } from './holds/holds.ts';

/** The scheduler wants to have the volume of this PVC made on this node. */
export interface Proposal {
  claim: KnownClaim;
  node: KnownNode;
  /** The pods without a node that use the PVC. The request does not say which of them is being placed. */
  pods: readonly WaitingPod[];
  history: History;
  /** Whether the pods have a place among those that may wait. */
  mayWait: boolean;
  surroundings: Surroundings;
  now: number;
  /** From 0 to 1. It spreads the nominations over a large cluster. */
  random: number;
}

export const STEP_ASIDE_REASONS = ['preempts', 'too_many_waiting'] as const;
export type StepAsideReason = (typeof STEP_ASIDE_REASONS)[number];

export interface Admission {
  verdict: 'admit';
  pods: readonly WaitingPod[];
  claims: KnownClaim[];
  /** It is set if the volumes do not fit, but waiting would do more harm. */
  stepAside?: { reason: StepAsideReason; misfit: NodeMisfit };
}

export interface Refusal {
  verdict: 'refuse';
  demand: Demand;
  /** It is undefined if the volumes fit, but the nominee suits the pods better. */
  misfit: NodeMisfit | undefined;
  nominee: NodeInfo | undefined;
}

export type Decision = { verdict: 'not-judged' } | Admission | Refusal;

/** How often the gate sends back a pod that might run where it is. The scheduler's back-off makes that 7 s in all. */
const BRIEF_REFUSALS = 3;
// A pod with one new volume waits this long for another's volume to be made, and then for the number to show it.
const MAKING_MS = 30_000;
const SHOWING_MS = 2000;

export function decide(proposal: Proposal, cluster: KnownCluster, holds: Holds): Decision {
  // Once a pod's first PVC is admitted, refusing the next would leave the pod with only some of its volumes.
  const { claim, node, pods } = proposal;
  const claims = cluster.claimsOf(pods);
  const admitted = claims.filter((each) => holds.isAdmitted(each, node));
  const hasBegun =
    admitted.length > 0 || claims.some(({ unbound, selectedNode }) => unbound && selectedNode === node.name);
  const getsHold = cluster.awaitsDecision(claim) && needsRoom(claim);
  if (getsHold ? admitted.includes(claim) : hasBegun) return { verdict: 'admit', pods, claims: admitted };

  const decideFor = (group: readonly WaitingPod[]): Decision =>
    decideDemand(new Demand(group, cluster, holds), proposal, cluster);

  // Pods that share a local volume must run on the same node, so a node with room for all of them is best.
  const together = decideFor(pods);
  if (together.verdict !== 'refuse' || pods.length === 1 || together.nominee) return together;
  // Without such a node, it is better to let one of them run than none.
  let refusal: Refusal | undefined;
  for (const pod of pods) {
    const alone = decideFor([pod]);
    if (alone.verdict !== 'refuse') return alone;
    if (!refusal?.nominee) refusal = alone;
  }
  return refusal ?? together;
}

/** Whether the pods must keep off a node with this misfit, even if no other node has room. */
export function forbids(misfit: NodeMisfit, demand: Demand, cluster: KnownCluster, now: number): boolean {
  // Where the scheduler applies its own rule, it must have seen an object that the gate has not.
  if (misfit.reason === 'no-object') return !cluster.isTracked(misfit.volume.className);
  if (misfit.reason === 'too-large' || misfit.wouldStrand) return true;
  const isFirm = (hold: Hold): boolean =>
    isPromise(hold) ||
    now < (hold.state.phase === 'done' ? hold.state.at + SHOWING_MS : hold.beganAt + MAKING_MS);
  const counts = (hold: Hold): boolean => !hold.isOverbooked && (!demand.hasOneNewVolume || isFirm(hold));
  return wouldFitWithoutHolds(misfit) && demand.hasHold(misfit.object, counts);
}

/** Whether `forbids` will soon be false for the misfit, even if nothing changes. */
export function isBrief(misfit: NodeMisfit | undefined): misfit is NodeNoRoom & { wouldStrand: false } {
  return misfit?.reason === 'no-room' && !misfit.wouldStrand;
}

/** Whether another node is worth a try, although the pods might run on this one. */
export function discourages(misfit: NodeMisfit, demand: Demand): boolean {
  return misfit.reason === 'no-room' && (!demand.hasOneNewVolume || wouldFitWithoutHolds(misfit));
}

function decideDemand(demand: Demand, proposal: Proposal, cluster: KnownCluster): Decision {
  const { claim, node, history, surroundings } = proposal;
  const { scoreOf } = surroundings;
  const volumes = demand.newVolumesOn(node, claim);
  if (volumes.length === 0) return { verdict: 'not-judged' };
  const admission: Admission = {
    verdict: 'admit',
    pods: demand.pods,
    claims: volumes.map((each) => each.claim),
  };
  const misfit = demand.misfitOn(node, volumes);
  const choose = (): NodeInfo | undefined =>
    chooseNode(demand, demand.candidates(proposal.random), history, surroundings);
  const refusal = (nominee: NodeInfo | undefined): Refusal => ({
    verdict: 'refuse',
    demand,
    misfit,
    nominee,
  });
  const stepAside = (reason: StepAsideReason, misfit: NodeMisfit): Admission => ({
    ...admission,
    stepAside: { reason, misfit },
  });

  if (!misfit) {
    // The scheduler has not scored a node that the gate nominated, and a replica may have taken it since.
    const isUnscored =
      history.sentTo === node.name && history.misses < BRIEF_REFUSALS && demand.pods.some(hasNeighbours);
    const other = isUnscored ? choose() : undefined;
    return other && scoreOf(other) > scoreOf(node) ? refusal(other) : admission;
  }

  // If the scheduler keeps choosing a node where the gate sees too little for a single PVC, the gate's number is old.
  const isEarly = history.refusals < BRIEF_REFUSALS;
  const isOutdated = misfit.reason === 'too-large' && cluster.isTracked(misfit.volume.className);
  if (isOutdated && demand.hasOneNewVolume && !isEarly) return admission;

  if (!forbids(misfit, demand, cluster, proposal.now)) {
    const nominee =
      isEarly && history.preemptions === 0 && discourages(misfit, demand) ? choose() : undefined;
    return nominee && scoreOf(nominee) >= scoreOf(node) ? refusal(nominee) : admission;
  }
  // A refusal gives the victims' room back, so the pod would evict their replacements for ever.
  if (history.preemptions > 1) return stepAside('preempts', misfit);
  const nominee = choose();
  if (nominee || proposal.mayWait) return refusal(nominee);
  // Each retry costs the scheduler several requests. But a hold soon ends, and until then its room is another pod's.
  const isHeld = misfit.reason === 'no-room' && demand.hasHold(misfit.object, (hold) => !hold.isOverbooked);
  return isHeld ? refusal(nominee) : stepAside('too_many_waiting', misfit);
}

function wouldFitWithoutHolds({ free, held, needed }: NodeNoRoom): boolean {
  return free + held >= needed;
}
