// A hold is room that the gate has set aside for one volume, because the published number does not include it yet.
//
// The functions here work out when a number has come to include a volume. A publisher either says so, by naming the
// PVC in `csi-capacity/deducted`, or its number falls by the volume's size. Each byte of a fall counts for one volume.
import { atLeastZero, sum } from '../../basics/units.ts';
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { KnownCapacity } from '../cluster/objects.ts';

/**
 * - `nominated`: the gate is sending the pod to this node.
 * - `admitted`: the gate has admitted the pod's PVCs, and this one's update has not been stored yet.
 * - `selected`: the PVC names the node, so its volume is being made.
 * - `overdue`: it has named the node for so long that provisioning has probably failed. It takes no room.
 * - `bound`: the volume exists.
 * - `freed`: the volume is gone and takes no room, but a driver that lags may yet show its fall.
 */
export type Stage = 'nominated' | 'admitted' | 'selected' | 'overdue' | 'bound' | 'freed';

export interface Hold {
  readonly volumeId: string;
  readonly className: string;
  readonly node: NodeInfo;
  /** There are two while a volume populator is at work. */
  readonly claimUids: Set<string>;
  bytes: bigint;
  stage: Stage;
  /** For a promise: when it ends. */
  promisedUntil?: number;
  volumeName?: string;
  boundAt?: number;
  /** By the UID of an object: how far the number has fallen since the hold began, less what other volumes account for. */
  readonly falls: Map<string, bigint>;
  /** The UIDs of the objects whose numbers include the volume for good. */
  readonly includedIn: Set<string>;
}

/** A promise rests only on the gate's word. From `selected` on, a hold rests on the cluster's objects. */
export function isPromise({ stage }: Hold): boolean {
  return stage === 'nominated' || stage === 'admitted';
}

export function takesRoom({ stage }: Hold): boolean {
  return stage !== 'overdue' && stage !== 'freed';
}

/** The bytes to subtract from the object's number. */
export function heldBytes(object: KnownCapacity, holds: readonly Hold[]): bigint {
  const open = holds.filter((hold) => !hold.includedIn.has(object.uid) && !isDeducted(hold, object));
  let [held, explained] = [0n, 0n];
  // A driver's number can fall long before the PV appears. The hold that has seen the least has the first pick.
  for (const hold of open.sort((a, b) => Number(fallOf(a, object) - fallOf(b, object)))) {
    if (!isPromise(hold) && fallOf(hold, object) - explained >= hold.bytes) explained += hold.bytes;
    else if (takesRoom(hold)) held += hold.bytes;
  }
  return held;
}

/** Tells the holds how the driver's own number has moved, and returns how far it fell. */
export function recordFall(before: KnownCapacity, after: KnownCapacity, holds: readonly Hold[]): bigint {
  const open = holds.filter(({ includedIn }) => !includedIn.has(after.uid));
  const beforeDeductions = (object: KnownCapacity): bigint =>
    (object.capacity ?? 0n) + sum(open.filter((hold) => isDeducted(hold, object)));
  const fall = beforeDeductions(before) - beforeDeductions(after);
  for (const hold of open) hold.falls.set(after.uid, atLeastZero(fallOf(hold, after) + fall));
  return fall;
}

/** Marks the volumes that exist and that the number includes, the oldest first. Returns those proved by a fall. */
export function markIncluded(object: KnownCapacity, holds: readonly Hold[]): Hold[] {
  const made = holds.filter(
    ({ boundAt, includedIn }) => boundAt !== undefined && !includedIn.has(object.uid),
  );
  const provedByFall: Hold[] = [];
  for (const hold of made.sort((a, b) => (a.boundAt ?? 0) - (b.boundAt ?? 0))) {
    if (!isDeducted(hold, object)) {
      if (fallOf(hold, object) < hold.bytes) continue;
      spendFall(hold, object, holds);
      provedByFall.push(hold);
    }
    hold.includedIn.add(object.uid);
  }
  return provedByFall;
}

// The volume takes the earliest part of the fall that it has seen. A hold that began after that part loses nothing.
function spendFall(spender: Hold, object: KnownCapacity, holds: readonly Hold[]): void {
  const seen = fallOf(spender, object);
  for (const hold of holds) {
    const own = fallOf(hold, object);
    const left = (own > seen ? own : seen) - spender.bytes;
    hold.falls.set(object.uid, left < own ? left : own);
  }
}

function fallOf({ falls }: Hold, { uid }: KnownCapacity): bigint {
  return falls.get(uid) ?? 0n;
}

function isDeducted({ claimUids }: Hold, { deducted }: KnownCapacity): boolean {
  return deducted.some((uid) => claimUids.has(uid));
}
