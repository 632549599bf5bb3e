// Picks the port for the sidecar's metrics and probes.
import { createHash } from 'node:crypto';
import { SIDECAR_NAME } from './targets.ts';
import type { Workload } from './workload.ts';

const USUAL_PORT = 9810;
// These ports lie below the range of NodePorts.
const HOST_PORTS = { first: 29_000, count: 900 };

export function isOnHostNetwork({ pod }: Workload): boolean {
  return pod.get('hostNetwork').boolean === true;
}

/**
 * Returns a function that picks a port which the workload does not use. With hostNetwork, it also avoids the ports of
 * all other workloads that have hostNetwork.
 */
export function portPicker(all: Workload[]): (workload: Workload, namespace: string) => number {
  let onHost: Set<string> | undefined;
  return (workload, namespace) => {
    const isOnHost = isOnHostNetwork(workload);
    const taken = isOnHost ? (onHost ??= numbersIn(all.filter(isOnHostNetwork))) : numbersIn([workload]);
    let port = isOnHost ? hostPortOf(`${namespace}/${workload.title}`) : USUAL_PORT;
    while (taken.has(String(port))) port++;
    return port;
  };
}

/** A port may appear only in a flag or a variable, so every number in the pods' specs counts as taken. */
function numbersIn(workloads: Workload[]): Set<string> {
  return new Set(workloads.flatMap(({ pod }) => JSON.stringify(pod.data).match(/\d+/g) ?? []));
}

/** Derives the first port to try from the workload's name, because other drivers' sidecars share the node's ports. */
function hostPortOf(name: string): number {
  return HOST_PORTS.first + (createHash('sha256').update(name).digest().readUInt32BE() % HOST_PORTS.count);
}

/**
 * Two pods with the same host port cannot share a node, so an update must stop the old pod before the new one can start
 * there. This tells where the update waits for the new pod first, and which setting cures that.
 */
export function stalledUpdateOf({
  kind,
  object,
  containers,
}: Workload): { where: string; cure: string } | undefined {
  const ownPorts = containers
    .filter((container) => container.get('name').text !== SIDECAR_NAME)
    .flatMap((container) => container.get('ports').items);
  // With a host port of its own, the pod has this limit with or without the sidecar.
  if (ownPorts.length > 0) return undefined;
  if (kind === 'DaemonSet') {
    const strategy = object.get('spec', 'updateStrategy');
    const surge = strategy.get('rollingUpdate', 'maxSurge').text ?? '0';
    if (strategy.get('type').text === 'OnDelete' || parseInt(surge) === 0) return undefined;
    return {
      where: 'on every node',
      cure: 'maxSurge: 0 and maxUnavailable: 1 in spec.updateStrategy.rollingUpdate',
    };
  }
  const strategy = object.get('spec', 'strategy');
  if (kind !== 'Deployment' || strategy.get('type').text === 'Recreate') return undefined;
  const replicas = object.get('spec', 'replicas').number ?? 1;
  const unavailable = strategy.get('rollingUpdate', 'maxUnavailable').text ?? '25%';
  // Kubernetes rounds a percentage down, but lets one pod go if it may not add any.
  const mayStop = unavailable.endsWith('%') ? (parseInt(unavailable) * replicas) / 100 : Number(unavailable);
  if (mayStop >= 1 || parseInt(strategy.get('rollingUpdate', 'maxSurge').text ?? '25%') === 0)
    return undefined;
  return {
    where:
      replicas > 1
        ? `on a cluster with only ${replicas} nodes for it`
        : 'on a cluster with only one node for it',
    cure: 'maxUnavailable: 1 in spec.strategy.rollingUpdate',
  };
}
