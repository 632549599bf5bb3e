// Prints results as Markdown.
import { median } from './tools.js';

// Each figure's title, and the target for the product as a share of another contestant's value.
const FIGURES = {
  startSeconds: ['Start until all objects exist (s)', 1.5, 'floor'],
  startCpuSeconds: ['CPU for that (s)', 1 / 3, 'peer'],
  peakMiB: ['Peak resident memory (MiB)', 0.42, 'peer'],
  joinMs: ['A node joins (ms)', 1 / 10, 'peer'],
  scrapeMs: ['One scrape (ms)', 1 / 300, 'peer'],
  pollCpuMs: ['CPU for each pair and poll (ms)', 1.5, 'floor'],
  pollCalls: ['Calls for each pair and poll'],
  pollWrites: ['Writes during the polls'],
};

export const rounded = (value) => (value >= 1000 ? Math.round(value) : Number(value.toPrecision(3)));

function spread(values) {
  if (!values) return '';
  const [least, middle, most] = [Math.min(...values), median(values), Math.max(...values)].map(rounded);
  return least === most ? String(middle) : `${middle} (${least}–${most})`;
}

function comparison(results) {
  const { product, peer, floor, provisionerAlone } = results;
  const rows = Object.entries(FIGURES).map(([figure, [title, target, base]]) => {
    const ratio =
      results[base] && `${rounded(median(product[figure]) / median(results[base][figure]))} × ${base}`;
    return [
      title,
      spread(product[figure]),
      spread(peer?.[figure]),
      spread(floor[figure]),
      ratio ?? '',
      target ? rounded(target) : '',
    ];
  });
  if (peer) {
    const total = product.peakMiB.map((own, run) => own + provisionerAlone.peakMiB[run]);
    rows.push([
      'The pod, with csi-provisioner (MiB)',
      spread(total),
      spread(peer.peakMiB),
      '',
      `${rounded(median(total) / median(peer.peakMiB))} × peer`,
      '',
    ]);
  }
  const header = ['Median (range)', 'Product', 'Peer', 'Floor', 'Ratio', 'Target at 5,000 nodes'];
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function printFigures(name, figures) {
  const text = (value) => [value].flat().map(rounded).join(' / ');
  console.log(
    `- ${name}: ${Object.entries(figures)
      .map(([figure, value]) => `${figure} ${text(value)}`)
      .join(', ')}`,
  );
}

export function printSize({ nodes, classes, nodeBytes, compare, ...loads }) {
  console.log(`\n## ${nodes} nodes of ${nodeBytes} bytes × ${classes} classes\n`);
  if (compare) console.log(`${comparison(compare)}\n`);
  for (const [name, figures] of Object.entries(loads)) printFigures(name, figures);
}
