// How far a PVC's volume has come: whether it fails to be created, and whether it can grow as it is asked to.
import type { EventObject } from '../../../kube/resources.ts';
import { describeEvent, PROVISIONING_FAILED, timeOf } from '../../events.ts';
import { type Expansion, expansionOf, growthOf, resizeErrorOf } from '../../expansions.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import { boundVolumeOf, type ClaimRequest, filledVolumeOf, volumesPromisedTo } from '../read/question.ts';

export interface Progress {
  lastWarning: string | undefined;
  /** The last warning is a failure to create the volume, and nothing has succeeded since. */
  isProvisioningFailing: boolean;
  /** It is undefined if the PVC is not growing, or if no object says how much room there is. */
  expansion: Expansion | undefined;
  /** What the resizer or the kubelet says, while the expansion fails. */
  expansionFailure: string | undefined;
}

export function progressOf(request: ClaimRequest, cluster: ClusterSnapshot): Progress {
  const { claim, arrival, events = [] } = request;
  const warning = events.findLast(({ type }) => type === 'Warning');
  const volume = boundVolumeOf(claim, cluster);
  const isGrowing = claim && volume && growthOf(claim, volume) > 0n;
  return {
    lastWarning: warning && describeEvent(warning),
    isProvisioningFailing:
      warning?.reason === PROVISIONING_FAILED &&
      arrival !== 'named' &&
      volumesPromisedTo(request, cluster).length === 0 &&
      !filledVolumeOf(claim, cluster) &&
      !isOutdated(warning, events),
    expansion: isGrowing ? expansionOf(claim, volume, cluster) : undefined,
    expansionFailure: isGrowing ? expansionFailureOf(request) : undefined,
  };
}

/**
 * Whether a later Event has superseded the failure. Every retry begins with a Provisioning Event, so such an Event
 * supersedes only a failure that has happened just once.
 */
function isOutdated(failure: EventObject, events: readonly EventObject[]): boolean {
  const failures = events.filter(({ reason }) => reason === PROVISIONING_FAILED);
  const isRepeated = failures.length > 1 || (failure.series?.count ?? failure.count ?? 1) > 1;
  return events.some(
    (event) =>
      timeOf(event) > timeOf(failure) &&
      (event.reason === 'ProvisioningSucceeded' || (event.reason === 'Provisioning' && !isRepeated)),
  );
}

function expansionFailureOf({ claim, events = [] }: ClaimRequest): string | undefined {
  const error = claim && resizeErrorOf(claim);
  if (error) return error;
  const outcome = events.findLast(({ reason = '' }) => /Resize(Failed|Required|Successful)$/.test(reason));
  if (outcome?.type === 'Warning') return describeEvent(outcome);
  return /.*(Infeasible|Failed)$/.exec(claim?.status?.allocatedResourceStatuses?.storage ?? '')?.[0];
}
