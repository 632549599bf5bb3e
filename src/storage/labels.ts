// The labels that say which driver and which publisher a CSIStorageCapacity object belongs to. They are a stored
// format, so they must stay compatible.
import { isLabel, slug } from '../kube/names.ts';

export const DRIVER_LABEL = 'csi.storage.k8s.io/drivername';
export const MANAGER_LABEL = 'csi.storage.k8s.io/managed-by';

const MANAGER = 'external-provisioner';
const LONGEST_LABEL = 63;

/** The manager of the objects for declared sizes. csi-provisioner would delete them if they had its name. */
export const SIZES_MANAGER = 'csi-capacity';

/** A provisioner that is no CSI driver may have a name that no label can hold, such as `rancher.io/local-path`. */
export function driverLabelFor(provisioner: string): string {
  if (isLabel(DRIVER_LABEL, provisioner)) return provisioner;
  const suffix = `-${fnv1a(provisioner)}`;
  return slug(provisioner).slice(0, LONGEST_LABEL - suffix.length) + suffix;
}

/**
 * Returns the same value as csi-provisioner, also when it has to be shortened, so that each program adopts the other's
 * objects.
 */
export function managerName(nodeName?: string): string {
  const full = nodeName === undefined ? MANAGER : `${MANAGER}-${nodeName}`;
  if (nodeName === undefined || full.length <= LONGEST_LABEL) return full;
  const suffix = `-${fnv1a(MANAGER)}-${nodeName}`;
  const room = LONGEST_LABEL - suffix.length;
  return room > 0 ? MANAGER.slice(0, room) + suffix : `${MANAGER}-${fnv1a(full)}`;
}

/** csi-provisioner, in the same pod as a sidecar, holds the Lease with the driver's plain name. */
export function leaseNameOf(driverName: string): string {
  return `${slug(driverName)}-capacity`;
}

function fnv1a(text: string): string {
  let sum = 0x811c9dc5;
  for (const byte of Buffer.from(text)) sum = Math.imul(sum ^ byte, 0x01000193);
  return (sum >>> 0).toString(16).padStart(8, '0');
}
