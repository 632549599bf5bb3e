// How far a PVC's volume has come: whether it fails to be created, and whether it can grow as it is asked to.
import { atLeastZero } from '../../../basics/units.ts';
import type { EventObject, VolumeObject } from '../../../kube/resources.ts';
import { headroomIn } from '../../breakdown.ts';
import { describeEvent, PROVISIONING_FAILED, timeOf } from '../../events.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import {
  boundVolumeOf,
  type ClaimRequest,
  filledVolumeOf,
  growthOf,
  volumesPromisedTo,
} from '../read/question.ts';

export interface Progress {
  lastWarning: string | undefined;
  /** The last warning is a failure to create the volume, and nothing has succeeded since. */
  isProvisioningFailing: boolean;
  /** It is undefined if the PVC is not growing, or if no object says how much room there is. */
  expansion: Expansion | undefined;
  /** What the resizer or the kubelet says, while the expansion fails. */
  expansionFailure: string | undefined;
}

/** This is part of the JSON output. */
export interface Expansion {
  growthBytes: bigint;
  /** The node with the most room among those that can reach the volume. */
  node: string;
  roomBytes: bigint;
  /** It is zero if the expansion fits. */
  shortByBytes: bigint;
}

export function progressOf(request: ClaimRequest, cluster: ClusterSnapshot): Progress {
  const { claim, className, arrival, events = [] } = request;
  const warning = events.findLast(({ type }) => type === 'Warning');
  const volume = boundVolumeOf(claim, cluster);
  const growthBytes = volume ? growthOf(request, volume) : 0n;
  return {
    lastWarning: warning && describeEvent(warning),
    isProvisioningFailing:
      warning?.reason === PROVISIONING_FAILED &&
      arrival !== 'named' &&
      volumesPromisedTo(request, cluster).length === 0 &&
      !filledVolumeOf(claim, cluster) &&
      !isOutdated(warning, events),
    expansion: volume && growthBytes > 0n ? expansionOf(volume, className, growthBytes, cluster) : undefined,
    expansionFailure: growthBytes > 0n ? expansionFailureOf(request) : undefined,
  };
}

function expansionOf(
  volume: VolumeObject,
  className: string,
  growthBytes: bigint,
  cluster: ClusterSnapshot,
): Expansion | undefined {
  let best: Expansion | undefined;
  for (const node of cluster.nodes.reaching(volume)) {
    for (const object of cluster.objectsOn(node, className)) {
      // The headroom and `maximumVolumeSize` keep out only new volumes. The latter counts if there is no capacity.
      const roomBytes =
        (object.capacity ?? object.maximumVolumeSize ?? -1n) + headroomIn(object, cluster.classes);
      // A zero does not say how much of the headroom is left.
      if (object.capacity === 0n && roomBytes >= growthBytes) return undefined;
      if (roomBytes > (best?.roomBytes ?? -1n))
        best = {
          growthBytes,
          node: node.name,
          roomBytes,
          shortByBytes: atLeastZero(growthBytes - roomBytes),
        };
    }
  }
  return best;
}

export function isShort(expansion: Expansion | null | undefined): expansion is Expansion {
  return (expansion?.shortByBytes ?? 0n) > 0n;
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
  const condition = claim?.status?.conditions?.find(
    ({ type, status }) => type.endsWith('ResizeError') && status === 'True',
  );
  if (condition) return [condition.type, condition.message].filter(Boolean).join(': ');
  const outcome = events.findLast(({ reason = '' }) => /Resize(Failed|Required|Successful)$/.test(reason));
  if (outcome?.type === 'Warning') return describeEvent(outcome);
  return /.*(Infeasible|Failed)$/.exec(claim?.status?.allocatedResourceStatuses?.storage ?? '')?.[0];
}
