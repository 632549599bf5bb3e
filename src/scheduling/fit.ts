// This folder restates kube-scheduler's rules for nodes and volumes as pure functions. `explain` uses them to say why a
// pod is pending, and the placement gate uses them to decide where a pod's volumes fit.
//
// This file has the one function that says whether a pod's new volumes fit on a node, and if not, why.
import { groupBy } from '../basics/multimap.ts';
import { greatest, sum } from '../basics/units.ts';
import { type Arrival, needsRoom } from '../storage/arrival.ts';
import { largestVolumeOf, limitOf, type PublishedAmounts } from '../storage/capacity.ts';
import type { Allocation } from '../storage/gate-marks.ts';

/** A PVC that gets no existing PV on the node. */
export interface WantedVolume {
  className: string;
  /** The result of `poolOf` for its StorageClass. */
  pool: string;
  /** What the gate has learnt of its StorageClass. */
  allocation: Allocation | undefined;
  bytes: bigint;
  arrival: Arrival;
}

export interface NodeRoom<Offer extends PublishedAmounts> {
  /** The CSIStorageCapacity objects of the StorageClass that match the node. */
  objectsOf(className: string): readonly Offer[];
  /** The space that is spoken for, although the object's number does not show it yet. */
  heldIn?(object: Offer): bigint;
}

/** `no-object` and `too-large` break the scheduler's own rule, which looks at each PVC alone. */
export type Misfit<Wanted, Offer> =
  | { reason: 'no-object'; volume: Wanted }
  | { reason: 'too-large'; volume: Wanted; largest: bigint }
  | NoRoom<Wanted, Offer>;

export interface NoRoom<Wanted, Offer> {
  reason: 'no-room';
  /** The volumes that draw on the same space. */
  volumes: Wanted[];
  needed: bigint;
  /** Of their StorageClasses, the one that shows the most room, and its object. */
  className: string;
  object: Offer;
  /** The object's `capacity`, less what is held. */
  free: bigint;
  held: bigint;
  /**
   * Whether the pod would be left with only some of its volumes. That is not so if it has only one, or if the driver may
   * well give out more than `capacity`. The gate then prefers another node, but does not make the pod wait for room.
   */
  wouldStrand: boolean;
}

interface Choice<Wanted, Offer> {
  volume: Wanted;
  object: Offer;
  held: bigint;
  /** It is undefined if the object has only a `maximumVolumeSize`, which says nothing of a sum. */
  free: bigint | undefined;
}

export function misfitOf<Wanted extends WantedVolume, Offer extends PublishedAmounts>(
  volumes: readonly Wanted[],
  room: NodeRoom<Offer>,
): Misfit<Wanted, Offer> | undefined {
  const choices: Choice<Wanted, Offer>[] = [];
  let className: string | undefined;
  let objects: readonly Offer[] = [];
  for (const volume of volumes) {
    if (volume.className !== className) objects = room.objectsOf((className = volume.className));
    if (objects.length === 0) return { reason: 'no-object', volume };
    const choice = roomiestFor(volume, objects, room);
    if (!choice) {
      const largest = greatest(objects.map(largestVolumeOf)) ?? 0n;
      return { reason: 'too-large', volume, largest };
    }
    if (needsRoom(volume)) choices.push(choice);
  }

  // StorageClasses of one pool can show different room, for example because of their headroom. Each must have room for
  // its own volumes, and the roomiest must have room for all.
  let mild: NoRoom<Wanted, Offer> | undefined;
  for (const group of groupsOf(choices)) {
    const misfit = noRoomFor(group, choices.length);
    if (misfit?.wouldStrand) return misfit;
    mild ??= misfit;
  }
  return mild;
}

function groupsOf<Each extends { volume: WantedVolume }>(choices: Each[]): Each[][] {
  // This is the usual case, and the extender meets it for hundreds of nodes in each call.
  if (choices.every(({ volume }) => volume.className === choices[0]?.volume.className))
    return choices.length > 0 ? [choices] : [];
  const by = (key: 'pool' | 'className'): Each[][] => [
    ...groupBy(choices, ({ volume }) => volume[key]).values(),
  ];
  return [...by('pool'), ...by('className')];
}

/** Any one object that admits the volume will do, so the one with the most room counts. */
function roomiestFor<Wanted extends WantedVolume, Offer extends PublishedAmounts>(
  volume: Wanted,
  objects: readonly Offer[],
  room: NodeRoom<Offer>,
): Choice<Wanted, Offer> | undefined {
  let best: Choice<Wanted, Offer> | undefined;
  for (const object of objects) {
    if ((limitOf(object) ?? -1n) < volume.bytes) continue;
    const held = room.heldIn?.(object) ?? 0n;
    if (object.capacity === undefined) return { volume, object, held, free: undefined };
    const free = object.capacity - held;
    if (best?.free === undefined || free > best.free) best = { volume, object, held, free };
  }
  return best;
}

function noRoomFor<Wanted extends WantedVolume, Offer extends PublishedAmounts>(
  group: readonly Choice<Wanted, Offer>[],
  volumesOfPod: number,
): NoRoom<Wanted, Offer> | undefined {
  const volumes = group.map(({ volume }) => volume);
  const needed = sum(volumes);
  if (group.some(({ free }) => free === undefined || free >= needed)) return undefined;
  const {
    volume,
    object,
    held,
    free = 0n,
  } = group.reduce((a, b) => ((a.free ?? 0n) >= (b.free ?? 0n) ? a : b));
  const wouldStrand = volumesOfPod > 1 && !group.some(mayOvercommit);
  return { reason: 'no-room', volumes, needed, className: volume.className, object, free, held, wouldStrand };
}

/** A driver that offers a single volume larger than its free space does not take `capacity` as a limit. */
function mayOvercommit({ volume, object }: Choice<WantedVolume, PublishedAmounts>): boolean {
  if (volume.allocation) return volume.allocation === 'thin';
  return largestVolumeOf(object) > (object.capacity ?? 0n);
}
