// Draws start time and peak memory against nodes, from the benchmark's JSON: node bench/plot.js RESULTS > PLOT.svg
import { readFileSync } from 'node:fs';
import { median, range } from './tools.js';

const CLASSES = 2;
const [WIDTH, HEIGHT, TOP, MARGIN] = [320, 220, 60, 60];
const SERIES = {
  product: ['csi-capacity', '#0072b2'],
  peer: ['csi-provisioner', '#d55e00'],
  floor: ['floor', '#777777'],
};
const PANELS = { startSeconds: 'Start until all objects exist (s)', peakMiB: 'Peak resident memory (MiB)' };

const sizes = JSON.parse(readFileSync(process.argv[2], 'utf8'))
  .sizes.filter(({ classes, compare }) => classes === CLASSES && compare)
  .sort((a, b) => a.nodes - b.nodes);

const text = (x, y, content, more = 'text-anchor="middle"') =>
  `<text x="${x}" y="${y}" ${more}>${content}</text>`;

function panel([figure, title], index) {
  const left = MARGIN + index * (WIDTH + MARGIN);
  const lines = Object.entries(SERIES).map(([name, [, colour]]) => ({
    colour,
    points: sizes.flatMap(({ nodes, compare }) =>
      compare[name]?.[figure] ? [[nodes, median(compare[name][figure])]] : [],
    ),
  }));
  const most = Math.max(...lines.flatMap(({ points }) => points.map(([, value]) => value)));
  const step = [1, 2, 5, 10, 20, 50, 100, 200, 500].find((candidate) => most / candidate <= 6) ?? 1000;
  const ticks = range(Math.ceil(most / step) + 1).map((tick) => tick * step);
  const x = (nodes) => Math.round(left + (nodes / sizes.at(-1).nodes) * WIDTH);
  const y = (value) => Math.round(TOP + HEIGHT - (value / ticks.at(-1)) * HEIGHT);
  return [
    text(left + WIDTH / 2, TOP - 12, title, 'text-anchor="middle" font-weight="bold"'),
    ...ticks.map(
      (tick) =>
        `<path d="M${left} ${y(tick)}h${WIDTH}" stroke="#dddddd"/>${text(left - 8, y(tick) + 4, tick, 'text-anchor="end"')}`,
    ),
    ...sizes.map(({ nodes }) => text(x(nodes), TOP + HEIGHT + 18, nodes)),
    text(left + WIDTH / 2, TOP + HEIGHT + 38, `Nodes, with ${CLASSES} classes`),
    ...lines.flatMap(({ colour, points }) => [
      `<polyline points="${points.map(([nodes, value]) => `${x(nodes)},${y(value)}`).join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...points.map(([nodes, value]) => `<circle cx="${x(nodes)}" cy="${y(value)}" r="3" fill="${colour}"/>`),
    ]),
  ];
}

console.log(
  [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${2 * (WIDTH + MARGIN) + 30}" height="${TOP + HEIGHT + 50}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...Object.values(SERIES).map(([label, colour], index) =>
      text(MARGIN + index * 130, 20, `● ${label}`, `fill="${colour}"`),
    ),
    ...Object.entries(PANELS).flatMap(panel),
    '</svg>',
  ].join('\n'),
);
