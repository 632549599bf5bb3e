// Finds what is nearest to working when no node takes the pod: the node that misses by the least, and the node where more
// room would start the pod.
import { compareBytes, sum } from '../../../basics/units.ts';
import { MAX_INT64 } from '../../../kube/quantity.ts';
import type { VolumeObject } from '../../../kube/resources.ts';
import { Fit } from '../../../scheduling/fit.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { limitOf } from '../../../storage/capacity.ts';
import { volumeOf } from '../../../storage/volume.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { MemoByObject } from '../../memo.ts';
import type { ObjectInfo } from '../../sources.ts';
import { isBesideSource } from '../read/question.ts';
import { type JudgedClaim, MISSES, passes, type Verdict, verdictOn } from './claim-rules.ts';
import type { ExcludedNodes } from './constraints.ts';
import { gateShortageOf, type Placement } from './placement.ts';

/** A limit on a volume's size comes first, because it may also apply to a node that gets more room. */
const GAPS = ['limited-by-maximum-volume-size', 'too-small', 'no-free-volume', 'no-object'] as const;

/** What a node lacks that would otherwise take the pod and all of its PVCs. */
export interface RoomGap {
  node: NodeInfo;
  reason: (typeof GAPS)[number];
  /** The PVCs that draw on the same space. */
  claims: JudgedClaim[];
  shortBy: bigint;
  className: string;
  object: ObjectInfo | undefined;
  /** The PVs that take room there although their PVC is gone. */
  released: readonly VolumeObject[];
  isDriverAbsent: boolean;
}

// Only nodes are remembered, because everything else names the PVCs of one pod.
const searches = new MemoByObject<(NodeInfo | undefined)[]>();

function least<Item>(items: readonly Item[], compare: (a: Item, b: Item) => number): Item | undefined {
  return items.reduce<Item | undefined>((a, b) => (a && compare(a, b) <= 0 ? a : b), undefined);
}

/** The first PVC that no node admits even alone, on the node where it comes closest. */
export function nearestMiss({ claims, cluster: { nodes } }: Placement): Verdict | undefined {
  const limit = ({ best }: Verdict): bigint => (best && limitOf(best)) ?? -1n;
  const rank = (verdict: Verdict): number => MISSES.findIndex((reason) => reason === verdict.reason);
  return claims.flatMap((claim) => {
    const [node] = searches.get(nodes, claim.key, () => {
      const within = [...(claim.within ?? nodes.all)];
      const verdicts = (within.length > 0 ? within : nodes.all.slice(0, 1)).map((each) =>
        verdictOn(each, claim),
      );
      if (verdicts.some(passes)) return [];
      return [least(verdicts, (a, b) => compareBytes(limit(b), limit(a)) || rank(a) - rank(b))?.node];
    });
    return node ? verdictOn(node, claim) : [];
  })[0];
}

/** Of the nodes that the gate refuses, the one that lacks the least. */
export function nearestRefused(refused: ExcludedNodes, placement: Placement): NodeInfo | undefined {
  return searches.get(refused, '', () => {
    const all = Array.from(refused.nodes(), (node) => {
      const { needed = 0n, free = 0n } = gateShortageOf(placement.on(node), placement.cluster) ?? {};
      return { node, shortBy: needed - free };
    });
    return [least(all, (a, b) => compareBytes(a.shortBy, b.shortBy))?.node];
  })[0];
}

interface SmallestGaps {
  nearest?: RoomGap;
  /** The smallest one that deleting Released PVs would close. */
  freeable?: RoomGap;
}

/**
 * The smallest gap on a node that the pod can use, which is often not the node with the most room. The nodes beside the
 * sources of its copies come first.
 */
export function smallestGaps(placement: Placement, diagnosis: Diagnosis): SmallestGaps {
  const copies = placement.claims.filter(({ source }) => source?.volume);
  const beside = smallestGapsBeside(copies, placement, diagnosis);
  return beside.nearest ? beside : smallestGapsBeside([], placement, diagnosis);
}

