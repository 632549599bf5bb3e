// Says whether a pod's new volumes fit on a node together, and if not, why. kube-scheduler itself never adds them up.
import { groupBy } from '../basics/multimap.ts';
import { greatest, sum } from '../basics/units.ts';
import { type Arrival, needsRoom } from '../storage/arrival.ts';
import { largestVolumeOf, limitOf, type PublishedAmounts } from '../storage/capacity.ts';
import type { Allocation } from '../storage/gate-marks.ts';
import type { NodeInfo } from './nodes.ts';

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

/** `no-object` and `too-large` break the scheduler's own rule, which looks at each PVC alone. */
export type Misfit<Wanted, Offer> =
  | { reason: 'no-object'; volume: Wanted }
  | { reason: 'too-large'; volume: Wanted; largest: bigint }
  | NoRoom<Wanted, Offer>;

export interface NoRoom<Wanted, Offer> {
  reason: 'no-room';
  /** The volumes that draw on the same space. */
  volumes: readonly Wanted[];
  needed: bigint;
  /** Of their StorageClasses, the one that shows the most room, and its object. */
  className: string;
  object: Offer;
  /** The object's `capacity`, less what is held. */
  free: bigint;
  held: bigint;
  /** The driver may well give out more than `capacity`. */
  mayOvercommit: boolean;
  /**
   * Whether the pod would be left with only some of its volumes. That is not so if it has only one, or if the driver may
   * overcommit. The gate then prefers another node, but does not make the pod wait for room.
   */
  wouldStrand: boolean;
}

interface Member<Wanted, Offer> {
  volume: Wanted;
  offersOn: (node: NodeInfo) => readonly Offer[];
}

/** Volumes that draw on the same space. */
interface Group<Wanted, Offer> {
  members: readonly Member<Wanted, Offer>[];
  volumes: readonly Wanted[];
  needed: bigint;
}

/** It is made once for some volumes, and then tried on thousands of nodes, so it allocates nothing where they fit. */
export class Fit<Wanted extends WantedVolume, Offer extends PublishedAmounts> {
  private readonly members: Member<Wanted, Offer>[];
  private readonly groups: Group<Wanted, Offer>[];
  private readonly hasSeveral: boolean;

  constructor(
    readonly volumes: readonly Wanted[],
    offersOf: (className: string) => (node: NodeInfo) => readonly Offer[],
    private readonly heldIn: (object: Offer) => bigint,
  ) {
    this.members = volumes.map((volume) => ({ volume, offersOn: offersOf(volume.className) }));
    const sized = this.members.filter(({ volume }) => needsRoom(volume));
    this.hasSeveral = sized.length > 1;
    // StorageClasses of one pool can show different room, for example because of their headroom. Each must have room for
    // its own volumes, and the roomiest must have room for all.
    this.groups = [...groupBy(sized, ({ volume }) => volume.pool).values()]
      .flatMap((pool) => {
        const classes = groupBy(pool, ({ volume }) => volume.className);
        return classes.size > 1 ? [pool, ...classes.values()] : [pool];
      })
      .map((members) => {
        const own = members.map(({ volume }) => volume);
        return { members, volumes: own, needed: sum(own) };
      });
  }

  misfitOn(node: NodeInfo): Misfit<Wanted, Offer> | undefined {
    for (const { volume, offersOn } of this.members) {
      const objects = offersOn(node);
      if (objects.length === 0) return { reason: 'no-object', volume };
      if (!objects.some((object) => admits(object, volume)))
        return { reason: 'too-large', volume, largest: greatest(objects.map(largestVolumeOf)) ?? 0n };
    }
    let mild: NoRoom<Wanted, Offer> | undefined;
    for (const group of this.groups) {
      const misfit = this.noRoomFor(group, node);
      if (misfit && !misfit.mayOvercommit) return misfit;
      mild ??= misfit;
    }
    return mild;
  }

  /** Any one object that admits a volume will do, so the one with the most room counts. */
  private noRoomFor(
    { members, volumes, needed }: Group<Wanted, Offer>,
    node: NodeInfo,
  ): NoRoom<Wanted, Offer> | undefined {
    let best: Offer | undefined;
    let [className, free, held, mayOvercommit] = ['', 0n, 0n, false];
    for (const { volume, offersOn } of members) {
      for (const object of offersOn(node)) {
        if (!admits(object, volume)) continue;
        // A `maximumVolumeSize` alone says nothing of a sum.
        if (object.capacity === undefined) return undefined;
        const heldHere = this.heldIn(object);
        const freeHere = heldHere === 0n ? object.capacity : object.capacity - heldHere;
        if (freeHere >= needed) return undefined;
        mayOvercommit ||= overcommits(object, volume);
        if (best && freeHere <= free) continue;
        best = object;
        className = volume.className;
        free = freeHere;
        held = heldHere;
      }
    }
    const wouldStrand = this.hasSeveral && !mayOvercommit;
    return (
      best && {
        reason: 'no-room',
        volumes,
        needed,
        className,
        object: best,
        free,
        held,
        mayOvercommit,
        wouldStrand,
      }
    );
  }
}

function admits(object: PublishedAmounts, { bytes }: WantedVolume): boolean {
  return (limitOf(object) ?? -1n) >= bytes;
}

/** A driver that offers a single volume larger than its free space does not take `capacity` as a limit. */
function overcommits(object: PublishedAmounts, { allocation }: WantedVolume): boolean {
  return allocation ? allocation === 'thin' : largestVolumeOf(object) > (object.capacity ?? 0n);
}
