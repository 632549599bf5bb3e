// The gate's decision. It is a pure function of the pods, their PVCs, the published objects and the holds.
import type { NodeInfo } from '../scheduling/nodes.ts';
import { type Shortfall, shortfallOf } from '../scheduling/room.ts';
import type { KnownCluster } from './cluster/cluster.ts';
import type { KnownClaim, WaitingPod } from './cluster/objects.ts';
import { Demand, type HeldRoom, type PlannedVolume } from './fit.ts';

/** The scheduler wants to have the volume of this PVC made on this node. */
export interface Proposal {
  claim: KnownClaim;
  node: NodeInfo;
  /** The pods without a node that use the PVC. The request does not say which of them is being placed. */
  pods: readonly WaitingPod[];
  /** How often these pods were sent to a node and came back on another. */
  misses(node: string): number;
  /** From 0 to 1. It spreads the nominations over a large cluster. */
  random: number;
}

export interface Nominee {
  node: NodeInfo;
  claims: KnownClaim[];
  misses: number;
}

export interface Refusal {
  verdict: 'refuse';
  pods: readonly WaitingPod[];
  shortfall: Shortfall<PlannedVolume>;
  nominee: Nominee | undefined;
}

export type Decision = { verdict: 'not-judged' } | { verdict: 'admit'; claims: KnownClaim[] } | Refusal;

// Like the scheduler, the gate stops looking in a large cluster once it has a good choice.
const ENOUGH_CANDIDATES = 16;

export function decide(proposal: Proposal, cluster: KnownCluster, holds: HeldRoom): Decision {
  // Once a pod's first PVC is admitted, refusing the next would leave the pod with only some of its volumes.
  const { claim, node, pods } = proposal;
  const admitted = cluster.claimsOf(pods).filter((each) => holds.isAdmitted(each, node));
  if (admitted.includes(claim)) return { verdict: 'admit', claims: admitted };

  const decideFor = (group: readonly WaitingPod[]): Decision =>
    decideDemand(new Demand(group, cluster, holds), proposal);

  // Pods that share a local volume must run on the same node, so a node with room for all of them is best.
  const together = decideFor(pods);
  if (together.verdict !== 'refuse' || pods.length === 1 || together.nominee?.misses === 0) return together;
  // Without such a node, it is better to let one of them run than none.
  let refusal: Refusal | undefined;
  for (const pod of pods) {
    const alone = decideFor([pod]);
    if (alone.verdict !== 'refuse') return alone;
    if (!refusal?.nominee) refusal = alone;
  }
  return refusal ?? together;
}

function decideDemand(demand: Demand, proposal: Proposal): Decision {
  const { claim, node } = proposal;
  const volumes = demand.newVolumesOn(node, claim);
  if (volumes.length === 0) return { verdict: 'not-judged' };
  const claims = volumes.map((volume) => volume.claim);
  const shortfall = shortfallOf(volumes);
  if (!shortfall) return { verdict: 'admit', claims };
  return { verdict: 'refuse', pods: demand.pods, shortfall, nominee: bestNode(demand, proposal) };
}

/** Of the nodes where everything fits, the one that has missed least often, and of those the one with the most room. */
function bestNode(demand: Demand, proposal: Proposal): Nominee | undefined {
  let best: (Nominee & { room: bigint }) | undefined;
  let untried = 0;
  for (const node of demand.candidates(proposal.random)) {
    if (node.name === proposal.node.name || !demand.mayUse(node)) continue;
    const volumes = demand.newVolumesOn(node);
    if (volumes.some(({ isPublished }) => !isPublished) || shortfallOf(volumes)) continue;
    const [room, misses] = [volumes[0]?.free ?? 0n, proposal.misses(node.name)];
    if (!best || (misses === best.misses ? room > best.room : misses < best.misses))
      best = { node, claims: volumes.map(({ claim }) => claim), misses, room };
    if (misses === 0 && ++untried === ENOUGH_CANDIDATES) break;
  }
  return best;
}
