// Every cause in words, and what to do about it.
import { counted, readableBytes } from '../../basics/units.ts';
import { SELECTED_NODE } from '../../capacity/view/volumes.ts';
import { formatTerm, termsOfAffinity } from '../../kube/selectors.ts';
import { limitOf } from '../../scheduling/room.ts';
import { zoneLabelsOf } from '../../scheduling/volumes.ts';
import type { BlockingCause } from './cause.ts';
import type { ClusterSnapshot } from './cluster.ts';
import type { ExcludedNodes, Exclusion } from './constraints.ts';
import { describeShortfall, type Expansion } from './expansion.ts';
import type { Neighbour } from './neighbours.ts';
import type { RequestWithRule, RequestOnNode, Placement } from './placement.ts';
import type { ClaimRequest } from './question.ts';
import type { SchedulerRefusal } from './refusal.ts';

type Remedy = Pick<BlockingCause, 'remedy' | 'command'>;

export const CANNOT_TELL: BlockingCause = {
  code: 'cannot-tell',
  message: 'nothing that you may read holds it back',
  remedy: 'Ask for the permissions that are named below.',
};

export const NO_NODES: BlockingCause = {
  code: 'no-nodes',
  message: 'the cluster has no nodes',
  remedy: 'Add a node.',
};

export const POD_DELETED: BlockingCause = {
  code: 'pod-deleted',
  message: 'the pod is being deleted',
  remedy: 'If it stays, look at its finalizers.',
};

export function gated(gates: string[]): BlockingCause {
  return {
    code: 'scheduling-gated',
    message: `the pod waits for its scheduling gates: ${gates.join(', ')}`,
    remedy: 'Ask whatever set them why it has not removed them.',
  };
}

// A claim that cannot be used.

export function claimBlocks({ need, rule }: RequestWithRule, cluster: ClusterSnapshot): BlockingCause {
  const { claim, className, lastWarning } = need;
  const volume = claim?.spec?.volumeName ?? '';
  const cause = (problem: string, remedy: string): BlockingCause => ({
    code: rule.basis,
    message: `${nameOf(need)} ${problem}`,
    quote: lastWarning,
    remedy,
  });
  switch (rule.basis) {
    case 'claim-missing':
      return cause('does not exist', "Create it, or correct its name in the pod's volumes.");
    case 'claim-not-owned':
      return cause(
        'was not made for this pod, whose ephemeral volume needs that name',
        'Delete the claim if it is left over, or rename the pod or its volume.',
      );
    case 'claim-deleted':
      return cause('is being deleted', 'Let it go by deleting the pods that use it, and create it again.');
    case 'volume-lost':
      return cause(`is bound to the volume ${volume}, which is gone`, 'Restore it, or re-create the claim.');
    case 'class-missing':
      return cause(
        `asks for the class ${className}, which does not exist`,
        'Create the class, or re-create the claim with another.',
      );
    case 'pre-bound':
      return cluster.lists.volumes && !cluster.volumeOf(claim)
        ? cause(
            `names the volume ${volume}, which does not exist`,
            'Create that volume, or re-create the claim without volumeName.',
          )
        : cause(
            `names the volume ${volume}, but is not bound to it`,
            "Compare the volume's claimRef, class, size and modes with the claim.",
          );
    case 'no-class':
      // A default is given only to a claim that leaves its class unset.
      return claim?.spec?.storageClassName === undefined
        ? cause(
            'has no class, and is not bound to a volume',
            'A default class would cure it: annotate one with storageclass.kubernetes.io/is-default-class=true. Or re-create the claim with a class.',
          )
        : cause(
            'asks for no class, and is not bound to a volume',
            'Create a volume that matches. A default class would cure it only if you re-create the claim without storageClassName: "".',
          );
    default:
      return cause(
        `is not bound yet, and its class ${className} has Immediate binding`,
        "No pod is placed until the volume is made. If that takes long, read the log of the driver's provisioner.",
      );
  }
}

export function claimInUse(need: ClaimRequest, { name, node }: Neighbour): BlockingCause {
  return {
    code: 'claim-in-use',
    message: `${nameOf(need)} is ReadWriteOncePod, and pod ${name} uses it on ${node}`,
    remedy: 'Delete that pod, or give this one a claim of its own. A Deployment needs the strategy Recreate.',
  };
}

export function expansionShort(need: ClaimRequest, expansion: Expansion): BlockingCause {
  return {
    code: 'expansion-short',
    message: `the expansion of ${nameOf(need)} is ${describeShortfall(expansion)}`,
    quote: need.lastWarning,
    remedy: 'Add room there, or lower the request again. A volume grows only where it is.',
  };
}

