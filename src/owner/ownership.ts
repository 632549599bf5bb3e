// The states that say which owner reference the published objects should have.
import type { OwnerReference } from '../kube/resources.ts';

export type Ownership =
  | { state: 'owned'; owner: OwnerReference }
  /** No owner is wanted, or none is confirmed. Existing objects keep their owners, and a new object gets none. */
  | { state: 'open' }
  /** The chain ends early. The former owner is being deleted, and its objects would be deleted with it. */
  | { state: 'orphaned'; formerUid: string | undefined }
  /** The pod or the Node is being deleted, and the objects with it, so no object is created. */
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
