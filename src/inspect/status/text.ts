// Prints the result of `status` as tables.
import type { Breakdown } from '../breakdown.ts';
import { showCaveats } from '../caveats.ts';
import { showRelatedFindings } from '../check/text.ts';
import { describeSegment } from '../prose.ts';
import { howToFree } from '../released.ts';
import type { Column, TextPage, Row } from '../page.ts';
import { type ClassSummary, isRowFull, roomOf, type Status, type StatusRow } from './status.ts';
import { compareBytes, counted, readableBytes, sum } from '../../basics/units.ts';

const MOST_ROWS = 100;
const EMPTIEST_SHOWN = 20;
const BAR_CELLS = 10;

const right = (title: string): Column => ({ title, alignRight: true });
const CLASS: Column = { title: 'CLASS', shrinks: true };

export function showStatus(page: TextPage, status: Status, showAll: boolean): void {
  const { items, notFound, findings } = status;
  for (const sentence of notFound) page.say(sentence, { tone: 'bad' });
  if (items.length > 0) showObjects(page, status, showAll);
  else if (notFound.length === 0)
    page.say(`No capacity objects found.${findings.length > 0 ? '' : ' "check" says why.'}`);
  showRelatedFindings(page, findings);
  showCaveats(page, status);
}

function showObjects(page: TextPage, { classes, items }: Status, showAll: boolean): void {
  let rows = items;
  if (items.length > MOST_ROWS) {
    showSummary(page, classes);
    page.gap();
    if (!showAll) {
      const usable = (row: StatusRow): bigint => (isRowFull(row) ? 0n : roomOf(row));
      rows = items.toSorted((a, b) => compareBytes(usable(a), usable(b))).slice(0, EMPTIEST_SHOWN);
      page.say(
        `The ${rows.length} of ${counted(items.length, 'object')} with the least room (--all shows the rest):`,
      );
    }
  }

  const { wide } = page.layout;
  const largest = new Map(classes.map((summary) => [summary.storageClass, summary.largestBytes]));
  const columns = [
    CLASS,
    { title: 'SEGMENT', shrinks: true },
    right('NODES'),
    right('CAPACITY'),
    right('MAX VOLUME'),
    { title: 'ROOM' },
  ];
  const more = wide
    ? [
        ...['REPORTED', 'HEADROOM', 'RESERVED', 'RELEASED'].map(right),
        ...['DRIVER', 'MANAGED BY', 'NAMESPACE', 'NAME'].map((title) => ({ title })),
      ]
    : [];
  page.table(
    [...columns, ...more],
    rows.map((row) => rowOf(row, largest.get(row.storageClass) ?? 0n, wide)),
  );

  const released = items.flatMap((row) => row.released ?? []);
  if (!wide || released.length === 0) return;
  page.gap();
  page.say(`These PVs are Released, and still take room. ${howToFree(released.some((pv) => pv.isRetained))}`);
  page.names([...new Set(released.map(({ name, bytes }) => `${name} (${readableBytes(bytes)})`))], 2);
}

function showSummary(page: TextPage, classes: ClassSummary[]): void {
  page.table(
    [CLASS, ...['SEGMENTS', 'FULL', 'SMALLEST', 'MEDIAN', 'LARGEST'].map(right)],
    classes.map(({ storageClass, segments, fullSegments, smallestBytes, medianBytes, largestBytes }) => ({
      cells: [
        storageClass,
        String(segments),
        String(fullSegments),
        ...[smallestBytes, medianBytes, largestBytes].map((bytes) => readableBytes(bytes)),
      ],
    })),
  );
}

function rowOf(row: StatusRow, largestOfClass: bigint, wide: boolean): Row {
  // An object says what is free but not how large the pool is, so the bar compares it with the largest of its StorageClass.
  const share = largestOfClass > 0n ? Number(roomOf(row)) / Number(largestOfClass) : 0;
  const filled = Math.min(BAR_CELLS, Math.max(1, Math.round(share * BAR_CELLS)));
  const cells = [
    row.storageClass,
    describeSegment(row.segment, wide),
    String(row.nodes),
    row.capacityBytes === null ? '-' : readableBytes(row.capacityBytes),
    readableBytes(row.largestVolumeBytes),
    isRowFull(row) ? 'FULL' : '█'.repeat(filled).padEnd(BAR_CELLS, '░'),
  ];
  if (wide)
    cells.push(
      ...breakdownCells(row.breakdown),
      row.released ? readableBytes(sum(row.released)) : '?',
      row.driver ?? '-',
      row.managedBy ?? '-',
      row.namespace,
      row.name,
    );
  return { cells, tone: isRowFull(row) ? 'bad' : share < 0.1 ? 'warning' : undefined };
}

function breakdownCells(breakdown: Breakdown | null): string[] {
  if (!breakdown) return ['-', '-', '-'];
  const { reportedBytes, headroomBytes, reservedBytes, isUpperBound } = breakdown;
  const cell = (bytes: bigint | null, prefix = ''): string =>
    bytes === null ? '?' : prefix + readableBytes(bytes);
  return [cell(reportedBytes, isUpperBound ? '≤' : ''), cell(headroomBytes), cell(reservedBytes)];
}
