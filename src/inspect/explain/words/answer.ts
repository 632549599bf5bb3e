// The answer for one pod or PVC: why yes, or the cause and its remedy.
import { counted } from '../../../basics/units.ts';
import { DEFAULT_SCHEDULER } from '../../../scheduling/pod.ts';
import { GATE_SWITCH } from '../../../storage/gate-marks.ts';
import type { Diagnosis } from '../../check/diagnosis.ts';
import { GATE_INSTALL_COMMAND, type GateStatus } from '../../gate-status.ts';
import { type BlockingCause, type CauseCode, causeOf } from '../judge/cause.ts';
import { type Placement, schedulerOf, shortageOn } from '../judge/placement.ts';
import { describeClaimCause } from './claim-causes.ts';
import type { GateNote, PlacementAnswer } from './json.ts';
import { describeExcluded, describePodCause } from './pod-causes.ts';
import { type CauseWords, nameOf } from './phrases.ts';
import { claimsApart, describeRoomCause, noRoomTogether } from './room-causes.ts';
import { describeFilling, SELECTED_VOLUME } from './waiting.ts';

export function answerTo(placement: Placement, diagnosis: Diagnosis): PlacementAnswer {
  const cause = causeOf(placement);
  if (cause) return answerOf(cause.code, describe(cause, placement, diagnosis));
  // A plain "Yes" would mislead if the scheduler may choose a node that takes only some of the volumes.
  const { notTogether } = placement;
  const where = notTogether.length > 1 ? counted(notTogether.length, 'node') : notTogether[0]?.name;
  const risk = where ? `, but the pod may get stuck, because its PVCs do not fit together on ${where}` : '';
  return { fits: true, summary: `Yes: ${whyYes(placement)}${risk}.`, cause: null };
}

export function answerOf(code: CauseCode, words: CauseWords): PlacementAnswer {
  const summary = `${code === 'cannot-tell' ? 'Cannot tell' : 'No'}: ${words.message}.`;
  return {
    fits: false,
    summary,
    cause: { code, ...words, details: words.details ?? [], plans: words.plans ?? [] },
  };
}

function describe(cause: BlockingCause, placement: Placement, diagnosis: Diagnosis): CauseWords {
  switch (cause.about) {
    case 'claim':
      return describeClaimCause(cause.code, cause.claim, placement, diagnosis);
    case 'room':
      return describeRoomCause(cause, placement, diagnosis);
    case 'nodes':
      return (cause.code === 'no-room-together' ? noRoomTogether : describeExcluded)(
        cause.nodes,
        placement,
        diagnosis,
      );
    case 'pod':
      return cause.code === 'claims-apart'
        ? claimsApart(placement, diagnosis)
        : describePodCause(cause.code, placement);
  }
}

function whyYes({ pod, claims, open, cluster }: Placement): string {
  if (pod?.spec?.nodeName) return `the pod has its node, ${pod.spec.nodeName}`;
  const filled = claims.find((claim) => claim.filled);
  if (filled) return describeFilling(filled);
  const headed = claims.find(({ headedFor }) => headedFor);
  if (headed?.arrival === 'selector') return `${nameOf(headed)} waits for ${SELECTED_VOLUME}`;
  if (headed) return `${nameOf(headed)} waits for its volume to be created on ${headed.headedFor ?? ''}`;
  const what = ['the pod', 'this PVC'][claims.length] ?? "all of the pod's PVCs";
  const proviso =
    schedulerOf(pod) === DEFAULT_SCHEDULER ? '' : `, if its scheduler "${schedulerOf(pod)}" runs`;
  return `${open.length.toLocaleString('en')} of ${counted(cluster.nodes.all.length, 'node')} can take ${what}${proviso}`;
}

/** Says what the placement gate has done about a new node, or why it does not keep the pod from nodes that are too small. */
export function gateNoteOn(placement: Placement, gate: GateStatus | null): GateNote | undefined {
  const { pod, claims, cluster, nodeOrder } = placement;
  if (nodeOrder) return { message: `The placement gate last reported: ${nodeOrder}` };
  const skipped = `The placement gate does not judge the pods of the scheduler "${schedulerOf(pod)}"`;
  if (placement.gate === 'skipped' && claims.some(({ reliesOnGate }) => reliesOnGate))
    return { message: `${skipped}, and tracking is off, so nothing looks at the capacity for this pod.` };
  const [node] = placement.notTogether;
  const shortage = node && shortageOn(node, placement);
  if (!shortage) return undefined;

  // Where no gate would help, none is advised.
  const optedOut = shortage.volumes.find(({ className }) => cluster.classes.get(className)?.gate === 'off');
  if (optedOut)
    return {
      message: `The StorageClass ${optedOut.className} has opted out of the placement gate with ${GATE_SWITCH}: "off".`,
    };
  if (placement.gate === 'skipped') return { message: `${skipped}.` };
  if (!shortage.wouldStrand)
    return {
      message:
        'The driver may give out more than it reports as free, so a placement gate prefers other nodes but admits the pod.',
    };
  if (gate?.state === 'enforcing')
    return { message: 'The placement gate does not check a PVC again once it has a node.' };
  if (gate?.state === 'report-only')
    return { message: 'The placement gate would prevent this, but it runs with --report-only.' };
  if (gate?.state === 'not-answering')
    return {
      message: `The placement gate would prevent this, but it is not answering. ${gate.problems.join(' ')}`,
    };
  const install = gate?.state === 'absent' ? 'Install' : 'If the cluster has none, install';
  return { message: `The placement gate prevents this. ${install} it with:`, command: GATE_INSTALL_COMMAND };
}
