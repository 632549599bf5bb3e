// The labels that mark an object as this sidecar's, and the names that it gives to objects. Both are a stored format,
// so they must stay compatible.
import { hash } from 'node:crypto';
import { slug } from '../../kube/names.ts';
import { DRIVER_LABEL, driverLabelFor, MANAGER_LABEL } from '../../storage/labels.ts';
import type { Pair } from './pairs.ts';

export interface Identity {
  driverName: string;
  manager: string;
  namespace: string;
}

const LONGEST_READABLE_PART = 120;

export function labelsOf({ driverName, manager }: Identity): Record<string, string> {
  return { [DRIVER_LABEL]: driverLabelFor(driverName), [MANAGER_LABEL]: manager };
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
