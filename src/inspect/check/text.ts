// Prints the result of `check` for a person.
import { groupBy } from '../../basics/multimap.ts';
import { counted } from '../../basics/units.ts';
import { showFailedReads } from '../caveats.ts';
import type { TextPage } from '../page.ts';
import { withAge } from '../prose.ts';
import type { Audit } from './check.ts';
import type { AuditFinding } from './findings.ts';

export function showAudit(page: TextPage, audit: Audit): void {
  const { ok, drivers, findings, gate, extender, notFound } = audit;
  for (const sentence of notFound) page.say(sentence, { tone: 'bad' });
  const byDriver = groupBy(findings, ({ driver }) => driver ?? '');
  for (const driver of new Set([...drivers, ...byDriver.keys()])) {
    page.gap();
    page.say(driver || 'The cluster as a whole', { tone: 'strong' });
    if (!byDriver.has(driver)) page.say('✓ Nothing found.', { indent: 2, tone: 'good' });
    for (const finding of byDriver.get(driver) ?? []) showFinding(page, finding);
  }
  if (gate.state === 'enforcing') {
    page.gap();
    page.say('✓ The placement gate is running.', { tone: 'good' });
    page.say(
      extender?.lastCalledAt
        ? `A scheduler last called its extender at ${withAge(extender.lastCalledAt, Date.now())}.`
        : 'No scheduler has called its extender, so it works as a webhook alone.',
      { indent: 2 },
    );
  }
  showFailedReads(page, audit);
  const problems = findings.filter(({ severity }) => severity === 'problem').length;
  const counts = [
    counted(drivers.length, 'driver'),
    counted(problems, 'problem'),
    counted(findings.length - problems, 'warning'),
  ];
  page.gap();
  page.say(`${counts.join(', ')}.`, { tone: ok ? 'good' : 'bad' });
}

/** Prints the findings that `status` and `explain` show below their own result. */
export function showRelatedFindings(page: TextPage, findings: readonly AuditFinding[]): void {
  for (const [driver, ofDriver] of groupBy(findings, ({ driver }) => driver ?? '')) {
    page.gap();
    page.say(`What "check" finds for ${driver}`, { tone: 'strong' });
    for (const finding of ofDriver) showFinding(page, finding);
  }
}

function showFinding(page: TextPage, { severity, message, subjects, details, remedy }: AuditFinding): void {
  const isProblem = severity === 'problem';
  page.say(`${isProblem ? 'Problem' : 'Warning'}: ${message}`, {
    indent: 2,
    tone: isProblem ? 'bad' : 'warning',
  });
  // If the details begin with their subjects, a list of the subjects would add nothing.
  if (!subjects.every((subject) => details.some((detail) => detail.startsWith(subject))))
    page.names(subjects, 6);
  page.sentences(details, 6);
  page.say(`Remedy: ${remedy}`, { indent: 4 });
}
