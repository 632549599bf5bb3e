// Whether volumes fit in the published free space: one at a time, as the scheduler checks it, and together.
import { groupBy } from '../basics/multimap.ts';

/** A volume that has yet to be made on some node. */
export interface NewVolume {
  /** The result of `poolOf` for its StorageClass. */
  pool: string;
  className: string;
  bytes: bigint;
  /** The free space of its StorageClass on that node. If it is unknown, the volume is assumed to fit. */
  free: bigint | undefined;
}

export interface Shortfall<Volume extends NewVolume> {
  /** The volumes that draw on the same space. */
  volumes: Volume[];
  needed: bigint;
  /** The volume whose StorageClass shows the most free space, which is still less than is needed. */
  roomiest: Volume;
}

/**
 * Finds volumes that do not fit together. StorageClasses of one pool can show different free space, for example
 * because of their headroom. Each must have room for its own volumes, and the roomiest must have room for all.
 */
export function shortfallOf<Volume extends NewVolume>(
  newVolumes: readonly Volume[],
): Shortfall<Volume> | undefined {
  const pools = groupBy(newVolumes, ({ pool }) => pool).values();
  const classes = groupBy(newVolumes, ({ className }) => className).values();
  for (const volumes of [...pools, ...classes]) {
    const needed = volumes.reduce((total, { bytes }) => total + bytes, 0n);
    if (volumes.some(({ free }) => free === undefined || free >= needed)) continue;
    const roomiest = volumes.reduce((a, b) => ((a.free ?? 0n) >= (b.free ?? 0n) ? a : b));
    return { volumes, needed, roomiest };
  }
  return undefined;
}
