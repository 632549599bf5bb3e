// A bound PVC whose PV only some nodes can reach ties its pod to those nodes. Room anywhere else is then of no use.
import { listedNodes } from '../../prose.ts';
import type { ClusterSnapshot } from '../cluster.ts';
import { type Placement, reachableNodes } from '../placement.ts';
import { nameOf } from './cause.ts';

export const HOW_TO_MOVE =
  'To run the pod on another node, it needs a new PVC there, and the data does not move by itself.';

/** Returns a clause such as "the volume of PVC data ties the pod to node a", or undefined if nothing ties the pod. */
export function describeTie(
  { requestsWithRules }: Placement,
  { nodes }: ClusterSnapshot,
): string | undefined {
  const [tightest] = requestsWithRules
    .flatMap(({ request, rule }) =>
      rule.basis === 'bound' && rule.isLocal ? { request, nodes: reachableNodes(rule, nodes) } : [],
    )
    .sort((a, b) => a.nodes.length - b.nodes.length);
  if (!tightest || tightest.nodes.length === 0) return undefined;
  return `the volume of ${nameOf(tightest.request)} ties the pod to ${listedNodes(tightest.nodes)}`;
}
