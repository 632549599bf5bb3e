// Tells whether the number that is published for a node can be trusted.
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { mayConcern } from '../../failures.ts';

/** Why the node's number may be old or missing. */
export function doubtAbout(
  node: NodeInfo,
  className: string,
  { facts }: Diagnosis,
): 'not-publishing' | 'driver-failing' | undefined {
  const provisioner = facts.cluster.classes.get(className)?.provisioner;
  if (
    facts.stoppedPublishers.some(
      (each) => each.driver === provisioner && (each.node ?? node.name) === node.name,
    )
  )
    return 'not-publishing';
  const isFailing = facts.failures.some((each) => each.storageClass === className && mayConcern(each, node));
  return isFailing ? 'driver-failing' : undefined;
}
