// Measures how far a node is from having room for a pod's PVCs.
import { groupBy } from '../../../basics/multimap.ts';
import { MAX_INT64 } from '../../../kube/quantity.ts';
import { MISSES, passes } from '../../../scheduling/claims.ts';
import { Fit } from '../../../scheduling/fit.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { overdraftOf } from '../../breakdown.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { JudgedClaim } from './claim-rules.ts';
import {
  filterForClaim,
  isTooLarge,
  type Placement,
  shortageOn,
  type Verdict,
  verdictsOn,
} from './placement.ts';

/** A limit on a volume's size comes first, because it may also apply to a node that gets more room. */
export const GAPS = ['limited-by-maximum-volume-size', 'too-small', 'no-free-volume', 'no-object'] as const;

/** What a node lacks for some of a pod's PVCs. */
export interface RoomGap {
  node: NodeInfo;
  reason: (typeof GAPS)[number];
  /** The PVCs that draw on the same space. */
  claims: readonly JudgedClaim[];
  shortBy: bigint;
  className: string;
  object: ObjectInfo | undefined;
  isDriverAbsent: boolean;
}

/** The first PVC that no node admits even alone, on the node where it comes closest. */
export function nearestMiss(placement: Placement): Verdict | undefined {
  const { claims, cluster } = placement;
  const rank = (verdict: Verdict): number => MISSES.findIndex((reason) => reason === verdict.reason);
  for (const claim of claims) {
    const filter = filterForClaim(claim, placement);
    const within = claim.within ? [...claim.within] : cluster.nodesByRoom(claim.className);
    if (!isTooLarge(claim, cluster) && within.some((node) => filter.statusOn(node).fits)) continue;
    let nearest: Verdict | undefined;
    for (const node of within.length > 0 ? within : cluster.nodes.all.slice(0, 1)) {
      const [verdict] = verdictsOn(node, { filter, cluster });
      // The nodes come in the order of their room.
      if (verdict?.best) return verdict;
      if (verdict && (!nearest || rank(verdict) < rank(nearest))) nearest = verdict;
    }
    return nearest;
  }
  return undefined;
}

/** Everything that the node lacks for the pod's PVCs. Returns undefined if no amount of room would do. */
export function gapsOn(node: NodeInfo, placement: Placement, diagnosis: Diagnosis): RoomGap[] | undefined {
  const verdicts = verdictsOn(node, placement);
  const misses = verdicts.filter(({ reason }) => !passes(reason));
  if (misses.length === 0 && (shortageOn(node, placement)?.mayOvercommit ?? true)) return [];
  const gaps: RoomGap[] = [];
  const note = (
    reason: RoomGap['reason'],
    claims: RoomGap['claims'],
    shortBy: bigint,
    className: string,
  ): void => {
    const [object] = placement.cluster.objectsOn(node, className);
    const isDriverAbsent = reason === 'no-object' && diagnosis.isDriverAbsent(className, node.name);
    const overdraft = overdraftOf(object && diagnosis.facts.breakdowns.of(object));
    gaps.push({ node, reason, claims, shortBy: shortBy + overdraft, className, object, isDriverAbsent });
  };

  for (const { claim, reason: missed, best } of misses) {
    const reason = isLimitedByDriver(best)
      ? 'limited-by-maximum-volume-size'
      : GAPS.find((each) => each === missed);
    if (!reason) return undefined;
    const isNoted = reason === 'no-object' && gaps.some(({ className }) => className === claim.className);
    if (reason !== 'too-small' && !isNoted)
      note(reason, [claim], claim.bytes - largestVolumeOf(best), claim.className);
  }
  const sized = verdicts.filter(
    ({ claim, best }) => best && !gaps.some(({ claims }) => claims.includes(claim)),
  );
  for (const group of groupBy(sized, ({ claim }) => claim.pool).values()) {
    const shortfall = shortfallOf(group, placement);
    if (shortfall) note('too-small', shortfall.claims, shortfall.shortBy, shortfall.className);
  }
  return gaps;
}

/** Adds room to one pool until its volumes fit. They all must in the end, whether or not anybody adds them up beforehand. */
function shortfallOf(
  group: readonly [Verdict, ...Verdict[]],
  { cluster }: Placement,
): Pick<RoomGap, 'claims' | 'shortBy' | 'className'> | undefined {
  const [{ node }, claims] = [group[0], group.map(({ claim }) => claim)];
  const miss = group.find(({ reason }) => !passes(reason));
  let shortfall = miss && {
    claims: [miss.claim],
    shortBy: miss.claim.bytes - largestVolumeOf(miss.best),
    className: miss.claim.className,
  };
  const enlarged = (className: string) => () =>
    cluster.objectsOn(node, className).map((object, index) => {
      const capacity = (object.capacity ?? object.maximumVolumeSize ?? 0n) + (shortfall?.shortBy ?? 0n);
      return index === 0 ? { capacity, maximumVolumeSize: MAX_INT64 } : object;
    });
  for (;;) {
    const misfit = new Fit(claims, enlarged, () => 0n).misfitOn(node);
    if (misfit?.reason !== 'no-room') return shortfall;
    const shortBy = (shortfall?.shortBy ?? 0n) + misfit.needed - misfit.free;
    shortfall = { claims: [...misfit.volumes], shortBy, className: misfit.className };
  }
}

/** A maximum below the capacity is a limit of the driver's, which stays when room is added. */
export function isLimitedByDriver(object: ObjectInfo | undefined): boolean {
  const { capacity = 0n, maximumVolumeSize = capacity } = object ?? {};
  return maximumVolumeSize < capacity;
}

/** The names of the nodes that one PVC admits. */
export function nodesAdmitting(claim: JudgedClaim, placement: Placement): string[] {
  const filter = filterForClaim(claim, placement);
  return [...(claim.within ?? placement.cluster.nodes.all)].flatMap((node) =>
    filter.statusOn(node).fits ? node.name : [],
  );
}
