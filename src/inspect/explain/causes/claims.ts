// The causes that lie in one PVC, whichever node the pod would go to.
import { controllerOf, type PodObject } from '../../../kube/resources.ts';
import { didYouMean } from '../../prose.ts';
import type { ClusterSnapshot } from '../cluster.ts';
import { describeShortfall, type Expansion } from '../expansion.ts';
import type { Neighbour } from '../neighbours.ts';
import type { RequestWithRule } from '../placement.ts';
import type { ClaimRequest } from '../question.ts';
import { type BlockingCause, nameOf } from './cause.ts';

export function claimBlocks(
  { request, rule }: RequestWithRule,
  pod: PodObject | undefined,
  cluster: ClusterSnapshot,
): BlockingCause {
  const { claim, className, lastWarning } = request;
  const volume = claim?.spec?.volumeName ?? '';
  const cause = (problem: string, remedy: string): BlockingCause => ({
    code: rule.basis,
    message: `${nameOf(request)} ${problem}`,
    quote: lastWarning,
    remedy,
  });
  switch (rule.basis) {
    case 'claim-missing':
      return cause(...describeMissing(request, pod));
    case 'claim-not-owned':
      return cause(
        'was not made for this pod, whose ephemeral volume needs that name',
        'Delete the PVC if it is left over. Otherwise re-create the pod with another name for itself or for its volume.',
      );
    case 'claim-deleted':
      return cause(
        'is being deleted',
        pod && (request.isEphemeral || isFromStatefulSet(request, pod))
          ? 'Delete the pod and have it created again. The old PVC then goes away, and Kubernetes creates a new one.'
          : 'Delete the pods that use it, so that it can go away, and then create it again.',
      );
    case 'volume-lost':
      return cause(
        `is bound to the PV ${volume}, which no longer exists`,
        'Restore the PV, or re-create the PVC to start with an empty volume.',
      );
    case 'class-missing':
      return cause(
        `asks for the StorageClass ${className}, which does not exist`,
        `Create the StorageClass, or re-create the PVC with another one.${didYouMean(className, cluster.classes.keys())}`,
      );
    case 'pre-bound':
      return cluster.lists.volumes && !cluster.volumeOf(claim)
        ? cause(
            `names the PV ${volume}, which does not exist`,
            'Create that PV, or re-create the PVC without volumeName.',
          )
        : cause(
            `names the PV ${volume}, but is not bound to it`,
            "Compare the PV's claimRef, StorageClass, size and modes with the PVC, and correct what differs.",
          );
    case 'no-class':
      // Kubernetes gives the default StorageClass only to a PVC that leaves the field unset.
      return claim?.spec?.storageClassName === undefined
        ? cause(
            'has no StorageClass, and is not bound to a PV',
            'Make a StorageClass the default, with the annotation storageclass.kubernetes.io/is-default-class=true, or re-create the PVC with a StorageClass. Before Kubernetes 1.26, a new default applies only to new PVCs.',
          )
        : cause(
            'asks for no StorageClass, and is not bound to a PV',
            'Create a PV that matches it. A default StorageClass helps only if you re-create the PVC without storageClassName: "".',
          );
    default:
      return cause(
        `is not bound yet, and its StorageClass ${className} has Immediate binding`,
        "No pod is placed until the volume has been created. If that takes long, check that the driver's provisioner is running, and read its log.",
      );
  }
}

function describeMissing(
  request: ClaimRequest,
  pod: PodObject | undefined,
): [problem: string, remedy: string] {
  if (request.isEphemeral) {
    const next = request.lastWarning
      ? 'Fix what the warning names, such as a ResourceQuota, and Kubernetes creates the PVC by itself.'
      : "kube-controller-manager creates the PVC. If it does not appear, read the pod's Events and the log of that controller.";
    return [
      "has not been created for the pod's ephemeral volume",
      `${next} A PVC that you made by hand would not belong to the pod, and would block it.`,
    ];
  }
  if (pod && isFromStatefulSet(request, pod))
    return [
      'does not exist',
      'Delete the pod. Its StatefulSet then creates the pod again, and the PVC from its volumeClaimTemplates.',
    ];
  return ['does not exist', 'Create the PVC, or re-create the pod with the right claimName.'];
}

/** A StatefulSet names each PVC after a template and the pod. */
function isFromStatefulSet({ name }: ClaimRequest, { metadata }: PodObject): boolean {
  return (
    controllerOf(metadata.ownerReferences)?.kind === 'StatefulSet' &&
    Boolean(name?.endsWith(`-${metadata.name}`))
  );
}

export function claimInUse(request: ClaimRequest, { name, node }: Neighbour): BlockingCause {
  return {
    code: 'claim-in-use',
    message: `${nameOf(request)} is ReadWriteOncePod, and pod ${name} uses it on ${node}`,
    remedy:
      'Delete that pod, or give this one a PVC of its own. A Deployment with such a PVC needs the strategy Recreate.',
  };
}

export function provisioningFails(request: ClaimRequest): BlockingCause {
  const where = request.selectedNode === undefined ? '' : ` on ${request.selectedNode}`;
  return {
    code: 'provisioning-fails',
    message: `the volume of ${nameOf(request)} could not be created${where}`,
    quote: request.lastWarning,
    remedy:
      'Fix what the warning names, and the provisioner tries again by itself. If the driver says that it has no space, it reports more room than it has: add room, or keep the difference free with a headroom.',
  };
}

export function expansionShort(
  request: ClaimRequest,
  expansion: Expansion,
  details: string[],
): BlockingCause {
  return {
    code: 'expansion-short',
    message: `the expansion of ${nameOf(request)} is ${describeShortfall(expansion)}`,
    quote: request.lastWarning,
    details,
    remedy: `A volume can grow only where it is, so add room on ${expansion.node}. From Kubernetes 1.32 on you can also lower the request, to a size above the volume's current one.`,
  };
}
