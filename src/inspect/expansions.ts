// The PVCs that are asked to grow, and whether there is room for that.
import { atLeastZero, readableBytes } from '../basics/units.ts';
import { bytesOf } from '../kube/quantity.ts';
import type { ClaimObject, VolumeObject } from '../kube/resources.ts';
import { roomToGrow } from '../scheduling/growth.ts';
import { claimKey, classNameOf, isBound, requestedBytes } from '../storage/claim.ts';
import { sizeOf } from '../storage/volume.ts';
import type { ClusterSnapshot } from './snapshot.ts';

/** This is part of the JSON output. */
export interface Expansion {
  growthBytes: bigint;
  /** The node with the most room among those that can reach the volume. */
  node: string;
  roomBytes: bigint;
  /** It is zero if the expansion fits. */
  shortByBytes: bigint;
  /** The largest request that fits. */
  largestBytes: bigint;
}

export function isGrowing(claim: ClaimObject): boolean {
  return isBound(claim) && requestedBytes(claim) > (bytesOf(claim.status?.capacity?.storage) ?? Infinity);
}

/** What a bound PVC has yet to grow by. The PV gets the new size first, and the PVC's status when the node is done. */
export function growthOf(claim: ClaimObject, volume: VolumeObject): bigint {
  const reached = bytesOf(claim.status?.capacity?.storage) ?? requestedBytes(claim);
  return requestedBytes(claim) - (reached < sizeOf(volume) ? reached : sizeOf(volume));
}

/** It is undefined if the PVC is not growing, or if no object says whether there is enough room. */
export function expansionOf(
  claim: ClaimObject,
  volume: VolumeObject,
  cluster: ClusterSnapshot,
): Expansion | undefined {
  const [growthBytes, className] = [growthOf(claim, volume), classNameOf(claim)];
  if (growthBytes <= 0n) return undefined;
  const nodes = cluster.nodes.reaching(volume);
  const room = roomToGrow(nodes, cluster.offersOf(className), cluster.classes.get(className));
  if (!room || (room.isUpperBound && room.bytes >= growthBytes)) return undefined;
  return {
    growthBytes,
    node: room.node.name,
    roomBytes: room.bytes,
    shortByBytes: atLeastZero(growthBytes - room.bytes),
    largestBytes: requestedBytes(claim) - growthBytes + room.bytes,
  };
}

export function isShort(expansion: Expansion | null | undefined): expansion is Expansion {
  return (expansion?.shortByBytes ?? 0n) > 0n;
}

/**
 * The expansion of a PVC that nobody has asked about, if it certainly lacks room. Once the PV has the new size, the
 * driver may have taken the room and only wait for a pod, so then it takes a failure to count.
 */
export function stuckExpansionOf(claim: ClaimObject, cluster: ClusterSnapshot): Expansion | undefined {
  const volume = cluster.volumes.get(claim.spec?.volumeName ?? '');
  if (!volume || (sizeOf(volume) >= requestedBytes(claim) && !resizeErrorOf(claim))) return undefined;
  const expansion = expansionOf(claim, volume, cluster);
  return isShort(expansion) ? expansion : undefined;
}

export function resizeErrorOf({ status }: ClaimObject): string | undefined {
  const condition = status?.conditions?.find(
    ({ type, status: holds }) => type.endsWith('ResizeError') && holds === 'True',
  );
  return condition && [condition.type, condition.message].filter(Boolean).join(': ');
}

export function describeStuckExpansion(claim: ClaimObject, expansion: Expansion): string {
  const { node, roomBytes, largestBytes } = expansion;
  const limit =
    roomBytes > 0n
      ? `has ${readableBytes(roomBytes)} free, so it can grow to ${readableBytes(largestBytes)}`
      : 'is full';
  return `${claimKey(claim.metadata)} asks for ${readableBytes(requestedBytes(claim), 'up')}, but ${node} ${limit}.`;
}
