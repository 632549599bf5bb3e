// Prints the result of `status` as tables.
import type { Breakdown } from '../breakdown.ts';
import { showCaveats } from '../caveats.ts';
import { showRelatedFindings } from '../check/text.ts';
import { describeSegment, listed } from '../prose.ts';
import { howToFree } from '../released.ts';
import type { Column, TextPage, Row } from '../page.ts';
import { type ClassSummary, isRowFull, roomOf, type Status, type StatusRow } from './status.ts';
import { compareBytes, counted, readableBytes, sum } from '../../basics/units.ts';

const MOST_ROWS = 100;
const EMPTIEST_SHOWN = 20;
const BAR_CELLS = 10;

const right = (title: string): Column => ({ title, alignRight: true });
const CLASS: Column = { title: 'CLASS', shrinks: true };
const SIZE_COLUMNS = ['SIZE', 'USED'].map(right);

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
  const summaries = new Map(classes.map((summary) => [summary.storageClass, summary]));
  const hasSizes = rows.some(({ sizeBytes }) => sizeBytes !== null);
  const columns = [
    CLASS,
    { title: 'SEGMENT', shrinks: true },
    right('NODES'),
    right('CAPACITY'),
    right('MAX VOLUME'),
    ...(hasSizes ? SIZE_COLUMNS : []),
    { title: 'ROOM' },
  ];
  const more = wide
    ? [
        ...['REPORTED', 'HEADROOM', 'RESERVED', 'RELEASED'].map(right),
        ...['DRIVER', 'MANAGED BY', 'NAMESPACE', 'NAME'].map((title) => ({ title })),
      ]
    : [];
  // The room of a pool in a segment gets one bar, however many StorageClasses offer it.
  const drawnBy = new Map<string, string>();
  const isDrawn = (row: StatusRow): boolean => {
    const { pool } = summaries.get(row.storageClass) ?? {};
    const key = JSON.stringify([pool?.storageClasses ?? row.storageClass, row.segment]);
    if (!drawnBy.has(key) && !isRowFull(row)) drawnBy.set(key, row.storageClass);
    return drawnBy.get(key) !== row.storageClass;
  };
  page.table(
    [...columns, ...more],
    rows.map((row) => {
      const scale = row.sizeBytes ?? summaries.get(row.storageClass)?.largestAnywhereBytes ?? 0n;
      return rowOf(row, { scale, isShared: isDrawn(row), hasSizes, wide });
    }),
  );
  showPools(page, classes);

  const released = items.flatMap((row) => row.released ?? []);
  if (!wide || released.length === 0) return;
  page.gap();
  page.say(`These PVs are Released, and still take room. ${howToFree(released.some((pv) => pv.isRetained))}`);
  page.names([...new Set(released.map(({ name, bytes }) => `${name} (${readableBytes(bytes)})`))], 2);
}

function showPools(page: TextPage, classes: ClassSummary[]): void {
  const sentences = classes.flatMap(({ pool }) =>
    pool ? `${listed(pool.storageClasses)} share the pool ${pool.name}, so their room does not add up.` : [],
  );
  if (sentences.length > 0) page.gap();
  for (const sentence of new Set(sentences)) page.say(sentence);
}

function showSummary(page: TextPage, classes: ClassSummary[]): void {
  const hasSizes = classes.some(({ sizeBytes }) => sizeBytes !== null);
  page.table(
    [
      CLASS,
      ...['SEGMENTS', 'FULL', 'SMALLEST', 'MEDIAN', 'LARGEST'].map(right),
      ...(hasSizes ? SIZE_COLUMNS : []),
    ],
    classes.map(
      ({ storageClass, segments, fullSegments, smallestBytes, medianBytes, largestBytes, ...sizes }) => ({
        cells: [
          storageClass,
          String(segments),
          String(fullSegments),
          ...[smallestBytes, medianBytes, largestBytes].map((bytes) => readableBytes(bytes)),
          ...(hasSizes ? sizeCells(sizes) : []),
        ],
      }),
    ),
  );
}

interface RowStyle {
  /** What a whole bar stands for. Unless a size is declared, that is the most room that the StorageClass has anywhere. */
  scale: bigint;
  isShared: boolean;
  hasSizes: boolean;
  wide: boolean;
}

function rowOf(row: StatusRow, { scale, isShared, hasSizes, wide }: RowStyle): Row {
  const share = scale > 0n ? Number(roomOf(row)) / Number(scale) : 0;
  const filled = Math.min(BAR_CELLS, Math.max(1, Math.round(share * BAR_CELLS)));
  const cells = [
    row.storageClass,
    describeSegment(row.segment, wide),
    String(row.nodes),
    row.capacityBytes === null ? '-' : readableBytes(row.capacityBytes),
    readableBytes(row.largestVolumeBytes),
    ...(hasSizes ? sizeCells(row) : []),
    isRowFull(row) ? 'FULL' : isShared ? '(shared)' : '█'.repeat(filled).padEnd(BAR_CELLS, '░'),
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

/** The share is rounded down, so only a size that is used up shows 100%. */
function sizeCells({ sizeBytes, usedBytes }: Pick<StatusRow, 'sizeBytes' | 'usedBytes'>): string[] {
  if (sizeBytes === null || usedBytes === null) return ['-', '-'];
  return [readableBytes(sizeBytes), sizeBytes > 0n ? `${(100n * usedBytes) / sizeBytes}%` : '-'];
}

function breakdownCells(breakdown: Breakdown | null): string[] {
  if (!breakdown) return ['-', '-', '-'];
  const { reportedBytes, headroomBytes, reservedBytes, isUpperBound } = breakdown;
  const cell = (bytes: bigint | null, prefix = ''): string =>
    bytes === null ? '?' : prefix + readableBytes(bytes);
  return [cell(reportedBytes, isUpperBound ? '≤' : ''), cell(headroomBytes), cell(reservedBytes)];
}
