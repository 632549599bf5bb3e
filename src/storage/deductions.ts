// The annotation that tells the next leader what was subtracted from an object's number. Its content is a stored
// format, so it must stay compatible.
import { isRecord } from '../basics/text.ts';
import { formatQuantity, parseQuantity } from '../kube/quantity.ts';

export const DEDUCTED = 'csi-capacity/deducted';

export interface Deductions {
  headroom: bigint;
  /** The UIDs of the PVCs with a reservation. It is undefined if there were too many to list. */
  claims: readonly string[] | undefined;
}

const MOST_CLAIMS = 100;

export function formatDeductions(capacity: bigint, headroom: bigint, claims: readonly string[]): string {
  return JSON.stringify({
    capacity: formatQuantity(capacity),
    headroom: formatQuantity(headroom),
    claims: claims.length <= MOST_CLAIMS ? claims : undefined,
  });
}

/**
 * Returns undefined if the annotation is malformed or was written for another capacity. Another writer may have changed
 * the capacity and left the annotation as it was.
 */
export function parseDeductions(text: string, capacity: bigint | undefined): Deductions | undefined {
  let note: unknown;
  try {
    note = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!isRecord(note) || parseQuantity(String(note.capacity)) !== capacity) return undefined;
  const headroom = parseQuantity(String(note.headroom));
  if (headroom === undefined || headroom < 0n) return undefined;
  return { headroom, claims: Array.isArray(note.claims) ? note.claims.map(String) : undefined };
}
