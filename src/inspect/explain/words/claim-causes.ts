// The causes that lie in one PVC, whichever node the pod would go to.
import { readableBytes } from '../../../basics/units.ts';
import { controllerOf, type PodObject } from '../../../kube/resources.ts';
import { NO_PROVISIONER } from '../../../scheduling/claims.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { sizeOf } from '../../../storage/volume.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { SELECTOR_REMEDY } from '../../check/findings.ts';
import { type Expansion, isShort } from '../../expansions.ts';
import { didYouMean, listedNodes } from '../../prose.ts';
import type { CauseCode } from '../judge/cause.ts';
import type { JudgedClaim } from '../judge/claim-rules.ts';
import { idleVolumesFor } from '../judge/idle.ts';
import { admitsClaim, type Placement } from '../judge/placement.ts';
import { afterChoosingAgain } from '../judge/plans.ts';
import { fullSourceNodes } from '../judge/warnings.ts';
import { boundVolumeOf, isBesideSource } from '../read/question.ts';
import { HOW_TO_RELEASE } from './exclusions.ts';
import * as say from './phrases.ts';
import * as ways from './remedies.ts';
import { describeIdle } from './room-remedies.ts';
import { describeFilling, describeSource, SELECTED_VOLUME } from './waiting.ts';

