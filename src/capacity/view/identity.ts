// The labels that mark an object as this sidecar's, and the names that it gives to objects. Both are a stored format,
// so they must stay compatible.
import { hash } from 'node:crypto';
import { slug } from '../../kube/names.ts';
import type { Pair } from './pairs.ts';

export const DRIVER_LABEL = 'csi.storage.k8s.io/drivername';
export const MANAGER_LABEL = 'csi.storage.k8s.io/managed-by';

export interface Identity {
  driverName: string;
  manager: string;
  namespace: string;
}

const MANAGER = 'external-provisioner';
const LONGEST_LABEL = 63;
const LONGEST_READABLE_PART = 120;

export function labelsOf({ driverName, manager }: Identity): Record<string, string> {
  return { [DRIVER_LABEL]: driverName, [MANAGER_LABEL]: manager };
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

function fnv1a(text: string): string {
  let sum = 0x811c9dc5;
  for (const byte of Buffer.from(text)) sum = Math.imul(sum ^ byte, 0x01000193);
  return (sum >>> 0).toString(16).padStart(8, '0');
}

/** Every writer derives the same sequence of names, so two writers cannot create two objects for one pair. */
export function objectName(
  { driverName, manager }: Identity,
  { storageClass, segment }: Pair,
  attempt: number,
): string {
  const readable = slug(['csisc', storageClass.name, ...Object.values(segment.labels)].join('-'));
  const hashed = JSON.stringify([driverName, manager, storageClass.name, segment.key, attempt]);
  const suffix = hash('sha256', hashed).slice(0, 10);
  return `${slug(readable.slice(0, LONGEST_READABLE_PART))}-${suffix}`;
}
