// Finds the node where more room would start the pod. The node with the most room is often not one that the pod can use.
import { compareBytes } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import { MemoByObject } from '../memo.ts';
import type { ExplainContext } from './context.ts';
import { judgeTogether, type Placement, type RequestOnNode } from './placement.ts';
import { isGated, type Shortage, shortageOn } from './together.ts';
import { passes, type Verdict } from './verdict.ts';

/**
 * The gaps in the order in which they are reported. A limit on a volume's size comes first, because it may also apply
 * to a node that gets more room.
 */
const REASONS = ['limited-by-maximum-volume-size', 'too-small', 'no-free-volume', 'no-object'] as const;

/** What a node lacks that would otherwise take the pod and all of its PVCs. */
export interface RoomGap extends Shortage {
  node: NodeInfo;
  reason: (typeof REASONS)[number];
  /** The driver is known not to be registered on the node. */
  isDriverAbsent: boolean;
}

const bestNodes = new MemoByObject<NodeInfo | undefined>();

export function smallestGap(placement: Placement, context: ExplainContext): RoomGap | undefined {
  const { requestsWithRules, key, open } = placement;
  const judge = judgeTogether(requestsWithRules);
  const admitted = placement.admitted();
  const hasGate = isGated(placement, context.gate);
  const node = bestNodes.get(admitted, `${String(hasGate)} ${key}`, () => {
    let best: { gap: RoomGap; claims: RequestOnNode[] } | undefined;
    for (const candidate of requestsWithRules.find(({ rule }) => rule.within)?.rule.within ?? admitted) {
      if (!admitted.has(candidate) || open.has(candidate)) continue;
      const claims = judge(candidate);
      if (!hasGate && claims.every(({ verdict }) => passes(verdict))) continue;
      if (best && isNoBetter(claims, best.claims)) continue;
      const gap = gapOn(candidate, claims, context);
      if (gap && (!best || compareGaps(gap, best.gap) < 0)) best = { gap, claims };
    }
    return best?.gap.node;
  });
  return node && gapOn(node, judge(node), context);
}

/**
 * Whether none of the PVCs finds more room on this node than on the best one so far. This quick test saves adding up
 * the sizes for most nodes.
 */
function isNoBetter(claims: readonly RequestOnNode[], best: readonly RequestOnNode[]): boolean {
  return claims.every(({ verdict }, index) => {
    const [here, there] = [verdict.best, best[index]?.verdict.best];
    if (!here || !there) return passes(verdict) && verdict.reason === best[index]?.verdict.reason;
    const isPlainShortage = passes(verdict) || reasonOf(verdict) === 'too-small';
    return isPlainShortage && here.capacity !== undefined && here.capacity <= (there.capacity ?? -1n);
  });
}

function gapOn(
  node: NodeInfo,
  claims: RequestOnNode[],
  { cluster, related }: ExplainContext,
): RoomGap | undefined {
  const misses = claims
    .filter(({ verdict }) => !passes(verdict))
    .map((claim) => ({ ...claim, reason: reasonOf(claim.verdict) }));
  if (misses.some(({ reason }) => reason === undefined)) return undefined;
  const hardest = misses.find(({ reason }) => reason !== 'too-small');
  if (!hardest?.reason) {
    // All volumes must fit in the end, whether or not anybody adds them up beforehand.
    const shortage = shortageOn(claims, cluster);
    return shortage && { ...shortage, node, reason: 'too-small', isDriverAbsent: false };
  }
  const { request, verdict, reason } = hardest;
  const { className, bytes } = request;
  const driver = cluster.classes.get(className)?.provisioner ?? '';
  return {
    node,
    reason,
    requests: [request],
    needed: bytes,
    shortBy: bytes - (verdict.best?.maximumVolumeSize ?? 0n),
    className,
    object: verdict.best,
    isDriverAbsent: reason === 'no-object' && related.runsOn(driver, node.name) === false,
  };
}

/** Returns undefined for a miss that no amount of room would change. */
function reasonOf({ reason, best }: Verdict): RoomGap['reason'] | undefined {
  // A maximum below the capacity is a limit of the driver's, which stays when room is added.
  const { capacity = 0n, maximumVolumeSize = capacity } = best ?? {};
  return maximumVolumeSize < capacity
    ? 'limited-by-maximum-volume-size'
    : REASONS.find((each) => each === reason);
}

function compareGaps(a: RoomGap, b: RoomGap): number {
  return (
    REASONS.indexOf(a.reason) - REASONS.indexOf(b.reason) ||
    Number(a.isDriverAbsent) - Number(b.isDriverAbsent) ||
    compareBytes(a.shortBy, b.shortBy)
  );
}
