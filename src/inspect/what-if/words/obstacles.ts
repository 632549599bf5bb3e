// Says why a pod of a scenario gets no node, or why a PVC cannot grow, and what would change that.
import { counted, readableBytes } from '../../../basics/units.ts';
import { isPlaceable } from '../../../scheduling/filter.ts';
import { requestedBytes } from '../../../storage/claim.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { causeOf } from '../../explain/judge/cause.ts';
import type { RoomGap } from '../../explain/judge/gap.ts';
import { boundsOf, type Placement } from '../../explain/judge/placement.ts';
import { planByRoom } from '../../explain/judge/plans.ts';
import { answerTo } from '../../explain/words/answer.ts';
import type { RULE_NAMES } from '../../explain/words/exclusions.ts';
import { describeRefusals, describeTie, waysOut } from '../../explain/words/remedies.ts';
import { listedInFull } from '../../prose.ts';
import type { Fate, ScenarioOutcome } from '../judge/outcome.ts';
import type { ResizeVerdict } from '../judge/resizes.ts';
import type { SharedClaim } from '../judge/sharing.ts';
import { pinnedNodeOf } from '../read/controllers.ts';
import type { Hindrance } from '../read/scenario.ts';
import type { Obstacle } from './json.ts';

const REFUSED = 'The API server would refuse this change.';
const THIN = 'A thin pool does that. Otherwise, add room.';
const RAISE_QUOTA = 'Raise the quota, or ask for less.';

export function nameOfFate({ newcomer: { pod, requests } }: Fate): string {
  return pod ? `pod ${pod.metadata.name}` : `PVC ${requests[0]?.name ?? ''}`;
}

export function obstacleOfHindrance(hindrance: Hindrance): Obstacle {
  const { code, name } = hindrance;
  if (hindrance.code === 'rollout-stuck')
    return {
      code,
      subject: null,
      message: `pod ${name} would not be replaced, because its StatefulSet waits for it to run first`,
      remedy: `Delete pod ${name} after the change. Its PVCs stay.`,
    };
  const [kind, instead] =
    hindrance.field === 'storageClassName'
      ? ['PVC', 'To use another StorageClass, make a new PVC and copy the data.']
      : ['StatefulSet', 'To expand the PVCs, change each of them instead.'];
  const message = `the ${hindrance.field} of the ${kind} ${name} cannot be changed`;
  return { code, subject: null, message, remedy: `${REFUSED} ${instead}` };
}

export function obstacleOfSharing({ name, pods }: SharedClaim): Obstacle {
  return {
    code: 'shared-claim',
    subject: `PVC ${name}`,
    message: `the pods ${listedInFull(pods)} may get different nodes, but only one node can attach their ReadWriteOnce PVC ${name}`,
    remedy:
      'Give each pod a PVC of its own, or use ReadWriteMany. A Deployment with one replica needs the strategy Recreate.',
  };
}

/** `who` is the subject of the sentence, such as "pod db-11". */
export function obstacleOfPod(
  fate: Fate,
  who: string,
  outcome: ScenarioOutcome,
  diagnosis: Diagnosis,
): Obstacle {
  const subject = nameOfFate(fate);
  if (fate.quotaRefusal)
    return {
      code: 'quota',
      subject,
      message: `${who} is refused: ${fate.quotaRefusal}`,
      remedy: RAISE_QUOTA,
    };
  const placement = outcome.placementOf(fate);
  const overcommitted = placement.open.find((node) => isPlaceable(placement.filter.statusOn(node)));
  const cause = causeOf(placement);
  const named = placement.pod?.spec?.nodeName;
  if (named && !cause)
    return {
      code: 'node-name',
      subject,
      message: `${who} names the node ${named}, whose kubelet would refuse it for its requests, host ports or nodeSelector`,
      remedy: 'Leave out its nodeName, so that the scheduler chooses a node.',
    };
  if (overcommitted && !cause)
    return {
      code: 'needs-overcommit',
      subject,
      message: `${who} fits only if the driver gives out more than it reports as free, for example on ${overcommitted.name}`,
      remedy: THIN,
    };

  const reasons = cause?.about === 'claim' ? [] : reasonsAgainst(who, placement, diagnosis);
  const { remedy, plans } = reasons.length > 0 ? waysOut(placement, diagnosis) : { remedy: '', plans: [] };
  const usual = remedy ? undefined : answerTo(placement, diagnosis).cause;
  return {
    code:
      cause?.code ??
      (placement.excluded.at(-1)?.reason === 'claim-in-use' ? 'claim-in-use' : 'no-room-together'),
    subject,
    message:
      reasons.join(', and ') || `${who} gets no node: ${usual?.message ?? 'its volumes do not fit together'}`,
    remedy: usual?.remedy ?? (remedy || 'Add a node that it can use.'),
    plans: usual?.plans ?? plans,
  };
}

