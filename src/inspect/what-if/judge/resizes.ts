// Judges new requests for PVCs that exist. Volumes that draw on the same space must all fit there together.
import { groupBy } from '../../../basics/multimap.ts';
import { compareBytes, readableBytes, sum } from '../../../basics/units.ts';
import type { ClaimObject } from '../../../kube/resources.ts';
import { type GrowthRoom, roomToGrow } from '../../../scheduling/growth.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { classNameOf, requestedBytes } from '../../../storage/claim.ts';
import { poolOf } from '../../../storage/storage-class.ts';
import { sizeOf } from '../../../storage/volume.ts';
import { boundVolumeOf } from '../../explain/read/question.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { ObjectInfo } from '../../sources.ts';
import type { Resize } from '../read/scenario.ts';
import type { QuotaBook } from './quota.ts';

export interface ResizeVerdict extends Resize {
  className: string;
  /** The size of its PV, and how much that has to grow. */
  size: bigint;
  bytes: bigint;
  refusal?: { code: 'refused-by-api-server' | 'quota'; words: string } | undefined;
  /** It is undefined if nothing says how much room there is. */
  room?: GrowthRoom<ObjectInfo> | undefined;
  /** The largest size to which it can grow, if the others on the same space grow to that size too. */
  largest?: bigint;
  /** The same object for the PVCs that grow on the same space. */
  together?: {
    first: ClaimObject;
    count: number;
    shortBy: bigint;
    /** Several nodes have that space. */
    isShared: boolean;
    /** The volumes may be on another space, which has too little room. */
    isUnsure: boolean;
  };
}

/** It leaves out the PVCs whose request stays the same and has been met. */
export function judgeResizes(
  resizes: readonly Resize[],
  cluster: ClusterSnapshot,
  quotas: QuotaBook,
): ResizeVerdict[] {
  const verdicts = resizes.flatMap((resize): ResizeVerdict | [] => {
    const { stored, wanted } = resize;
    const [className, volume] = [classNameOf(stored), boundVolumeOf(stored, cluster)];
    const size = volume ? sizeOf(volume) : requestedBytes(stored);
    const bytes = requestedBytes(wanted) - size;
    if (requestedBytes(wanted) === requestedBytes(stored) && bytes <= 0n) return [];
    const room =
      volume &&
      roomToGrow(cluster.nodes.reaching(volume), cluster.offersOf(className), cluster.classes.get(className));
    return { ...resize, className, size, bytes, room, refusal: refusalOf(resize, size, cluster, quotas) };
  });

  const growing = verdicts.filter(({ room, refusal, bytes }) => room && !refusal && bytes > 0n);
  const spaceOf = ({ className, room }: ResizeVerdict): string => {
    const storageClass = cluster.classes.get(className);
    return `${storageClass ? poolOf(storageClass) : className} ${room?.object.segment ?? ''}`;
  };
  for (const group of groupBy(growing, spaceOf).values()) {
    const free = group[0].room?.bytes ?? 0n;
    // The smallest volumes grow first, until they reach the next.
    const sizes = group.map(({ size }) => ({ bytes: size })).sort((a, b) => compareBytes(a.bytes, b.bytes));
    const levels = sizes.map((_, index) => (free + sum(sizes.slice(0, index + 1))) / BigInt(index + 1));
    const [largest] = levels.sort(compareBytes);
    const [{ stored, className, room }, needed] = [group[0], sum(group)];
    const [volume, offersOn] = [boundVolumeOf(stored, cluster), cluster.offersOf(className)];
    const isShortOn = (node: NodeInfo): boolean =>
      (roomToGrow([node], offersOn, cluster.classes.get(className))?.bytes ?? needed) < needed;
    const together = {
      first: stored,
      count: group.length,
      shortBy: needed - free,
      isShared: cluster.nodes.matching(room?.object.selector).length > 1,
      isUnsure: volume !== undefined && [...cluster.nodes.reaching(volume)].some(isShortOn),
    };
    for (const verdict of group) Object.assign(verdict, { largest, together });
  }
  return verdicts;
}

function refusalOf(
  { stored, wanted }: Resize,
  size: bigint,
  cluster: ClusterSnapshot,
  quotas: QuotaBook,
): ResizeVerdict['refusal'] {
  const [className, before, after] = [classNameOf(stored), requestedBytes(stored), requestedBytes(wanted)];
  const refused = (words: string): ResizeVerdict['refusal'] => ({ code: 'refused-by-api-server', words });
  if (!stored.spec?.volumeName) return refused('its request can be changed only once it is bound');
  if (after < before && after <= size)
    return refused(`its volume has ${readableBytes(size)}, and cannot shrink`);
  if (after > before && cluster.lists.classes && !cluster.classes.get(className)?.allowsExpansion)
    return refused(`its StorageClass does not have allowVolumeExpansion: true`);
  const words =
    after > before &&
    quotas.book(stored.metadata.namespace, [{ className, bytes: after - before, claims: 0n }]);
  return words ? { code: 'quota', words } : undefined;
}
