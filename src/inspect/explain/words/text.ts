// Prints the explanation of one pod or PVC: first the answer and what to do, then the evidence.
import { counted, readableBytes, readableRoom } from '../../../basics/units.ts';
import type { ClaimReason } from '../../../scheduling/claims.ts';
import type { Breakdown } from '../../breakdown.ts';
import { isShort } from '../../expansions.ts';
import type { TextPage, Tone } from '../../page.ts';
import { listedInFull } from '../../prose.ts';
import type { Basis } from '../judge/claim-rules.ts';
import type { Warning } from '../judge/warnings.ts';
import type { ClaimExplanation, Explanation, NodeVerdict, PlacementAnswer, PlacementReport } from './json.ts';
import { describeExclusion, UNCHECKED } from './exclusions.ts';
import { describeShortfall } from './phrases.ts';

const BASES: Record<Basis, string | undefined> = {
  capacity: undefined,
  bound: 'The PVC is bound to a PV, so the scheduler does not look at capacity.',
  'pre-bound': 'Capacity plays no part, because the PVC names its PV.',
  'immediate-binding':
    'Capacity plays no part, because the StorageClass has Immediate binding: the volume is created before a node is chosen.',
  'no-class': 'Capacity plays no part, because the PVC has no StorageClass.',
  'tracking-off':
    'Capacity plays no part, because tracking is off: the driver has no CSIDriver with storageCapacity: true, and no placement gate takes its place.',
  'no-provisioner':
    'Capacity plays no part, because the StorageClass provisions nothing. Only a free PV will do.',
  'class-missing': 'The StorageClass does not exist.',
  'claim-missing': 'The PVC does not exist.',
  'claim-not-owned': 'The PVC was not made for this pod.',
  'volume-lost': 'The PV that the PVC was bound to no longer exists.',
  'claim-deleted': 'The PVC is being deleted.',
  unknown: 'Whether there is room could not be read.',
};

const REASONS: Record<ClaimReason, string> = {
  'has-room': 'enough room',
  'free-volume': 'a free PV matches, so capacity plays no part',
  'not-checked': 'allowed',
  'other-node-selected': 'another node is already selected',
  'outside-allowed-topologies': "outside the StorageClass's allowedTopologies",
  'no-object': 'no capacity object',
  'too-small': 'too small',
  'limited-by-maximum-volume-size': 'limited by maximumVolumeSize',
  'volume-out-of-reach': "outside the PV's node affinity",
  'outside-volume-zone': "outside the PV's zone",
  'no-free-volume': 'no free PV matches',
  blocked: 'blocked',
};

/** A warning has no text if the answer already says the same. Its subjects follow the text. */
export const WARNINGS: Record<Warning['code'], string | undefined> = {
  'not-together':
    'The PVCs fit one by one, but not together. The scheduler does not add them up, so the pod may get stuck with only some of its volumes on:',
  'maximum-above-capacity':
    'The scheduler goes by maximumVolumeSize, but the capacity is less than the PVC needs, so provisioning may fail on:',
  'gate-stepped-aside':
    'The placement gate has let the pod pass although its PVCs did not fit, because holding it back would have harmed other pods. Its Event GateSteppedAside says more. The volumes may not be created for:',
  'source-on-full-node':
    'The driver may be able to create a clone or a restore only beside its source, and there is no room for it on:',
  'expansion-short': 'There is no room for the expansion of:',
  'expansion-fails': 'The expansion fails for:',
  'provisioning-fails': 'A pod starts only when its volumes have been created, and that has failed for:',
  'misplaced-annotation':
    'The csi-capacity annotations work only on a StorageClass, so they have no effect on:',
  'nodes-tainted': 'Every node that can take the PVC is cordoned or tainted, so its pod must tolerate that:',
  'pod-excludes-nodes': undefined,
  'waits-for-binding': undefined,
  'already-scheduled': undefined,
};

export function showEvidence(page: TextPage, explanation: Explanation): void {
  const { fits, cause, nodes, claims, excluded, warnings, schedulerMessage, gateMessage } = explanation;
  showAnswer(page, explanation);
  if (fits && (claims.length > 1 || excluded.length > 0)) showGroup(page, true, 'can take the pod', nodes);
  if (gateMessage !== null && !cause?.quote?.includes(gateMessage))
    page.say(`The last attempt ended like this: ${gateMessage}`, { indent: 2 });
  else if (fits && schedulerMessage !== null)
    page.say(`The scheduler's last refusal no longer holds: ${schedulerMessage}`, { indent: 2 });
  if (fits && claims.some(({ selectedNode }) => selectedNode) && explanation.nodesWithRoom.length === 0)
    page.say(
      'The scheduler has made its choice, so what counts against that node now does not hold the pod back.',
      { indent: 2 },
    );
  for (const sentence of describeUnchecked(explanation)) page.say(sentence, { indent: 2 });
  if (claims.length === 0) page.say('Capacity plays no part, because the pod has no PVCs.', { indent: 2 });

  for (const claim of claims) showClaim(page, claim, cause?.quote);
  if (excluded.length > 0) {
    page.gap();
    page.say(claims.length > 0 ? 'Nodes that suit each PVC, but that the pod cannot use' : 'Nodes', {
      tone: 'strong',
    });
    for (const group of excluded) showGroup(page, false, describeExclusion(group), group.nodes);
  }
  for (const { code, subjects } of warnings) {
    if (!WARNINGS[code] || code === cause?.code) continue;
    page.gap();
    page.say(`Warning: ${WARNINGS[code]}`, { tone: 'warning' });
    page.names(subjects, 2);
  }
  showGateNote(page, explanation);
}