export function describeClaimCause(
  code: CauseCode<'claim'>,
  request: JudgedClaim,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { pod, holder, cluster } = placement;
  const { claim, className, lastWarning: quote, arrival, expansion, expansionFailure } = request;
  const [title, volume] = [say.nameOf(request), claim?.spec?.volumeName ?? ''];
  const cause = (problem: string, remedy: string): say.CauseWords => ({
    message: `${title} ${problem}`,
    quote,
    remedy,
  });
  switch (code) {
    case 'claim-missing':
      return cause(...describeMissing(request, pod));
    case 'claim-not-owned':
      return cause(
        'was not made for this pod, whose ephemeral volume needs that name',
        'Delete the PVC if it is left over and its data is not needed. Otherwise re-create the pod with another name for itself or for its volume.',
      );
    case 'claim-deleted':
      return cause(
        'is being deleted',
        say.sentences(
          pod && (request.isEphemeral || isFromStatefulSet(request, pod))
            ? 'Delete the pod and have it created again. The old PVC then goes away, and Kubernetes creates a new one.'
            : 'Delete the pods that use it, so that it can go away, and then create it again.',
          volume && "To keep its data, first set its PV's reclaim policy to Retain.",
        ),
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
      return cluster.lists.volumes && !cluster.volumes.has(volume)
        ? cause(
            `names the PV ${volume}, which does not exist`,
            'Create that PV, or re-create the PVC without volumeName.',
          )
        : cause(
            `names the PV ${volume}, but is not bound to it`,
            "Compare the PV's claimRef, StorageClass, size and modes with the PVC. Correct what differs, unless another PVC has that PV.",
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
    case 'immediate-binding':
      return cause(
        `is not bound yet, and its StorageClass ${className} has Immediate binding`,
        cluster.classes.get(className)?.provisioner === NO_PROVISIONER
          ? 'The StorageClass provisions nothing, so create a PV that matches the PVC.'
          : arrival === 'selector'
            ? `It waits for ${SELECTED_VOLUME}. ${SELECTOR_REMEDY}`
            : (fixSource(request) ??
              (request.filled && `Wait: ${describeFilling(request)}.`) ??
              "No pod is placed until the volume has been created. If that takes long, check that the driver's provisioner is running, and read its log."),
      );
    case 'waits-for-volume':
      return cause(
        `waits for ${SELECTED_VOLUME}`,
        `The driver creates no volume for such a PVC. ${SELECTOR_REMEDY}`,
      );
    case 'node-name':
      return {
        message: `the pod's nodeName bypasses the scheduler, so ${title} will never bind for it`,
        remedy: `Re-create the pod with a nodeSelector or a node affinity for ${pod?.spec?.nodeName ?? ''} in place of nodeName.`,
      };
    case 'claim-in-use':
      return {
        message: `${title} is ReadWriteOncePod, and pod ${holder?.name ?? ''} uses it on ${holder?.node ?? ''}`,
        remedy: HOW_TO_RELEASE,
        ...(placement.withRoom.length > 0 && placement.model && ways.waysOut(placement, diagnosis)),
      };
    case 'selected-node-gone':
      return {
        message: `${title} is headed for the node ${request.headedFor ?? ''}, which has been deleted`,
        ...(ways.chooseAgain(placement, 'Remove') ?? chooseAgainAfterMore(placement, diagnosis)),
      };
    case 'provisioning-fails':
      return provisioningFails(request, placement, diagnosis);
    case 'expansion-short':
    case 'expansion-fails':
      return isShort(expansion)
        ? expansionShort(request, expansion, placement, diagnosis)
        : {
            message: `the expansion of ${title} fails`,
            quote: expansionFailure,
            remedy:
              "Fix what the warning names. The logs of the driver's resizer and of its node plugin say more.",
          };
  }
}

/** The selected node has to go in any case, but that alone does not give the pod a node. */
function chooseAgainAfterMore(placement: Placement, diagnosis: Diagnosis): say.Remedy {
  const headed = placement.claims.filter(({ headedFor }) => headedFor);
  const freed = afterChoosingAgain(placement);
  if (!freed)
    return {
      remedy: `Re-create ${say.nameOf(...headed)}, so that the volume populator begins again on another node.`,
    };
  const { details, remedy } = ways.waysOut(freed, diagnosis);
  return say.oneOf(
    { details, remedy },
    ways.unselect(headed, remedy ? 'In any case, also remove' : 'Remove'),
  );
}

function describeMissing(
  request: JudgedClaim,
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
function isFromStatefulSet({ name }: JudgedClaim, { metadata }: PodObject): boolean {
  return (
    controllerOf(metadata.ownerReferences)?.kind === 'StatefulSet' &&
    Boolean(name?.endsWith(`-${metadata.name}`))
  );
}

function fixSource({ source }: JudgedClaim): string | undefined {
  if (!source?.problem) return undefined;
  const next =
    source.problem === 'does not exist'
      ? 'Create that, or re-create the PVC with another source'
      : 'Find out what holds that back';
  return `The PVC needs ${describeSource(source)}, which ${source.problem}. ${next}.`;
}

function provisioningFails(request: JudgedClaim, placement: Placement, diagnosis: Diagnosis): say.CauseWords {
  const { selectedNode, source, basis, className, lastWarning: quote } = request;
  const { cluster } = placement;
  const message = `the volume of ${say.nameOf(request)} could not be created${selectedNode ? ` on ${selectedNode}` : ''}`;
  const node = cluster.nodes.named(selectedNode ?? '');
  const isAway = (node ? [node] : cluster.nodes.all).some((each) => !isBesideSource(request, each, cluster));
  if (source?.volume && !source.problem && isAway) {
    const beside = [...cluster.nodes.reaching(source.volume)];
    const where =
      beside.length > 0 ? `on ${listedNodes(beside.map(({ name }) => name))}` : 'in reach of no node';
    return {
      message: `${message}, and ${describeSource(source)}, is ${where}`,
      quote,
      ...howToCopy(request, beside, placement),
    };
  }
  // A headroom has an effect only where something looks at the published number.
  const ifFull =
    basis === 'capacity'
      ? 'it reports more room than it has: add room, or keep the difference free with a headroom'
      : 'add room. The scheduler did not look at capacity for this PVC';
  const move = ways.moveRemedy(placement, diagnosis);
  const remedy = say.sentences(
    `Fix what the warning names, and the provisioner tries again by itself. If the driver says that it has no space, ${ifFull}.`,
    node &&
      describeIdle(
        node,
        idleVolumesFor({ object: cluster.objectsOn(node, className)[0] }, placement),
        placement,
      ),
    move?.remedy && `Only if space is what it lacks: ${move.remedy}`,
  );
  return { message, quote, remedy: fixSource(request) ?? remedy };
}

/** `beside` are the nodes that reach the PVC's source. */
function howToCopy(request: JudgedClaim, beside: NodeInfo[], placement: Placement): say.Remedy {
  const why = 'Many drivers can make a copy only beside its source, and the scheduler does not know that.';
  if (beside.length === 0)
    return { remedy: `${why} Bring back the source's node, or re-create the PVC with another source.` };
  const ties = placement.claims.filter(({ isLocal }) => isLocal);
  const usable = beside.filter((node) => ties.every((tie) => admitsClaim(node, tie, placement)));
  const open = usable.filter((node) =>
    placement.filter.exclusionsOn(node).every(({ reason }) => reason === 'node-affinity'),
  );
  if (open.length === 0)
    return {
      remedy: `${why} But ${(usable.length === 0 && ways.describeTie(placement)) || 'the pod cannot run there'}, so re-create the PVC without a source and copy the data yourself.`,
    };
  const where = listedNodes(open.map(({ name }) => name));
  const remedy = say.sentences(
    why,
    fullSourceNodes(request, placement).length > 0 &&
      `The copy does not fit there, so first add room on ${where}.`,
    `Re-create the pod with a node affinity for ${where}`,
  );
  return request.selectedNode ? ways.unselect([request], `${remedy}. Then remove`) : { remedy: `${remedy}.` };
}

function expansionShort(
  request: JudgedClaim,
  expansion: Expansion,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { cluster } = diagnosis.facts;
  const node = cluster.nodes.named(expansion.node);
  const [object] = node ? cluster.objectsOn(node, request.className) : [];
  const volume = boundVolumeOf(request.claim, cluster);
  // Once the PV has the new size, the request can no longer be lowered.
  const hasReachedVolume = volume !== undefined && sizeOf(volume) >= request.bytes;
  const doubt = request.expansionFailure
    ? ''
    : ' If the driver has already taken that room, only the file system is left to grow, which happens when a pod mounts the volume.';
  return {
    message: `the expansion of ${say.nameOf(request)} is ${say.describeShortfall(expansion)}`,
    quote: request.expansionFailure ?? request.lastWarning,
    details: [
      ...(hasReachedVolume
        ? [`The PV shows the new size, but the volume has not grown on its node.${doubt}`]
        : []),
      ...say.describeDeductions(object, `On ${expansion.node}`, diagnosis),
      ...(object?.deductions?.headroom ? ['The headroom has been counted as room for the expansion.'] : []),
    ],
    remedy: say.sentences(
      `A volume can grow only where it is, so add room on ${expansion.node}.`,
      node &&
        describeIdle(node, idleVolumesFor({ object, shortBy: expansion.shortByBytes }, placement), placement),
      !hasReachedVolume &&
        expansion.roomBytes > 0n &&
        `From Kubernetes 1.32 on you can also lower the request. The largest that fits is ${readableBytes(expansion.largestBytes)}.`,
    ),
  };
}
