// Describes the Events that a sidecar records on a StorageClass. The subcommands read them to learn that a driver is
// failing.
import type { EventObject } from '../kube/resources.ts';

/** The Events of a cluster-scoped object belong in this namespace. */
export const EVENT_NAMESPACE = 'default';

export const REASONS = {
  failing: 'DriverFailing',
  recovered: 'DriverRecovered',
  badAnnotation: 'InvalidAnnotation',
} as const;

/** A `DriverFailing` Event has this label until the failure ends. */
export const ONGOING_LABEL = 'csi-capacity/ongoing';

/** How often a sidecar renews the Event's `lastTimestamp` while the failure lasts. */
export const RENEWAL_MS = 5 * 60_000;

/** An Event that has missed its renewals was left behind by a sidecar that is gone. */
export function isOngoing({ metadata, lastTimestamp = '' }: EventObject, now: number): boolean {
  return metadata.labels?.[ONGOING_LABEL] === 'true' && now - Date.parse(lastTimestamp) < 3 * RENEWAL_MS;
}

/** When it last happened. The old and the new Events API keep that in different fields. */
export function timeOf({ series, lastTimestamp, eventTime, metadata }: EventObject): number {
  return Date.parse(
    series?.lastObservedTime ?? lastTimestamp ?? eventTime ?? metadata.creationTimestamp ?? '',
  );
}

/** The reason of the Event that a provisioner records on a PVC when an attempt fails. */
export const PROVISIONING_FAILED = 'ProvisioningFailed';
