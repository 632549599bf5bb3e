// Tells whether anybody still holds a Lease.
import { timestamp } from '../basics/text.ts';
import type { LeaseObject } from '../kube/resources.ts';

export interface LeaseEnd {
  how: 'was released' | 'has expired';
  /** When it was last renewed or released. It is null if the Lease does not say. */
  since: string | null;
}

/** Returns undefined while the Lease is held. It compares the holder's clock with this machine's. */
export function endOf({ spec }: LeaseObject, now: number): LeaseEnd | undefined {
  const renewedAt = Date.parse(spec?.renewTime ?? '');
  const since = Number.isNaN(renewedAt) ? null : timestamp(renewedAt);
  if (!spec?.holderIdentity) return { how: 'was released', since };
  return now < renewedAt + (spec.leaseDurationSeconds ?? 0) * 1000
    ? undefined
    : { how: 'has expired', since };
}
