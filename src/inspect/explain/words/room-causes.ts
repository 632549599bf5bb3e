// The causes in which no node can take the PVCs, each alone or all together.
import { counted, readableBytes } from '../../../basics/units.ts';
import { formatTerm, termsOfAffinity } from '../../../kube/selectors.ts';
import type { NodeInfo } from '../../../scheduling/nodes.ts';
import { zoneLabelsOf } from '../../../scheduling/volumes.ts';
import { largestVolumeOf } from '../../../storage/capacity.ts';
import { GATE_SWITCH } from '../../../storage/gate-marks.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { listed } from '../../prose.ts';
import { type BlockingCause, hasRoomOnSomeNode } from '../judge/cause.ts';
import type { JudgedClaim } from '../judge/claim-rules.ts';
import { isLimitedByDriver } from '../judge/gap.ts';
import { idleVolumesFor } from '../judge/idle.ts';
import {
  type ExcludedNodes,
  gateShortageOf,
  type Placement,
  type Shortage,
  shortageOn,
  type Verdict,
} from '../judge/placement.ts';
import { planByRoom } from '../judge/plans.ts';
import { lastRefusalOf } from '../judge/refusal.ts';
import { boundVolumeOf } from '../read/question.ts';
import { describeExclusion } from './exclusions.ts';
import * as say from './phrases.ts';
import * as ways from './remedies.ts';
import { describeIdle, howToShrink } from './room-remedies.ts';

export function describeRoomCause(
  { code, claim, miss }: Extract<BlockingCause, { about: 'room' }>,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const [title, { className }] = [say.nameOf(claim), claim];
  if (code === 'volume-out-of-reach' || code === 'outside-volume-zone')
    return outOfReach(claim, miss, placement, diagnosis);
  if (!miss) return noSegmentHasRoom(claim, diagnosis);
  if (code === 'selected-node-refuses') return selectedNodeRefuses(miss, placement, diagnosis);

  const needs = `it needs ${readableBytes(claim.bytes, 'up')}`;
  const most = `${readableBytes(largestVolumeOf(miss.best))}, on ${miss.node.name}`;
  const cause = (why: string, remedy = wayOut(placement, diagnosis)): say.CauseWords => ({
    message: `none of ${counted(placement.cluster.nodes.all.length, 'node')} can take ${title}: ${why}`,
    ...remedy,
  });
  switch (code) {
    case 'too-small':
      return cause(`${needs}, and the most room is ${most}${say.afterDeductions(miss.best, diagnosis)}`);
    case 'limited-by-maximum-volume-size':
      return cause(`${needs}, and the largest maximumVolumeSize is ${most}`);
    case 'no-object':
      return cause(`the StorageClass ${className} has no capacity object for them`);
    case 'no-free-volume':
      return cause(`the StorageClass ${className} provisions nothing, and no free PV matches`);
    case 'outside-allowed-topologies': {
      if (!hasRoomOnSomeNode(claim, placement.cluster))
        return cause(`all are outside the allowedTopologies of ${className}`, {
          remedy:
            "Compare the allowedTopologies with the nodes' labels. Correct the labels, or re-create the StorageClass.",
        });
      const waysOut = ways.waysOut(placement, diagnosis);
      const other = `${waysOut.remedy ? 'Another way is to re-create' : 'Re-create'} the PVC with a StorageClass that allows a node with room that the pod can use.`;
      return {
        message: `only nodes outside the allowedTopologies of ${className} have room for ${title}`,
        ...say.oneOf(waysOut, { remedy: other }),
      };
    }
  }
}

const ROOM_WOULD_NOT_HELP =
  "More room alone would not help, because the pod's other PVCs rule out every node that this PVC may use. Change that first, and then add room.";

function wayOut(placement: Placement, diagnosis: Diagnosis, otherwise = ROOM_WOULD_NOT_HELP): say.Remedy {
  const found = say.oneOf(ways.tieDetails(placement), ways.waysOut(placement, diagnosis));
  return { ...found, remedy: found.remedy || otherwise };
}

/** `miss` is absent if the pod has a node. */
function outOfReach(
  claim: JudgedClaim,
  miss: Verdict | undefined,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { pod, cluster } = placement;
  if (!miss)
    return {
      message: `the pod is on ${pod?.spec?.nodeName ?? ''}, which is outside the node affinity of the PV of ${say.nameOf(claim)}`,
      remedy: 'Re-create the pod without nodeName.',
    };
  const volume = boundVolumeOf(claim.claim, cluster) ?? claim.filled;
  const zones = volume ? zoneLabelsOf(volume).map((zone) => ({ ...zone, operator: 'In' })) : [];
  const terms = termsOfAffinity(volume?.spec?.nodeAffinity).map(
    (term) => formatTerm(term) || 'an empty term',
  );
  const requirement =
    miss.reason === 'outside-volume-zone'
      ? `zone labels (${formatTerm(zones)})`
      : `node affinity (${terms.join(' or ')})`;
  return {
    message: `${say.nameOf(claim)} is bound to a PV, and no node matches its ${requirement}`,
    ...say.oneOf(
      { remedy: 'Bring back such a node, or correct its labels.' },
      ways.moveRemedy(placement, diagnosis),
    ),
  };
}

