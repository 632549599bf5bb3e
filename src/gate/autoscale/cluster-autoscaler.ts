// The cluster autoscaler imagines a new node by copying an old one and giving the copy another host name. So a placeholder
// asks for a host name that no node of the pool has.
import { groupBy } from '../../basics/multimap.ts';
import type { Term } from '../../kube/selectors.ts';
import { HOSTNAME } from '../../scheduling/nodes.ts';
import type { Autoscaler } from './autoscaler.ts';
import type { PoolNode } from './pools.ts';

/** The default of its `--expendable-pods-priority-cutoff`. It applies a higher one to the placeholder's own priority. */
const LEAST_PRIORITY = -10;
// A node without the label would satisfy NotIn.
const HAS_HOSTNAME = { key: HOSTNAME, operator: 'Exists' };

export const CLUSTER_AUTOSCALER: Autoscaler = {
  title: 'the cluster autoscaler',
  hasUniformPools: true,
  copiesCapacity: true,
  removesEmptyNodes: false,
  placeholderAnnotations: { 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'true' },

  actsFor: ({ priority, createdAtSeconds, scaleUpDelayMs }, wallTime) =>
    priority >= LEAST_PRIORITY &&
    (scaleUpDelayMs <= 0 || wallTime > createdAtSeconds * 1000 + scaleUpDelayMs),

  verdictOf({ reason }) {
    if (reason === 'TriggeredScaleUp') return 'accepted';
    return reason === 'NotTriggerScaleUp' ? 'declined' : undefined;
  },

  targetingOf(nodes) {
    const byPool = groupBy(nodes, ({ nodePool }) => nodePool);
    const others = new Map(Array.from(byPool, ([pool, own]) => [pool, otherThan(own)]));
    return {
      members: nodes,
      objectionTo: () => undefined,
      affinityFor: (_, { name }, terms) =>
        terms.map((term) => [...term, ...(others.get(name) ?? []), HAS_HOSTNAME]),
    };
  },

  isOutdated: () => false,
};

function otherThan(nodes: readonly PoolNode[]): Term {
  const values = nodes.map(({ labels, name }) => labels[HOSTNAME] ?? name);
  return [{ key: HOSTNAME, operator: 'NotIn', values }];
}
