// Tells which StorageClasses draw on the same space although they name no pool.
import type { StorageClassObject } from '../kube/resources.ts';

/** It is equal for StorageClasses that ask the same of the same driver. Never print it: a parameter may be a secret. */
export function backendOf({ provisioner, parameters = {} }: StorageClassObject): string {
  const ofDriver = Object.entries(parameters).filter(([name]) => !name.startsWith('csi.storage.k8s.io/'));
  return JSON.stringify([provisioner, ofDriver.sort()]);
}
