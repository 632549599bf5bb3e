// Tells the taints that a node has only for a while from those that every node of its pool has.
import type { NodeInfo, Taint } from '../../scheduling/nodes.ts';

export interface StartupToleration {
  key: string;
  operator: 'Exists';
}

const NOT_READY = 'node.kubernetes.io/not-ready';

/** A toleration needs the whole key, so these are tolerated even while no node has them. */
const STARTUP_KEYS = [
  NOT_READY,
  'node.kubernetes.io/network-unavailable',
  'node.cloudprovider.kubernetes.io/uninitialized',
  'node.cluster.x-k8s.io/uninitialized',
  'karpenter.sh/unregistered',
  'node.cilium.io/agent-not-ready',
  'cni.istio.io/not-ready',
  'ebs.csi.aws.com/agent-not-ready',
  'efs.csi.aws.com/agent-not-ready',
];
const STARTUP_PATTERN =
  /\/(uninitialized|agent-not-ready)$|^(startup|ignore)-taint\.cluster-autoscaler\.|^readiness\.k8s\.io\//;
/** These tell of the state of one node, so a new node does not inherit them. */
const STATE_PATTERN =
  /^node\.kubernetes\.io\/|ClusterAutoscaler$|^status-taint\.cluster-autoscaler\.|^karpenter\.sh\/disrupted$/;

const isStartupTaint = ({ key }: Taint): boolean => STARTUP_KEYS.includes(key) || STARTUP_PATTERN.test(key);

export function hasStartupTaint({ spec }: NodeInfo): boolean {
  return spec?.taints?.some(isStartupTaint) ?? false;
}

export function isNotReady({ spec }: NodeInfo): boolean {
  return spec?.taints?.some(({ key }) => key === NOT_READY) ?? false;
}

export function lastingTaintsOf({ spec }: NodeInfo): Taint[] {
  return spec?.taints?.filter((taint) => !isStartupTaint(taint) && !STATE_PATTERN.test(taint.key)) ?? [];
}

/**
 * The cluster autoscaler takes a Ready node to be finished, and adds another if the placeholder cannot use it yet. So a
 * placeholder tolerates the well-known start-up taints, those of the CSI drivers, and those that nodes have now.
 */
export function startupTolerations(
  nodes: readonly NodeInfo[],
  drivers: readonly string[],
): StartupToleration[] {
  const seen = nodes.flatMap(({ spec }) => spec?.taints?.filter(isStartupTaint) ?? []).map(({ key }) => key);
  const own = drivers
    .filter((name) => !name.includes('/'))
    .map((name) => `${name.toLowerCase()}/agent-not-ready`);
  return [...new Set([...STARTUP_KEYS, ...own, ...seen])].map((key) => ({ key, operator: 'Exists' }));
}