function reasonsAgainst(who: string, placement: Placement, diagnosis: Diagnosis): string[] {
  const counts = new Map<keyof typeof RULE_NAMES, number>();
  const pinned = placement.pod && pinnedNodeOf(placement.pod);
  for (const node of boundsOf(placement) ?? placement.cluster.nodes.all) {
    if (pinned && node.name !== pinned) continue;
    const [{ reason } = {}] = placement.filter.exclusionsOn(node);
    if (reason) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  }
  const [plan, tie] = [planByRoom(placement, diagnosis), describeTie(placement)];
  const lacks = plan && `${who} lacks ${listedInFull(plan.gaps.map(describeGap))} on ${plan.node.name}`;
  const rules = counts.size > 0 && describeRefusals(counts);
  return [
    lacks ?? (rules && `${who} gets no node: ${rules}`),
    lacks && rules,
    (lacks ?? rules) && tie,
  ].flatMap((each) => each || []);
}

function describeGap({ reason, shortBy, className }: RoomGap): string {
  return {
    'too-small': readableBytes(shortBy, 'up'),
    'limited-by-maximum-volume-size': `${readableBytes(shortBy, 'up')} of maximumVolumeSize`,
    'no-free-volume': `a free PV of ${className}`,
    'no-object': `a capacity object of ${className}`,
  }[reason];
}

/** Returns undefined if the PVC can have its new size. */
export function obstacleOfResize({
  wanted,
  refusal,
  room,
  bytes,
  size,
  largest = 0n,
  together,
  className,
}: ResizeVerdict): Obstacle | undefined {
  const subject = `PVC ${wanted.metadata.name}`;
  const opening = `${subject} cannot get ${readableBytes(requestedBytes(wanted), 'up')}`;
  if (refusal) {
    const remedy = refusal.code === 'quota' ? RAISE_QUOTA : REFUSED;
    return { code: refusal.code, subject, message: `${opening}: ${refusal.words}`, remedy };
  }
  if (bytes <= 0n) return undefined;
  if (!room || !together || (room.isUpperBound && together.shortBy <= 0n))
    return {
      code: 'cannot-tell',
      subject,
      message: `no published number says how much room ${subject} has to grow`,
      remedy: room
        ? 'The number is zero, so it is unknown how much of the headroom is left. Ask the driver.'
        : `"check" says whether room is published for the StorageClass ${className}.`,
    };
  if (together.shortBy <= 0n && !together.isUnsure) return undefined;
  if (together.shortBy <= 0n)
    return {
      code: 'cannot-tell',
      subject,
      message: `the PV of ${subject} does not say which node holds its data, and some nodes have too little room`,
      remedy: 'Ask the driver where the volume is.',
    };
  const { capacity, maximumVolumeSize = 0n } = room.object;
  if (capacity !== undefined && maximumVolumeSize > capacity && maximumVolumeSize >= requestedBytes(wanted))
    return {
      code: 'needs-overcommit',
      subject,
      message: `${subject} can grow that far only if the driver gives out more than it reports as free`,
      remedy: THIN,
    };
  const { count, shortBy, isShared } = together;
  const [place, there] = isShared
    ? ['its storage', 'there']
    : [`its node ${room.node.name}`, `on ${room.node.name}`];
  const free = `${room.isUpperBound ? 'at most ' : ''}${readableBytes(room.bytes)} free${count > 1 ? ` for ${counted(count, 'PVC')}` : ''}`;
  const limit =
    largest > size ? `${count > 1 ? 'each' : 'it'} can grow to ${readableBytes(largest)}` : 'it cannot grow';
  return {
    code: 'expansion-short',
    subject,
    message: `${opening}: ${place} has ${free}, so ${limit}`,
    remedy: `A volume can grow only where it is, so add ${readableBytes(shortBy, 'up')} of room ${there}.`,
  };
}