// A pod that has its node.

export function bypassesScheduler(need: ClaimRequest, nodeName: string): BlockingCause {
  return {
    code: 'node-name',
    message: `the pod's nodeName bypasses the scheduler, so ${nameOf(need)} will never bind for it`,
    remedy: `Re-create the pod with a nodeSelector or a node affinity for ${nodeName} in place of nodeName.`,
  };
}

export function pinnedAwayFromVolume(need: ClaimRequest, nodeName: string): BlockingCause {
  return {
    code: 'volume-out-of-reach',
    message: `the pod is on ${nodeName}, which is outside the node affinity of the volume of ${nameOf(need)}`,
    remedy: 'Re-create the pod without nodeName.',
  };
}

export function nodeGone(nodeName: string): BlockingCause {
  return {
    code: 'node-gone',
    message: `the pod's node ${nodeName} does not exist`,
    remedy: 'Re-create the pod without nodeName.',
  };
}

// No node has room.

export function selectedNodeGone(need: ClaimRequest): BlockingCause {
  return {
    code: 'selected-node-gone',
    message: `${nameOf(need)} is headed for the node ${need.selectedNode ?? ''}, which has been deleted`,
    ...chooseAgain(need, 'Remove'),
  };
}

export function selectedNodeRefuses({ need, node, verdict }: RequestOnNode): BlockingCause {
  const limit = verdict.best && (limitOf(verdict.best) ?? 0n);
  const why =
    limit === undefined
      ? 'where its class offers nothing'
      : `which is ${readableBytes(need.bytes - limit, 'up')} short`;
  return {
    code: 'selected-node-refuses',
    message: `${nameOf(need)} is headed for ${node.name}, ${why}`,
    quote: need.lastWarning,
    ...chooseAgain(
      need,
      'Its own volume or reservation may have taken that room. If the claim stays unbound, remove',
    ),
  };
}

export function volumeOutOfReach({ need, verdict }: RequestOnNode, cluster: ClusterSnapshot): BlockingCause {
  const volume = cluster.volumeOf(need.claim);
  const zones = volume ? zoneLabelsOf(volume).map((zone) => [{ ...zone, operator: 'In' }]) : [];
  const terms = termsOfAffinity(volume?.spec?.nodeAffinity).map(
    (term) => formatTerm(term) || 'an empty term',
  );
  const wish =
    verdict.reason === 'outside-volume-zone'
      ? `zone labels (${formatTerm(zones.flat())})`
      : `node affinity (${terms.join(' or ')})`;
  return {
    code: verdict.reason,
    message: `${nameOf(need)} is bound to a volume, and no node matches its ${wish}`,
    remedy:
      'Bring back such a node, or correct its labels. If the data is gone with it, re-create the claim.',
  };
}

export function roomOnlyOutside(need: ClaimRequest): BlockingCause {
  return {
    code: 'outside-allowed-topologies',
    message: `only nodes outside the allowedTopologies of ${need.className} have room for ${nameOf(need)}`,
    remedy: 'Add room on a node that the class allows, or use a class that allows the others.',
  };
}

export function noNodeHasRoom({ need, node, verdict }: RequestOnNode, totalNodes: number): BlockingCause {
  const most = `${readableBytes((verdict.best && limitOf(verdict.best)) ?? 0n)}, on ${node.name}`;
  const cause = (why: string, remedy: string): BlockingCause => ({
    code: verdict.reason,
    message: `none of ${counted(totalNodes, 'node')} can take ${nameOf(need)}: ${why}`,
    remedy,
  });
  switch (verdict.reason) {
    case 'too-small':
      return cause(`it needs ${readableBytes(need.bytes, 'up')}, and the most room is ${most}`, ADD_ROOM);
    case 'limited-by-maximum-volume-size':
      return cause(
        `it needs ${readableBytes(need.bytes, 'up')}, and the largest maximumVolumeSize is ${most}`,
        'There is room, but not for one volume that large. Ask for less, or split the claim.',
      );
    case 'no-object':
      return cause(`the class ${need.className} has no capacity object for them`, '"check" says why.');
    case 'no-free-volume':
      return cause(
        `the class ${need.className} provisions nothing, and no free volume matches`,
        'Create a volume of that class, size and access mode, or clear the claimRef of a released one.',
      );
    default:
      return cause(
        `all are outside the allowedTopologies of ${need.className}`,
        "Compare them with the nodes' labels, or use another class.",
      );
  }
}

