// Says what a PVC that has no volume is waiting for.
import { isBound } from '../../storage/claim.ts';
import type { ClusterSnapshot } from './cluster.ts';
import { volumesPromisedTo } from './free-volumes.ts';
import type { Placement, RequestWithRule } from './placement.ts';

/** This is part of the JSON output. */
export interface WaitingFor {
  code:
    | 'consumer'
    | 'scheduler'
    | 'provisioner'
    | 'source'
    | 'volume'
    | 'binding'
    | 'class'
    | 'creation'
    | 'deletion';
  /** The words that follow "It waits for". */
  message: string;
}

/** `whyStuck` says what holds back the pod that uses the PVC, if the question is about the PVC. */
export function waitingFor(
  { request, rule }: RequestWithRule,
  { pod, consumers }: Placement,
  cluster: ClusterSnapshot,
  whyStuck?: string,
): WaitingFor | undefined {
  const { claim, className, selectedNode, awaitedSource } = request;
  if (rule.basis === 'claim-missing' && request.isEphemeral)
    return { code: 'creation', message: 'kube-controller-manager to create it' };
  if (!claim || isBound(claim)) return undefined;
  if (rule.basis === 'claim-deleted') return { code: 'deletion', message: 'its finalizers to be removed' };
  if (rule.basis === 'pre-bound')
    return { code: 'volume', message: `the PV ${claim.spec?.volumeName ?? ''}, which it names` };
  if (rule.basis === 'no-class') return { code: 'volume', message: 'a matching PV that has no StorageClass' };
  if (rule.basis === 'class-missing')
    return { code: 'class', message: `the StorageClass ${className} to be created` };

  const provisioner = cluster.classes.get(className)?.provisioner;
  if (selectedNode !== undefined || rule.basis === 'immediate-binding') {
    const [volume] = volumesPromisedTo(request, cluster);
    if (volume)
      return {
        code: 'binding',
        message: `kube-controller-manager to bind it to the PV ${volume.metadata.name}`,
      };
    if (awaitedSource) return { code: 'source', message: awaitedSource };
    if (provisioner === 'kubernetes.io/no-provisioner')
      return { code: 'volume', message: 'a matching PV to be created' };
    const where = selectedNode === undefined ? '' : ` on ${selectedNode}`;
    return {
      code: 'provisioner',
      message: `the provisioner ${provisioner ?? 'of its StorageClass'} to create its volume${where}`,
    };
  }

  const then = awaitedSource ? `. After that it needs ${awaitedSource}` : '';
  const user = (rule.basis === 'claim-not-owned' ? undefined : pod) ?? consumers?.[0];
  if (!user) {
    const usage = consumers
      ? 'a pod that uses it, and no pending pod does'
      : 'a pod that uses it to be scheduled';
    return {
      code: 'consumer',
      message: `${usage}. With WaitForFirstConsumer, a PVC gets its volume only when its first pod gets a node${then}`,
    };
  }
  if (user.spec?.nodeName)
    return {
      code: 'scheduler',
      message: `the scheduler to choose a node, but pod ${user.metadata.name} bypasses the scheduler with nodeName`,
    };
  const stuck = whyStuck === undefined ? '' : `. That pod is stuck: ${whyStuck}`;
  return {
    code: 'scheduler',
    message: `the scheduler to choose a node for pod ${user.metadata.name}${stuck}${then}`,
  };
}
