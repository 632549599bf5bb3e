// A placeholder has the priority of its pods, so that the cluster autoscaler finds it expendable exactly if they are. But it
// must never preempt. The API server takes both settings only from a PriorityClass, so the gate makes one for each priority.
import type { WatchSpec } from '../../kube/informer/watcher.ts';
import type { OwnerReference, Resource, Stored } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';

export const PRIORITY_CLASSES: Resource = { apiVersion: 'scheduling.k8s.io/v1', plural: 'priorityclasses' };

/** Only Kubernetes' own PriorityClasses may be higher. */
const HIGHEST = 1_000_000_000;
const ADMISSION = 'admissionregistration.k8s.io/v1';

/** The webhook configuration owns the PriorityClasses, so that they go when the gate is removed. */
export const PRIORITY_CLASS_OWNER: WatchSpec<Stored, OwnerReference> = {
  resource: { apiVersion: ADMISSION, plural: 'validatingwebhookconfigurations' },
  name: GATE_NAME,
  project: ({ metadata: { name, uid } }) => ({
    apiVersion: ADMISSION,
    kind: 'ValidatingWebhookConfiguration',
    name,
    uid,
  }),
};

export function priorityFor(pods: readonly { priority: number }[]): number {
  return Math.min(HIGHEST, Math.max(...pods.map(({ priority }) => priority)));
}

export function priorityClass(value: number, owner: OwnerReference | undefined): object {
  return {
    apiVersion: PRIORITY_CLASSES.apiVersion,
    kind: 'PriorityClass',
    metadata: { name: nameOf(value), ownerReferences: owner && [owner] },
    value,
    preemptionPolicy: 'Never',
    description: 'For the placeholder pods with which the csi-capacity gate orders nodes.',
  };
}

/** The fields of a pod's spec. The API server refuses the pod if the PriorityClass says otherwise. */
export function prioritySpec(priority: number): object {
  return { priorityClassName: nameOf(priority), priority, preemptionPolicy: 'Never' };
}

function nameOf(value: number): string {
  return `csi-capacity-priority-${value < 0 ? 'minus-' : ''}${Math.abs(value)}`;
}