/** Describes a lack of room to a user who may not read the nodes. */
function noSegmentHasRoom(claim: JudgedClaim, diagnosis: Diagnosis): say.CauseWords {
  const [best] = diagnosis.facts.cluster.objectsOf(claim.className);
  const shortBy = claim.bytes - largestVolumeOf(best);
  const most = `${readableBytes(largestVolumeOf(best))}${say.afterDeductions(best, diagnosis)}`;
  const headroom = (best && diagnosis.facts.breakdowns.of(best)?.headroomBytes) ?? 0n;
  const advice = isLimitedByDriver(best)
    ? `The driver reports that it cannot create one volume that large. Use another StorageClass than ${claim.className}`
    : `${headroom >= shortBy ? 'Lower the headroom, or add' : 'Add'} room`;
  return {
    message: `no segment can take ${say.nameOf(claim)}: it needs ${readableBytes(claim.bytes, 'up')}, and the most room is ${most}`,
    details: say.describeDeductions(best, 'In the segment with the most room', diagnosis),
    remedy: best
      ? `${advice}${howToShrink({ claims: [claim], shortBy })}.`
      : `The StorageClass ${claim.className} has no capacity object. Check that the sidecar is running.`,
  };
}

function selectedNodeRefuses(
  { claim, node, best }: Verdict,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const why = best
    ? `which is ${readableBytes(claim.bytes - largestVolumeOf(best), 'up')} short`
    : 'where its StorageClass offers nothing';
  const isOwnReservation = best?.deductions?.claims?.includes(claim.claim?.metadata.uid ?? '');
  const suspicion = `Its own ${isOwnReservation ? 'reservation has' : 'volume may have'} taken that room, so the pod starts once the volume exists. If the PVC stays unbound`;
  const cause = {
    message: `${say.nameOf(claim)} is headed for ${node.name}, ${why}`,
    quote: claim.lastWarning,
  };
  const again = ways.chooseAgain(placement, `${suspicion}, remove`);
  if (!again) {
    const found = wayOut(placement, diagnosis, 'Re-create it, so that the scheduler chooses again.');
    return { ...cause, ...found, remedy: `${suspicion}: ${found.remedy}` };
  }
  const idle = describeIdle(node, idleVolumesFor({ object: best }, placement), placement);
  const details = [...say.describeDeductions(best, `On ${node.name}`, diagnosis), ...(idle ? [idle] : [])];
  return { ...cause, ...again, details };
}

export function claimsApart(placement: Placement, diagnosis: Diagnosis): say.CauseWords {
  const headed = placement.claims.filter(({ headedFor }) => headedFor);
  const again = ways.chooseAgain(
    placement,
    `If ${say.nameOf(...headed)} ${headed.length > 1 ? 'stay' : 'stays'} unbound, remove`,
  );
  const otherwise = ways.describeTie(placement)
    ? 'A volume cannot move, so give the pod only PVCs that one node can take.'
    : "Re-create one of the PVCs with a StorageClass that is offered on the others' nodes.";
  return {
    message: "each of the pod's PVCs fits on some node, but no node can take them all",
    ...(again ? say.oneOf(ways.tieDetails(placement), again) : wayOut(placement, diagnosis, otherwise)),
  };
}

/** The scheduler would choose a node, but the placement gate refuses each. */
export function noRoomTogether(
  refused: ExcludedNodes,
  placement: Placement,
  diagnosis: Diagnosis,
): say.CauseWords {
  const { pod, excluded } = placement;
  const shortageOf = (node: NodeInfo): Shortage | undefined => {
    const ofAll = shortageOn(node, placement);
    return ofAll && gateShortageOf(ofAll, node, placement.filter);
  };
  const planned = planByRoom(placement, diagnosis)?.node;
  const node = planned && shortageOf(planned) ? planned : refused.nodes[0];
  const { volumes = [], needed = 0n, free = 0n, object } = (node && shortageOf(node)) ?? {};
  const total = readableBytes(needed, 'up');
  const need = `${say.nameOf(...volumes)} ${volumes.length > 1 ? `need ${total} together` : `needs ${total}`}`;
  const most = `${readableBytes(free)}, on ${node?.name ?? ''}${say.afterDeductions(object, diagnosis)}`;
  // A cordon or a taint is likely to end, whereas a selector or an affinity is meant to stay.
  const closed = excluded
    .filter(({ reason }) => reason === 'cordoned' || reason === 'tainted')
    .flatMap((group) => {
      const roomy = group.nodes.find((each) => !shortageOf(each));
      return roomy ? `Node ${roomy.name} has enough room, but it is ${describeExclusion(group)}.` : [];
    });
  const { details = [], remedy, plans } = wayOut(placement, diagnosis);
  const classNames = listed([...new Set(volumes.map(({ className }) => className))]);
  return {
    message: `the placement gate refuses every node that is otherwise open: ${need}, and the most room is ${most}`,
    quote: pod && lastRefusalOf(pod)?.ofGate,
    details: [...details, ...closed.slice(0, 1)],
    plans,
    remedy:
      object?.size !== undefined
        ? remedy
        : say.sentences(
            remedy,
            `If the node has more room than the driver reports, as with Longhorn, which reports only its largest disk, annotate the StorageClass ${classNames} with ${GATE_SWITCH}: "off".`,
            volumes.some(({ reliesOnGate }) => reliesOnGate) &&
              'Turn tracking on first, or nothing will look at its capacity.',
          ),
  };
}