export function noSegmentHasRoom(need: ClaimRequest, most: bigint): BlockingCause {
  return {
    code: 'too-small',
    message: `no segment can take ${nameOf(need)}: it needs ${readableBytes(need.bytes, 'up')}, and the most room is ${readableBytes(most)}`,
    remedy: ADD_ROOM,
  };
}

export function claimsApart(headed: ClaimRequest | undefined): BlockingCause {
  return {
    code: 'claims-apart',
    message: "each of the pod's claims fits on some node, but no node can take them all",
    ...(headed
      ? chooseAgain(headed, `If ${nameOf(headed)} stays unbound, remove`)
      : {
          remedy: 'Add room where the other claims are, or re-create the claim that ties the pod to a node.',
        }),
  };
}

// The nodes that have room will not take the pod.

const EXCLUSION_WORDS: Record<Exclusion['reason'], { why: (detail: string) => string; remedy: string }> = {
  'node-selector': {
    why: (selector) => `excluded by the pod's nodeSelector (${selector})`,
    remedy: 'Widen the selector, or make room on a node that it selects.',
  },
  'node-affinity': {
    why: (terms) => `excluded by the pod's node affinity (${terms})`,
    remedy: 'Widen the affinity, or make room on a node that it selects.',
  },
  cordoned: { why: () => 'cordoned', remedy: 'Uncordon it when its maintenance is over.' },
  tainted: {
    why: (taint) => `tainted ${taint}, which the pod does not tolerate`,
    remedy: 'Cure what the taint stands for, or give the pod a toleration for it.',
  },
  'volume-limit': {
    why: (limit) => `limited to ${limit}`,
    remedy: "Move a pod with volumes off it, or raise the driver's limit.",
  },
};

export function describeExclusion({ reason, detail }: Exclusion): string {
  return EXCLUSION_WORDS[reason].why(detail);
}

export function excluded(
  nearest: ExcludedNodes,
  { demands, withRoom, excluded }: Placement,
  headed: ClaimRequest | undefined,
): BlockingCause {
  const [example] = nearest.nodes();
  const [name, why] = [example?.name ?? '', describeExclusion(nearest)];
  const cause = (message: string): BlockingCause => ({
    code: nearest.reason,
    message,
    remedy: EXCLUSION_WORDS[nearest.reason].remedy,
  });
  if (headed) {
    const message = `${nameOf(headed)} is headed for ${name}, which is ${why}`;
    return { ...cause(message), ...chooseAgain(headed, `${cause(message).remedy} Or remove`) };
  }
  const isAboutRoom = demands.length > 0 && demands.every(({ rule }) => rule.basis === 'capacity');
  const [has, have] = isAboutRoom
    ? ['has room', 'have room']
    : ["suits the pod's volumes", "suit the pod's volumes"];
  if (withRoom.size === 1) return cause(`only ${name} ${has}, but it is ${why}`);
  const which = excluded.length === 1 ? `each is ${why}` : `none is open to the pod: ${name} is ${why}`;
  return cause(`${counted(withRoom.size, 'node')} ${have}, but ${which}`);
}

export function refusedForAnotherReason(
  { message, unmodelled }: SchedulerRefusal,
  { needs }: Placement,
): BlockingCause {
  const nodes = needs.length > 0 ? 'the nodes with room' : 'the nodes';
  return {
    code: 'refused-by-scheduler',
    message: `${nodes} are refused for another reason: ${unmodelled.join(', ')}`,
    quote: message,
    remedy: 'Cure that on a node with room, or make room on another.',
  };
}

export function refusedByScheduler({ message }: SchedulerRefusal): BlockingCause {
  return {
    code: 'refused-by-scheduler',
    message: 'the scheduler refuses the pod',
    quote: message,
    remedy: 'For more than its message, ask for the permissions that are named below.',
  };
}

const ADD_ROOM = 'Add room, or ask for less. "status" shows where there is some.';

function nameOf({ name }: ClaimRequest): string {
  return name === undefined ? 'such a claim' : `claim ${name}`;
}

function chooseAgain({ name = '', claim }: ClaimRequest, opening: string): Remedy {
  const words = [
    'kubectl',
    'annotate',
    'pvc',
    name,
    '-n',
    claim?.metadata.namespace ?? '',
    `${SELECTED_NODE}-`,
  ];
  return {
    remedy: `${opening} the claim's selected-node annotation, so that the scheduler chooses again:`,
    command: words.map(quotedForShell).join(' '),
  };
}

function quotedForShell(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
