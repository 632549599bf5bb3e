// The results as Markdown.
import { median, rounded } from '../tools/statistics.ts';
import {
  type Contest,
  CONTESTS,
  type Figures,
  LOADS,
  medianOf,
  ratioOf,
  type Results,
  type SizeResults,
} from './results.ts';
import { type Standing, standingsOf } from './targets.ts';

// In the order of the rows.
const TITLES = {
  nodes: 'Nodes',
  copies: 'Copies',
  pods: 'Pods',
  placeSeconds: 'Until all pods have a node (s)',
  placedPods: 'Pods with a node',
  stuckPods: 'Stuck pods',
  evictions: 'Evictions',
  medianWaitSeconds: 'Median wait for a node (s)',
  longestWaitSeconds: 'Longest wait for a node (s)',
  refusedVolumes: 'Volumes that the driver refused',
  volumes: 'Volumes, and as many claims',
  inputMiB: 'Input (MiB)',
  seconds: 'Length (s)',
  cpuSeconds: 'CPU in that time (s)',
  stallMs: 'Longest stall (ms)',
  stallCpuMs: 'Most CPU in one stall (ms)',
  nominations: 'Nominations written',
  startSeconds: 'Start until all objects exist (s)',
  startCpuSeconds: 'CPU for the start (s)',
  serverCpuSeconds: "The API server's CPU for the start (s)",
  sentMiB: 'Sent by the API server (MiB)',
  connections: 'Connections that stay open',
  copyCpuSeconds: 'CPU of a copy (s)',
  privateMiB: 'Private memory of a copy (MiB)',
  scrapedPrivateMiB: 'The same after a first scrape (MiB)',
  addedPrivateMiB: 'Private memory that the library adds (MiB)',
  addedResidentMiB: 'Resident memory that the library adds (MiB)',
  residentMiB: 'Resident memory (MiB)',
  peakMiB: 'Peak resident memory (MiB)',
  peakPrivateMiB: 'Peak private memory (MiB)',
  joinMs: 'A node joins (ms)',
  volumeMedianMs: 'A new volume shows (ms)',
  volumeP99Ms: 'The same at the 99th percentile (ms)',
  volumeCpuMs: 'CPU for a new volume (ms)',
  scrapeMs: 'One scrape (ms)',
  pollCpuMs: 'CPU for each pair and poll (ms)',
  pollCalls: 'Calls for each pair and poll',
  pollWrites: 'Writes during the polls',
  calls: 'Calls',
  writes: 'Writes',
  scrapes: 'Scrapes',
  missedScrapes: 'Scrapes that timed out',
  duplicates: 'Duplicate objects made',
  missingPairs: 'Pairs left without an object',
  cutOff: 'Cut off (1 is yes)',
};

function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function spread(values: number[] | undefined): string {
  if (!values) return '';
  const [least, most] = [rounded(Math.min(...values)), rounded(Math.max(...values))];
  return least === most ? String(least) : `${rounded(median(values))} (${least}–${most})`;
}

function share(value: number | undefined): string {
  if (value === undefined) return '';
  return value > 0 && value < 0.1 ? `1/${rounded(1 / value)}` : String(rounded(value));
}

/** Which contestant is divided by which. */
function quotientsOf(names: string[]): [string, string][] {
  const variants = names.filter((name) => name.startsWith('variant '));
  const all: [string, string][] = [
    ['product', 'peer'],
    ['product', 'floor'],
    ['tenfold', 'base'],
    ['product', 'withoutGate'],
    ...variants.map((name): [string, string] => [name, 'product']),
  ];
  return all.filter((both) => both.every((name) => names.includes(name)));
}

function contestText(title: string, contest: Contest | undefined): string[] {
  if (!contest) return [];
  const names = Object.keys(contest);
  const quotients = quotientsOf(names);
  const rows = Object.entries(TITLES)
    .filter(([figure]) => names.some((name) => contest[name]?.[figure]))
    .map(([figure, label]) => [
      label,
      ...names.map((name) => spread(contest[name]?.[figure])),
      ...quotients.map(([name, base]) => share(ratioOf(contest, figure, name, base))),
    ]);
  const header = ['Median (range)', ...names, ...quotients.map((both) => both.join(' ÷ '))];
  return [`### ${title}`, table(header, rows), ...podText(contest), ...cutOffText(contest)];
}

function podText(contest: Contest): string[] {
  const [own, beside, peer] = ['product', 'provisionerAlone', 'peer'].map((name) =>
    medianOf(contest, name, 'peakMiB'),
  );
  if (!own || !beside || !peer) return [];
  return [
    `The pod, with csi-provisioner beside it: ${rounded(own + beside)} MiB, ${share((own + beside) / peer)} × peer.`,
  ];
}

function cutOffText({ peer }: Contest): string[] {
  const runs = peer?.cutOff ?? [];
  const cut = runs.filter(Boolean).length;
  if (cut === 0) return [];
  return [
    `The peer fell behind in ${cut} of ${runs.length} runs. Its figures there are lower bounds, or are left out.`,
  ];
}

function figuresText(title: string, figures: Figures | undefined): string[] {
  if (!figures) return [];
  const parts = Object.entries(figures).map(
    ([name, value]) => `${name} ${[value].flat().map(rounded).join(' / ')}`,
  );
  return [`**${title}**: ${parts.join(', ')}`];
}

function sizeText(size: SizeResults): string[] {
  return [
    `## ${size.nodes} nodes × ${size.classes} classes`,
    ...CONTESTS.flatMap((name) => contestText(name, size[name])),
    ...LOADS.flatMap((name) => figuresText(name, size[name])),
  ];
}

function standingRow({ title, value, atMost, unit }: Standing): string[] {
  const target = `${share(atMost)} ${unit}`;
  if (value === undefined) return [title, '', target, 'not measured'];
  return [title, `${share(value)} ${unit}`, target, value <= atMost ? 'met' : '**missed**'];
}

export function markdownOf(results: Results): string {
  const { machine, sizes, idle, library, fleet, recovery, placement, outcomes, stalls, inject } = results;
  return [
    `${machine.cores} cores, Node.js ${[machine.node, ...(machine.nodeOptions ?? [])].join(' ')}`,
    ...sizes.flatMap(sizeText),
    ...(idle || fleet ? ['## Local mode', ...contestText('idle', idle), ...contestText('fleet', fleet)] : []),
    ...(library ? ['## The library', ...contestText('library', library)] : []),
    ...(recovery ? ['## Recovery', ...figuresText('The worst run', recovery)] : []),
    ...(placement ? ['## Placement', ...contestText('placement', placement)] : []),
    ...(outcomes ? ['## What pods gain and lose by the gate'] : []),
    ...Object.entries(outcomes ?? {}).flatMap(([situation, contest]) => contestText(situation, contest)),
    ...(stalls ? ["## The gate's stalls", ...contestText('stalls', stalls)] : []),
    ...(inject ? ['## Manifests', ...contestText('inject', inject)] : []),
    '## Targets',
    table(['Measure', 'Result', 'At most', ''], standingsOf(results).map(standingRow)),
  ].join('\n\n');
}
