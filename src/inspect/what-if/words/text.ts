// Prints a forecast for a person: first the answer and what to do, then where everything would go.
import { counted, readableBytes, sum } from '../../../basics/units.ts';
import { showCaveats } from '../../caveats.ts';
import { showRelatedFindings } from '../../check/text.ts';
import type { Background } from '../../explain/words/json.ts';
import type { Row, TextPage } from '../../page.ts';
import { capitalised, listedInFull } from '../../prose.ts';
import { UNCHECKED_OF_FORECAST } from './forecast.ts';
import type { Forecast, ForecastItem } from './json.ts';

const MOST_ROWS = 30;
const MOST_OBSTACLES = 4;

export function showForecast(page: TextPage, forecast: Forecast & Background): void {
  const { answer, summary, obstacles, notes, uncheckedRules, skipped } = forecast;
  page.say(summary, { tone: ({ yes: 'good', no: 'bad', 'cannot-tell': 'warning' } as const)[answer] });
  for (const [index, { message, remedy, subject }] of obstacles
    .slice(0, page.layout.wide ? Infinity : MOST_OBSTACLES)
    .entries()) {
    if (index > 0) page.say(`${capitalised(message)}.`, { indent: 2 });
    page.say(`Remedy${subject?.startsWith('pod') ? ` for ${subject}` : ''}: ${remedy}`, { indent: 2 });
  }
  for (const { message, command } of notes) {
    page.say(message, { indent: 2 });
    if (command) page.command(command, 4);
  }
  const unchecked = listedInFull(uncheckedRules.map((rule) => UNCHECKED_OF_FORECAST[rule]));
  if (unchecked) page.say(`This answer leaves out what could not be checked: ${unchecked}.`, { indent: 2 });
  const kinds = [...new Set(skipped.map(({ kind }) => kind))];
  if (kinds.length > 0)
    page.say(`It skipped ${counted(skipped.length, 'object')}: ${kinds.join(', ')}.`, { indent: 2 });

  showItems(page, 'POD', forecast.pods);
  showItems(page, 'PVC', forecast.claims);
  const sizeOr = (bytes: bigint | null): string => (bytes === null ? '?' : readableBytes(bytes));
  showRows(
    page,
    ['PVC', 'SIZE', 'NODE', 'FREE', 'CAN GROW TO'],
    forecast.expansions.map(({ name, fits, sizeBytes, node, roomBytes, largestBytes }) => ({
      cells: [name, readableBytes(sizeBytes), node ?? '?', sizeOr(roomBytes), sizeOr(largestBytes)],
      tone: fits === false ? 'bad' : undefined,
    })),
  );
  if (forecast.lostVolumes.length > 0) {
    page.gap();
    page.say(
      'Warning: These volumes cannot move. Their data must be restored from a backup or a replica, or is lost.',
      { tone: 'warning' },
    );
    const rows = forecast.lostVolumes.map(({ claim, volume, sizeBytes }) => ({
      cells: [claim ?? '(Released)', readableBytes(sizeBytes), volume],
    }));
    page.table(
      ['PVC', 'SIZE', 'PV'].map((title) => ({ title })),
      rows,
    );
  }
  showRelatedFindings(page, forecast.findings);
  showCaveats(page, forecast);
}

function showItems(page: TextPage, title: string, items: readonly ForecastItem[]): void {
  const showsNamespace = items.some(({ namespace }) => namespace !== items[0]?.namespace);
  const rows = items.map(({ namespace, name, state, node, claims }): Row => {
    const made = claims.filter(({ isNew }) => isNew).map(({ sizeBytes }) => ({ bytes: sizeBytes }));
    const where = state === 'stays' ? `${node ?? ''} (stays)` : (node ?? 'none');
    return {
      cells: [
        showsNamespace ? `${namespace}/${name}` : name,
        where,
        made.length > 0 ? readableBytes(sum(made), 'up') : '-',
      ],
      tone: node ? undefined : 'bad',
    };
  });
  showRows(page, [title, 'NODE', 'NEW VOLUMES'], rows);
}

/** Of a long table, it keeps the rows that speak against the answer. */
function showRows(page: TextPage, titles: readonly string[], rows: readonly Row[]): void {
  if (rows.length === 0) return;
  const first = rows
    .toSorted((a, b) => Number(!a.tone) - Number(!b.tone))
    .slice(0, page.layout.wide ? Infinity : MOST_ROWS);
  const shown = new Set(first);
  page.gap();
  page.table(
    titles.map((title) => ({ title })),
    rows.filter((row) => shown.has(row)),
  );
  if (shown.size < rows.length) page.say(`-o wide shows ${counted(rows.length - shown.size, 'more row')}.`);
}