function smallestGapsBeside(copies: JudgedClaim[], placement: Placement, diagnosis: Diagnosis): SmallestGaps {
  const { claims, key, open, cluster } = placement;
  const admitted = placement.admitted();
  const [nearest, freeable] = searches
    .get(admitted, [key, ...copies.map(({ source }) => source?.volume?.metadata.name)].join(), () => {
      let best: { gap: RoomGap; verdicts: Verdict[] } | undefined;
      const closable: RoomGap[] = [];
      const mayHaveReleased = claims.some(({ className }) => cluster.releasedOf(className).size > 0);
      for (const node of claims.find(({ within }) => within)?.within ?? admitted) {
        if (!admitted.has(node) || open.has(node)) continue;
        if (!copies.every((copy) => isBesideSource(copy, node, cluster))) continue;
        const verdicts = placement.on(node);
        const hasReleased =
          mayHaveReleased && verdicts.some((each) => cluster.releasedIn(each.best).length > 0);
        if (best && !hasReleased && isNoBetter(verdicts, best.verdicts)) continue;
        const gap = gapOn(node, placement, diagnosis);
        if (gap && (!best || compareGaps(gap, best.gap) < 0)) best = { gap, verdicts };
        if (gap?.reason === 'too-small' && sum(gap.released.map(volumeOf)) >= gap.shortBy) closable.push(gap);
      }
      return [best?.gap.node, least(closable, compareGaps)?.node];
    })
    .map((node) => node && gapOn(node, placement, diagnosis));
  return { nearest, freeable };
}

/** Whether no PVC finds more room here than on the best node so far. This saves adding up the sizes for most nodes. */
function isNoBetter(here: readonly Verdict[], there: readonly Verdict[]): boolean {
  return here.every((verdict, index) => {
    const [object, other] = [verdict.best, there[index]?.best];
    if (!object || !other) return passes(verdict) && verdict.reason === there[index]?.reason;
    const isPlainShortage = passes(verdict) || gapOf(verdict) === 'too-small';
    return isPlainShortage && object.capacity !== undefined && object.capacity <= (other.capacity ?? -1n);
  });
}

function gapOn(node: NodeInfo, placement: Placement, diagnosis: Diagnosis): RoomGap | undefined {
  const { cluster, gate } = placement;
  const verdicts = placement.on(node);
  const misses = verdicts.filter((verdict) => !passes(verdict));
  if (misses.length === 0 && !(gate === 'judges' && gateShortageOf(verdicts, cluster))) return undefined;
  if (misses.some((miss) => !gapOf(miss))) return undefined;
  const gap = (
    reason: RoomGap['reason'],
    claims: JudgedClaim[],
    shortBy: bigint,
    className: string,
  ): RoomGap => {
    const [object] = cluster.objectsOn(node, className);
    const released = cluster.releasedIn(object);
    const isDriverAbsent = reason === 'no-object' && diagnosis.isDriverAbsent(className, node.name);
    return { node, reason, claims, shortBy, className, object, released, isDriverAbsent };
  };

  const hardest = misses.find((miss) => gapOf(miss) !== 'too-small');
  if (!hardest) {
    // All volumes must fit in the end, whether or not anybody adds them up beforehand. So the sum is taken as if each
    // PVC had been admitted alone.
    const volumes = verdicts.filter(({ best }) => best).map(({ claim }) => claim);
    const misfit = new Fit(
      volumes,
      (name) => () =>
        cluster
          .objectsOn(node, name)
          .map((object, index) =>
            index === 0
              ? { capacity: object.capacity ?? object.maximumVolumeSize ?? 0n, maximumVolumeSize: MAX_INT64 }
              : object,
          ),
      () => 0n,
    ).misfitOn(node);
    if (misfit?.reason === 'no-room')
      return gap('too-small', [...misfit.volumes], misfit.needed - misfit.free, misfit.className);
  }
  const miss = hardest ?? misses[0];
  const reason = miss && gapOf(miss);
  if (!reason) return undefined;
  return gap(
    reason,
    [miss.claim],
    miss.claim.bytes - ((miss.best && limitOf(miss.best)) ?? 0n),
    miss.claim.className,
  );
}

/** Returns undefined for a miss that no amount of room would change. */
function gapOf({ reason, best }: Verdict): RoomGap['reason'] | undefined {
  return isLimitedByDriver(best) ? 'limited-by-maximum-volume-size' : GAPS.find((each) => each === reason);
}

/** A maximum below the capacity is a limit of the driver's, which stays when room is added. */
export function isLimitedByDriver(object: ObjectInfo | undefined): boolean {
  const { capacity = 0n, maximumVolumeSize = capacity } = object ?? {};
  return maximumVolumeSize < capacity;
}

function compareGaps(a: RoomGap, b: RoomGap): number {
  return (
    GAPS.indexOf(a.reason) - GAPS.indexOf(b.reason) ||
    Number(a.isDriverAbsent) - Number(b.isDriverAbsent) ||
    compareBytes(a.shortBy, b.shortBy)
  );
}

/** The names of the nodes that one PVC admits. */
export function nodesAdmitting(claim: JudgedClaim, { cluster: { nodes } }: Placement): string[] {
  return searches
    .get(nodes, `admitting ${claim.key}`, () =>
      [...(claim.within ?? nodes.all)].filter((node) => passes(claim.judge(node, []))),
    )
    .flatMap((node) => node?.name ?? []);
}