export function showGateNote(page: TextPage, { gateNote }: PlacementReport): void {
  if (gateNote) page.say(gateNote.message, { indent: 2 });
  if (gateNote?.command) page.command(gateNote.command, 4);
}

export function describeUnchecked({ uncheckedRules }: Pick<PlacementReport, 'uncheckedRules'>): string[] {
  const rules = listedInFull(uncheckedRules.map((rule) => UNCHECKED[rule]));
  return rules ? [`This answer leaves out what could not be checked: ${rules}.`] : [];
}

export function toneOf({ cause }: PlacementAnswer): Tone {
  if (!cause) return 'good';
  return cause.code === 'cannot-tell' ? 'warning' : 'bad';
}

export function showAnswer(page: TextPage, answer: PlacementAnswer): void {
  page.say(answer.summary, { tone: toneOf(answer) });
  for (const sentence of describeCause(answer)) page.say(sentence, { indent: 2 });
  if (answer.cause?.command) page.command(answer.cause.command, 4);
}

export function describeCause({ cause }: PlacementAnswer): string[] {
  if (!cause) return [];
  const { code, quote, details = [], remedy } = cause;
  const isOfGate = code === 'refused-by-gate' || code === 'no-room-together';
  const source =
    code === 'refused-by-scheduler' ? 'The scheduler says: ' : isOfGate ? '' : 'The last warning: ';
  return [...(quote ? [source + quote] : []), ...details, `Remedy: ${remedy}`];
}

function showClaim(page: TextPage, claim: ClaimExplanation, quoted: string | undefined): void {
  const { name, storageClass, sizeBytes, selectedNode, basis, groups, lastWarning, expansion } = claim;
  const request = `${readableBytes(sizeBytes, 'up')} of StorageClass ${storageClass || '(none)'}`;
  page.gap();
  page.say(name === null ? request : `PVC ${name}${sizeBytes === 0n ? '' : `: ${request}`}`, {
    tone: 'strong',
  });
  const note = BASES[basis];
  if (note) page.say(note, { indent: 2 });
  if (claim.waitingFor) page.say(`It waits for ${claim.waitingFor.message}.`, { indent: 2 });
  if (lastWarning && lastWarning !== quoted) page.say(`Its last warning: ${lastWarning}`, { indent: 2 });
  if (expansion) {
    const { growthBytes, roomBytes, node } = expansion;
    const outcome = isShort(expansion) ? `is ${describeShortfall(expansion)}` : `fits on ${node}`;
    page.say(
      `The expansion by ${readableBytes(growthBytes, 'up')} ${outcome}, which has ${readableRoom(roomBytes, growthBytes)}.`,
      { indent: 2 },
    );
  }
  // If all nodes are treated alike, the note above has said everything.
  if (groups.every(({ reason }) => reason === 'not-checked' || reason === 'blocked')) return;

  for (const { reason, fits, nodes } of groups) {
    const detail = reason === 'other-node-selected' ? ` (${selectedNode ?? ''})` : '';
    const names = nodes.map((node) => describeNode(node, sizeBytes));
    showGroup(page, fits, REASONS[reason] + detail, names);
  }
}

function showGroup(page: TextPage, fits: boolean, why: string, nodes: readonly string[]): void {
  page.say(`${fits ? '✓' : '✗'} ${counted(nodes.length, 'node')}: ${why}`, {
    indent: 2,
    hang: 2,
    tone: fits ? 'good' : 'bad',
  });
  page.names(nodes, 6);
}

function describeNode(
  { name, limitBytes, shortByBytes, volume, breakdown }: NodeVerdict,
  requestedBytes: bigint,
): string {
  if (limitBytes === undefined) return volume ? `${name} (${volume})` : name;
  const shortfall = shortByBytes === undefined ? '' : `, ${readableBytes(shortByBytes, 'up')} short`;
  return `${name} (${readableRoom(limitBytes, requestedBytes)}${shortfall}${breakdown ? describeTerms(breakdown) : ''})`;
}

function describeTerms({ reportedBytes, headroomBytes, reservedBytes, isUpperBound }: Breakdown): string {
  const terms = [
    reportedBytes !== null && `${isUpperBound ? 'at most ' : ''}${readableBytes(reportedBytes)} reported`,
    headroomBytes > 0n && `${readableBytes(headroomBytes)} headroom`,
    reservedBytes !== null && reservedBytes > 0n && `${readableBytes(reservedBytes)} reserved`,
  ].filter(Boolean);
  return terms.length > 0 ? `; ${terms.join(', ')}` : '';
}
