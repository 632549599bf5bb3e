// Who is to own the published objects.
import type { OwnerReference } from '../kube/resources.ts';

export type Ownership =
  | { state: 'owned'; owner: OwnerReference }
  /** No owner is wanted, or none is certain: existing owners stay, and a new object gets none. */
  | { state: 'open' }
  /** The chain ends early. The former owner is on its way out, and would take its objects along. */
  | { state: 'orphaned'; formerUid: string | undefined }
  /** The pod or the node is going, and the objects with it: nothing is created. */
  | { state: 'ending' };

export const OPEN: Ownership = { state: 'open' };
export const ENDING: Ownership = { state: 'ending' };

export type OwnerLookup =
  | { state: 'owned'; owner: OwnerReference }
  /** `problem` names the object, the cause and the remedy. */
  | { state: 'orphaned' | 'missing' | 'terminating'; problem: string };

export function ownedBy({ apiVersion, kind, name, uid }: OwnerReference): OwnerLookup {
  return { state: 'owned', owner: { apiVersion, kind, name, uid, controller: true } };
}
