// `explain` in words: first the answer and what to do, then the evidence.
import { showCaveats } from '../caveats.ts';
import type { TextPage, Tone } from '../page.ts';
import { counted, readableBytes, readableRoom } from '../../basics/units.ts';
import { describeExclusion } from './causes.ts';
import { describeShortfall, isShort } from './expansion.ts';
import type { Answer, ClaimExplanation, Explanation, NodeVerdict, PendingPods } from './explain.ts';
import type { Basis, Reason } from './verdict.ts';
import type { Warning } from './warnings.ts';

const BASES: Record<Basis, string | undefined> = {
  capacity: undefined,
  bound: 'The claim is bound to a volume, so the scheduler does not look at capacity.',
  'pre-bound': 'Capacity plays no part: the claim waits for the volume that it names.',
  'immediate-binding':
    'Capacity plays no part: the class has Immediate binding, so the volume is made before a node is chosen.',
  'no-class': 'Capacity plays no part: the claim has no class, so it waits for an existing volume.',
  'tracking-off':
    'Capacity plays no part: tracking is off, as the driver has no CSIDriver with storageCapacity: true.',
  'no-provisioner': 'Capacity plays no part: the class provisions nothing, so only a free volume will do.',
  'class-missing': 'The class does not exist.',
  'claim-missing': 'The claim does not exist.',
  'claim-not-owned': 'The claim was not made for this pod.',
  'volume-lost': 'The volume that the claim was bound to is gone.',
  'claim-deleted': 'The claim is being deleted.',
  unknown: 'Whether there is room could not be read.',
};

const REASONS: Record<Reason, string> = {
  'has-room': 'enough room',
  'free-volume': 'a free volume matches, so capacity plays no part',
  'not-checked': 'allowed',
  'other-node-selected': 'another node is already selected',
  'outside-allowed-topologies': "outside the class's allowedTopologies",
  'no-object': 'no capacity object (if the driver runs there, see "check")',
  'too-small': 'too small',
  'limited-by-maximum-volume-size': 'limited by maximumVolumeSize',
  'volume-out-of-reach': "outside the volume's node affinity",
  'outside-volume-zone': "outside the volume's zone",
  'no-free-volume': 'no free volume matches',
  blocked: 'blocked',
};

/** Undefined where the answer has said it. */
const WARNINGS: Record<Warning['code'], string | undefined> = {
  'not-together':
    'The claims fit one by one, but not together. The scheduler does not add them up, so provisioning may fail on:',
  'maximum-above-capacity':
    'The scheduler goes by maximumVolumeSize, but the capacity is less than the claim, so provisioning may fail on:',
  'source-on-full-node':
    'The driver may make a clone or a restore only beside its source, and there is no room for it on:',
  'expansion-short': 'There is no room for the expansion of:',
  'provisioning-fails': 'The pod starts only when its volumes are made, and that has failed for:',
  'nodes-tainted': 'Every node that can take it is cordoned or tainted, so its pod must tolerate that:',
  'pod-excludes-nodes': undefined,
  'waits-for-binding': undefined,
  'already-scheduled': undefined,
};

export function showExplanation(page: TextPage, explanation: Explanation): void {
  const { fits, cause, nodes, claims, excluded, warnings, schedulerMessage } = explanation;
  showAnswer(page, explanation);
  if (fits && (claims.length > 1 || excluded.length > 0)) page.names(nodes, 2);
  if (fits && schedulerMessage !== null)
    page.say(`The scheduler's last refusal no longer holds: ${schedulerMessage}`, { indent: 2 });
  if (fits && claims.some(({ selectedNode }) => selectedNode) && explanation.nodesWithRoom.length === 0)
    page.say(
      'The scheduler has made its choice, so what counts against that node now does not hold the pod back.',
      { indent: 2 },
    );
  if (claims.length === 0) page.say('Capacity plays no part: the pod has no claims.', { indent: 2 });

  for (const claim of claims) showClaim(page, claim, cause?.quote);
  if (excluded.length > 0) {
    page.gap();
    page.say(claims.length > 0 ? 'Nodes that the claims admit, but the pod cannot use' : 'Nodes', {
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
  showCaveats(page, explanation);
}

/** `namespace` is undefined for all of them. */
export function showPendingPods(page: TextPage, pending: PendingPods, namespace: string | undefined): void {
  const isEverywhere = namespace === undefined;
  if (pending.pods.length === 0) {
    page.say(
      `No pod with a claim is pending in ${isEverywhere ? 'any namespace' : `namespace ${namespace}`}.`,
    );
  } else {
    page.table(
      [...(isEverywhere ? ['NAMESPACE'] : []), 'POD', 'CAN IT BE PLACED?'].map((title) => ({ title })),
      pending.pods.map((pod) => ({
        cells: [...(isEverywhere ? [pod.namespace] : []), pod.name, pod.summary],
        tone: pod.fits ? undefined : toneOf(pod),
      })),
    );
  }
  showCaveats(page, pending);
}

function toneOf({ cause }: Answer): Tone {
  if (!cause) return 'good';
  return cause.code === 'cannot-tell' ? 'warning' : 'bad';
}

function showAnswer(page: TextPage, answer: Answer): void {
  page.say(answer.summary, { tone: toneOf(answer) });
  if (!answer.cause) return;
  const { code, quote, remedy, command } = answer.cause;
  const source = code === 'refused-by-scheduler' ? 'The scheduler says' : 'Its last warning';
  if (quote) page.say(`${source}: ${quote}`, { indent: 2 });
  page.say(`Remedy: ${remedy}`, { indent: 2 });
  if (command) page.command(command, 4);
}

function showClaim(page: TextPage, claim: ClaimExplanation, quoted: string | undefined): void {
  const { name, storageClass, sizeBytes, selectedNode, basis, groups, lastWarning, expansion } = claim;
  const request = `${readableBytes(sizeBytes, 'up')} of class ${storageClass || '(none)'}`;
  page.gap();
  page.say(name === null ? request : `Claim ${name}${sizeBytes === 0n ? '' : `: ${request}`}`, {
    tone: 'strong',
  });
  const note = BASES[basis];
  if (note) page.say(note, { indent: 2 });
  if (lastWarning && lastWarning !== quoted) page.say(`Its last warning: ${lastWarning}`, { indent: 2 });
  if (expansion) {
    const { growthBytes, roomBytes, node } = expansion;
    const outcome = isShort(expansion) ? `is ${describeShortfall(expansion)}` : `fits on ${node}`;
    page.say(
      `The expansion by ${readableBytes(growthBytes, 'up')} ${outcome}, which has ${readableRoom(roomBytes, growthBytes)}.`,
      { indent: 2 },
    );
  }
  // The note has said all there is if it treats all nodes alike.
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

function describeNode({ name, limitBytes, shortByBytes, volume }: NodeVerdict, need: bigint): string {
  if (limitBytes === undefined) return volume ? `${name} (${volume})` : name;
  const shortfall = shortByBytes === undefined ? '' : `, ${readableBytes(shortByBytes, 'up')} short`;
  return `${name} (${readableRoom(limitBytes, need)}${shortfall})`;
}
