// A hold is room that the gate sets aside for one volume, because the published numbers do not show it yet.
//
//   nominated ─► admitted ─► inProgress ─► done ─► (the numbers show it)
import type { NodeInfo } from '../../scheduling/nodes.ts';
import type { LedgerEntry } from './ledger.ts';

export type HoldState =
  /** The gate keeps the room for a pod that has yet to come. A pod of a higher priority may take it. */
  | { phase: 'nominated'; priority: number }
  /** The gate has admitted the update that gives the PVC its node, or will admit it. */
  | { phase: 'admitted'; until: number }
  /** The driver is making or deleting the volume. */
  | { phase: 'inProgress' }
  | { phase: 'done'; at: number };

export interface Hold extends LedgerEntry {
  /** The `volumeId` of the PVC. For a deletion, it is the name of the PV. */
  readonly id: string;
  readonly className: string;
  readonly node: NodeInfo;
  /** The key of each PVC by its UID. There are two while a volume populator is at work. */
  readonly claims: Map<string, string>;
  /** It is false if the volume is not expected to be made. The hold then only records what the gate has admitted. */
  readonly takesRoom: boolean;
  state: HoldState;
  /** The gate let the pod through although it did not fit, so no other pod has to wait for it. */
  isOverbooked: boolean;
  /** It began before the gate could see it, so the numbers may have shown it from the start. */
  isAdopted: boolean;
}

export type HeldVolume = Pick<Hold, 'id' | 'className' | 'node' | 'bytes' | 'claims'>;

export function newHold(volume: HeldVolume, state: HoldState, beganAt: number, takesRoom = true): Hold {
  const { id, className, node, bytes, claims } = volume;
  return {
    id,
    className,
    node,
    bytes,
    claims,
    state,
    beganAt,
    takesRoom,
    isOverbooked: false,
    isAdopted: false,
  };
}

/** Whoever asks for room. Its own holds, and the nominations of a lower priority, are not in its way. */
export interface Requester {
  priority: number;
  volumeIds: readonly string[];
}

/** Whether the hold rests only on the gate's word so far. */
export function isPromise({ state }: Hold): boolean {
  return state.phase === 'nominated' || state.phase === 'admitted';
}

export function yieldsTo({ id, state }: Hold, { priority, volumeIds }: Requester): boolean {
  return (state.phase === 'nominated' && state.priority < priority) || volumeIds.includes(id);
}
