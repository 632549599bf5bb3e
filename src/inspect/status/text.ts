// `status` as tables.
import { showCaveats } from '../caveats.ts';
import type { Column, TextPage, Row } from '../page.ts';
import { type ClassSummary, isFull, roomOf, type Status, type StatusRow } from './status.ts';
import { compareBytes, counted, readableBytes } from '../../basics/units.ts';

const MOST_ROWS = 100;
const EMPTIEST_SHOWN = 20;
const BAR_CELLS = 10;

const right = (title: string): Column => ({ title, alignRight: true });
const CLASS: Column = { title: 'CLASS', shrinks: true };

export function showStatus(page: TextPage, status: Status, showAll: boolean): void {
  if (status.items.length === 0) page.say('No capacity objects found. "check" says why.');
  else showObjects(page, status, showAll);
  showCaveats(page, status);
}

function showObjects(page: TextPage, { classes, items }: Status, showAll: boolean): void {
  let rows = items;
  if (items.length > MOST_ROWS) {
    showSummary(page, classes);
    page.gap();
    if (!showAll) {
      const usable = (row: StatusRow): bigint => (isFull(row) ? 0n : roomOf(row));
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
  const more = wide ? ['DRIVER', 'MANAGED BY', 'NAMESPACE', 'NAME'].map((title) => ({ title })) : [];
  page.table(
    [...columns, ...more],
    rows.map((row) => rowOf(row, largest.get(row.storageClass) ?? 0n, wide)),
  );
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
  // An object says what is free, not how large the pool is. So the bar compares it with the roomiest of its class.
  const share = largestOfClass > 0n ? Number(roomOf(row)) / Number(largestOfClass) : 0;
  const filled = Math.min(BAR_CELLS, Math.max(1, Math.round(share * BAR_CELLS)));
  const cells = [
    row.storageClass,
    describeSegment(row.segment, wide),
    String(row.nodes),
    row.capacityBytes === null ? '-' : readableBytes(row.capacityBytes),
    readableBytes(row.largestVolumeBytes),
    isFull(row) ? 'FULL' : '█'.repeat(filled).padEnd(BAR_CELLS, '░'),
  ];
  if (wide) cells.push(row.driver ?? '-', row.managedBy ?? '-', row.namespace, row.name);
  return { cells, tone: isFull(row) ? 'bad' : share < 0.1 ? 'warning' : undefined };
}

export function describeSegment(segment: string | null | undefined, wide: boolean): string {
  if (!segment) return segment === '' ? '(all nodes)' : '(no topology)';
  // The prefix of a key is nearly always the driver's name.
  return wide ? segment : segment.replace(/[a-z0-9.-]+\//g, '');
}
