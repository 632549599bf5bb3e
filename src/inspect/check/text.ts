// `check` in words.
import { groupBy } from '../../basics/multimap.ts';
import type { Audit } from './check.ts';
import { showMissing } from '../caveats.ts';
import type { TextPage } from '../page.ts';
import { counted } from '../../basics/units.ts';

export function showAudit(page: TextPage, { ok, drivers, findings, missing }: Audit): void {
  const byDriver = groupBy(findings, ({ driver }) => driver ?? '');
  for (const driver of new Set([...drivers, ...byDriver.keys()])) {
    page.gap();
    page.say(driver || 'Objects of no known driver', { tone: 'strong' });
    if (!byDriver.has(driver)) page.say('✓ Nothing found.', { indent: 2, tone: 'good' });
    for (const { severity, message, subjects, details, remedy } of byDriver.get(driver) ?? []) {
      const isProblem = severity === 'problem';
      page.say(`${isProblem ? 'Problem' : 'Warning'}: ${message}`, {
        indent: 2,
        tone: isProblem ? 'bad' : 'warning',
      });
      // Details that begin with their subjects need no list of them.
      if (!subjects.every((subject) => details.some((detail) => detail.startsWith(subject))))
        page.names(subjects, 6);
      page.sentences(details, 6);
      page.say(`Remedy: ${remedy}`, { indent: 4 });
    }
  }
  showMissing(page, missing);
  const problems = findings.filter(({ severity }) => severity === 'problem').length;
  page.gap();
  page.say(
    `${counted(drivers.length, 'driver')}, ${counted(problems, 'problem')}, ${counted(findings.length - problems, 'warning')}.`,
    {
      tone: ok ? 'good' : 'bad',
    },
  );
}
