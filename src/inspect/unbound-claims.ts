// The PVCs of the whole cluster that have no volume yet, and those among them whose volume the driver fails to create.
import { type Claim, claimKey, claimOf } from '../storage/claim.ts';
import type { WatchSpec } from '../kube/informer/watcher.ts';
import { type ClaimObject, CLAIMS, type EventObject, EVENTS } from '../kube/resources.ts';
import { byObject, describeEvent, PROVISIONING_FAILED } from './events.ts';
import type { ClusterReader } from './reader.ts';

export interface UnboundClaim extends Claim {
  /** The PVC's namespace and name. */
  key: string;
}

export interface ProvisioningFailure extends UnboundClaim {
  message: string;
}

export const UNBOUND_CLAIMS: WatchSpec<ClaimObject, UnboundClaim> = {
  resource: CLAIMS,
  project: (claim) =>
    claim.spec?.volumeName ? undefined : { ...claimOf(claim), key: claimKey(claim.metadata) },
};

export async function readProvisioningEvents(reader: ClusterReader): Promise<EventObject[]> {
  const spec = {
    resource: EVENTS,
    fields: { reason: PROVISIONING_FAILED },
    project: (event: EventObject) => event,
  };
  return (await reader.ifPossible.list(spec, 'whether a driver fails to create volumes')) ?? [];
}

/** The Events of a PVC that has been bound or deleted since no longer matter. */
export function provisioningFailuresOf(
  events: readonly EventObject[],
  claims: readonly UnboundClaim[] = [],
): ProvisioningFailure[] {
  const eventsByClaim = byObject(events);
  return claims.flatMap((claim) => {
    const last = eventsByClaim.get(claim.uid)?.at(-1);
    return last ? { ...claim, message: describeEvent(last) } : [];
  });
}
