// What operators and `explain` see of the nodes that the gate orders from an autoscaler.
import { parseDuration } from '../basics/duration.ts';
import { isLabel } from '../kube/names.ts';
import { parseQuantity } from '../kube/quantity.ts';

export const AUTOSCALERS = ['cluster-autoscaler', 'karpenter'] as const;
export type AutoscalerName = (typeof AUTOSCALERS)[number];

/** An annotation on a StorageClass: the room on a new node of each node pool, as in `pool-a=900Gi,pool-b=3Ti`. */
export const NEW_NODE_CAPACITY = 'csi-capacity/new-node-capacity';

/** The reasons of the Events that the gate records on a waiting pod. */
export const ORDER_REASONS = {
  ordered: 'NodeOrdered',
  notOrdered: 'NodeNotOrdered',
  notAdded: 'NodeNotAdded',
  didNotHelp: 'NodeDidNotHelp',
} as const;

export function isOrderEvent({ reason }: { reason?: string }): boolean {
  return Object.values(ORDER_REASONS).some((each) => each === reason);
}

/** Returns the size by node pool. If any part of the text is invalid, it returns undefined. */
export function parseNewNodeCapacity(text: string): Map<string, bigint> | undefined {
  const sizes = new Map<string, bigint>();
  for (const entry of text.split(',').filter((each) => each.trim() !== '')) {
    const [pool = '', size = '', ...rest] = entry.split('=').map((part) => part.trim());
    const bytes = parseQuantity(size) ?? -1n;
    if (pool === '' || !isLabel('pool', pool) || bytes < 0n || rest.length > 0 || sizes.has(pool))
      return undefined;
    sizes.set(pool, bytes);
  }
  return sizes;
}

/** It is undefined if the text is valid. */
export function newNodeCapacityProblem(text = ''): string | undefined {
  if (parseNewNodeCapacity(text)) return undefined;
  return `${NEW_NODE_CAPACITY} is ${JSON.stringify(text.slice(0, 200))}, so it is ignored; use one size for each node pool, such as "pool-a=900Gi,pool-b=3Ti"`;
}

const SCALE_UP_DELAY = 'cluster-autoscaler.kubernetes.io/pod-scale-up-delay';
const PROVISIONING_REQUESTS = [
  'autoscaling.x-k8s.io/consume-provisioning-request',
  'cluster-autoscaler.kubernetes.io/consume-provisioning-request',
];

/** How old a pod must be before the cluster autoscaler acts for it. It never does if a ProvisioningRequest brings the nodes. */
export function scaleUpDelayMsOf(podAnnotations: Readonly<Record<string, string>> = {}): number {
  if (PROVISIONING_REQUESTS.some((key) => key in podAnnotations)) return Infinity;
  return parseDuration(podAnnotations[SCALE_UP_DELAY] ?? '') ?? 0;
}
