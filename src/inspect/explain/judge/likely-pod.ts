// A PVC gets its volume only on a node that its pod may use. So a question about a PVC needs a pod, if only for its
// tolerations.
import { isPassingTaint, type NodeInfo } from '../../../scheduling/nodes.ts';
import { type PodModel, podOf } from '../../../scheduling/pod.ts';
import type { ClusterSnapshot } from '../../snapshot.ts';
import type { Question } from '../read/question.ts';
import type { JudgedClaim } from './claim-rules.ts';

/** It is undefined if the PVC already has its volume or its node. */
export function likelyPodFor(
  { consumer }: Question,
  [claim]: readonly JudgedClaim[],
  cluster: ClusterSnapshot,
): PodModel | undefined {
  if (claim?.binding.state !== 'unbound' || claim.headedFor) return undefined;
  const served = cluster.nodes.all.filter((node) => cluster.objectsOn(node, claim.className).length > 0);
  const tolerations = consumer
    ? consumer.spec?.tolerations
    : commonTaintsOf(served.length > 0 ? served : cluster.nodes.all);
  const metadata = { name: '', uid: '', resourceVersion: '' };
  return { ...podOf({ metadata, spec: { containers: [], tolerations } }), requests: {} };
}

/** If all nodes of a StorageClass are set aside with a taint, every pod that uses it must tolerate that taint. */
function commonTaintsOf(nodes: readonly NodeInfo[]): { key: string; operator: 'Exists' }[] {
  return (nodes[0]?.spec?.taints ?? [])
    .filter((taint) => !isPassingTaint(taint))
    .filter(({ key }) => nodes.every(({ spec }) => spec?.taints?.some((taint) => taint.key === key)))
    .map(({ key }) => ({ key, operator: 'Exists' }));
}
