// The reasons, other than the place and the size of its volumes, for which kube-scheduler keeps a pod off a node.

/** They are in the order in which the filter applies them. */
export const EXCLUSIONS = [
  'node-selector',
  'node-affinity',
  'cordoned',
  'tainted',
  'resources',
  'host-port',
  'pod-affinity',
  'pod-anti-affinity',
  'anti-affinity-of-others',
  'topology-spread',
  'volume-limit',
  'claim-in-use',
] as const;

export interface Exclusion {
  reason: (typeof EXCLUSIONS)[number];
  /** The selector, the taint, the resource, the port or the limit, as text. */
  detail: string;
}
