// The benchmark's command line. docs/performance.md has the method.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { Arena } from './arena.js';
import { compare } from './compare.js';
import { busy, freshness, inspect, restart, slowDriver, soak } from './loads.js';
import { recovery } from './recovery.js';
import { printFigures, printSize } from './report.js';
import { progress } from './tools.js';

// In this order: `busy` leaves the cluster full of volumes.
const IN_ARENA = { compare, restart, inspect, freshness, slowDriver, soak, busy };
const MEASURES = [...Object.keys(IN_ARENA), 'recovery'];

const refuse = (remedy) => {
  throw new InvalidArgumentError(remedy);
};
const count = (text) => (/^[1-9]\d*$/.test(text) ? Number(text) : refuse('Use a whole number above 0.'));
const listOf = (parse) => (text) => text.split(',').map(parse);
const measure = (text) =>
  MEASURES.includes(text) ? text : refuse(`Use all, or a list out of ${MEASURES.join(', ')}.`);

const options = new Command('npm run bench --')
  .option('--nodes <list>', 'one cluster for each size', listOf(count), [5000])
  .option('--classes <list>', 'likewise', listOf(count), [2])
  .option('--peer <path>', 'a csi-provisioner binary', (path) =>
    existsSync(path) ? resolve(path) : refuse('There is no such file.'),
  )
  .option('--runs <n>', 'how often each contestant runs', count, 3)
  .option(
    '--measure <list>',
    `all, or out of ${MEASURES.join(', ')}`,
    (text) => (text === 'all' ? MEASURES : listOf(measure)(text)),
    ['compare'],
  )
  .option('--json <file>', 'write the results there, keeping those of other sizes and measures')
  .option('--smoke', 'cut every wait short, to see that it all works')
  .parse()
  .opts();

const results =
  options.json && existsSync(options.json) ? JSON.parse(readFileSync(options.json, 'utf8')) : { sizes: [] };
results.machine = { cores: availableParallelism(), cpu: cpus()[0]?.model, node: process.version };
const save = () =>
  options.json &&
  writeFileSync(
    options.json,
    `${JSON.stringify(results, (_, value) => (typeof value === 'number' ? Number(value.toFixed(4)) : value), 2)}\n`,
  );

const wanted = Object.entries(IN_ARENA).filter(([name]) => options.measure.includes(name));
for (const nodes of wanted.length > 0 ? options.nodes : []) {
  for (const classes of options.classes) {
    let size = results.sizes.find((earlier) => earlier.nodes === nodes && earlier.classes === classes);
    if (!size) results.sizes.push((size = { nodes, classes }));
    const arena = await Arena.create({ nodes, classes, pollSeconds: options.smoke ? 0.5 : 10 });
    size.nodeBytes = arena.nodeBytes;
    try {
      for (const [name, run] of wanted) {
        progress(`measuring ${name}`);
        size[name] = await run(arena, options);
        save();
      }
    } finally {
      await arena.destroy();
    }
    printSize(size);
  }
}
if (options.measure.includes('recovery')) {
  progress('measuring recovery');
  printFigures('recovery, worst run', (results.recovery = await recovery(options)));
  save();
}
