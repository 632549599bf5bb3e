// Prints the result of `explain` for a person: one explanation, several, or a table of pods.
import { groupBy } from '../../../basics/multimap.ts';
import { counted } from '../../../basics/units.ts';
import { showCaveats } from '../../caveats.ts';
import { showRelatedFindings } from '../../check/text.ts';
import type { TextPage } from '../../page.ts';
import { listed } from '../../prose.ts';
import type { Topic } from '../read/subjects.ts';
import type { ExplainResult, Overview, OverviewItem } from './json.ts';
import {
  describeCause,
  describeUnchecked,
  showAnswer,
  showEvidence,
  showGateNote,
  toneOf,
  WARNINGS,
} from './text.ts';

const MOST_NOTES = 10;

export function showResult(page: TextPage, result: ExplainResult, topic: Topic): void {
  if (!('pods' in result)) showEvidence(page, result);
  else if (topic.form === 'pending') showPendingPods(page, result, topic.namespace);
  else showSubjects(page, result);
  if (topic.form === 'size' && 'fits' in result && result.fits) {
    page.gap();
    page.say(
      'This is about one PVC. To learn how many pods fit, use "explain KIND/NAME --replicas N" or "explain -f FILE".',
    );
  }
  showRelatedFindings(page, result.findings);
  showCaveats(page, result);
}

/** `namespace` is undefined for all namespaces. */
function showPendingPods(page: TextPage, overview: Overview, namespace: string | undefined): void {
  const where = namespace === undefined ? 'any namespace' : `namespace ${namespace}`;
  if (overview.pods.length === 0) page.say(`No pod with a PVC is pending in ${where}.`);
  for (const sentence of overview.notFound) page.say(sentence, { tone: 'bad' });
  showTable(page, overview.pods, namespace === undefined);
  if (overview.claims.length > 0) page.gap();
  showTable(page, overview.claims, namespace === undefined, 'PVC');
}

function showSubjects(page: TextPage, overview: Overview): void {
  const heading = (kind: string, name: string): void => {
    page.gap();
    page.say(`── ${kind} ${name}`, { tone: 'strong' });
  };
  for (const workload of overview.workloads) {
    heading(workload.kind, workload.name);
    if (workload.fits) page.say(workload.summary);
    else showAnswer(page, workload);
  }
  for (const [kind, items] of [
    ['PVC', overview.claims],
    ['Pod', overview.pods],
  ] as const) {
    for (const { name, explanation } of items) {
      if (!explanation) continue;
      heading(kind, name);
      showEvidence(page, explanation);
    }
  }
  const others = overview.pods.filter(({ explanation }) => !explanation);
  if (others.length > 0) heading('The other', others.length === 1 ? 'pod' : 'pods');
  showTable(page, others, false);
  const expansions = overview.claims.filter(({ explanation }) => !explanation);
  if (expansions.length > 0) heading('The other', expansions.length === 1 ? 'PVC' : 'PVCs');
  showTable(page, expansions, false, 'PVC');
}

/** One row for each pod, and below the table what does not fit in a row. Pods with the same notes share them. */
function showTable(
  page: TextPage,
  pods: readonly OverviewItem[],
  showsNamespace: boolean,
  kind: 'pod' | 'PVC' = 'pod',
): void {
  if (pods.length === 0) return;
  page.table(
    [
      ...(showsNamespace ? ['NAMESPACE'] : []),
      kind.toUpperCase(),
      kind === 'pod' ? 'CAN IT BE PLACED?' : 'CAN IT GROW?',
    ].map((title) => ({ title })),
    pods.map((pod) => ({
      cells: [...(showsNamespace ? [pod.namespace] : []), pod.name, pod.summary],
      tone: pod.fits ? undefined : toneOf(pod),
    })),
  );

  const noted = pods.map((pod) => ({ pod, notes: notesOn(pod) })).filter(({ notes }) => notes.length > 0);
  const groups = [
    ...groupBy(noted, ({ pod, notes }) =>
      [...notes, pod.cause?.command, pod.gateNote?.message].join('\n'),
    ).values(),
  ];
  const shown = page.layout.wide
    ? groups
    : groups.sort(([a], [b]) => Number(a.pod.fits) - Number(b.pod.fits)).slice(0, MOST_NOTES);
  for (const group of shown) {
    const [{ pod: first, notes }] = group;
    page.gap();
    page.say(listed(group.map(({ pod }) => (showsNamespace ? `${pod.namespace}/${pod.name}` : pod.name))), {
      tone: 'strong',
    });
    for (const note of notes) page.say(note, { indent: 2 });
    if (first.cause?.command) page.command(first.cause.command, 4);
    showGateNote(page, first);
  }
  const rest = groups.slice(shown.length).flat().length;
  if (rest === 0) return;
  page.gap();
  page.say(`-o wide shows the notes on ${counted(rest, `more ${kind}`)}.`);
}

function notesOn(pod: OverviewItem): string[] {
  const ofClaims = pod.claims.flatMap(({ name, waitingFor, lastWarning }) => [
    // It goes without saying that the PVC of a pending pod waits for the scheduler.
    ...(waitingFor && waitingFor.code !== 'scheduler'
      ? [`PVC ${name ?? ''} waits for ${waitingFor.message}.`]
      : []),
    ...(lastWarning && lastWarning !== pod.cause?.quote
      ? [`The last warning of PVC ${name ?? ''}: ${lastWarning}`]
      : []),
  ]);
  const warnings = pod.warnings.flatMap(({ code, subjects, totalSubjects }) => {
    const more =
      totalSubjects > subjects.length
        ? ` and ${(totalSubjects - subjects.length).toLocaleString('en')} more`
        : '';
    return WARNINGS[code] && code !== pod.cause?.code
      ? `Warning: ${WARNINGS[code]} ${subjects.join(', ')}${more}.`
      : [];
  });
  return [...ofClaims, ...warnings, ...describeCause(pod), ...describeUnchecked(pod)];
}
