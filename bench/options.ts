// The benchmark's command line.
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { node24 } from '../test/support/node-24.js';
import { BUNDLE, ROOT } from '../test/support/program.js';
import type { ServerKind } from './arena/server.ts';
import { type Contestant, contestantOf, PEER, type Runtime, variantOf } from './contestants/contestant.ts';
import { entryPointOf } from './contestants/image.ts';
import { FULL, type Pace, SMOKE } from './pace.ts';

interface Flags {
  nodes: number[];
  classes: number[];
  measure: string[];
  runs: number;
  copies?: number;
  seconds?: number;
  smoke?: true;
  scaleOn: ServerKind;
  peer?: string;
  node?: string;
  nodeOptions?: string;
  bundle?: string;
  variant?: string[];
  json?: string;
  plot?: string;
}

export interface Options extends Pick<
  Flags,
  'nodes' | 'classes' | 'measure' | 'runs' | 'scaleOn' | 'json' | 'plot'
> {
  pace: Pace;
  runtime: Runtime;
  product: Contestant;
  variants: Contestant[];
  /** One, or none. */
  peers: Contestant[];
}

function refuse(remedy: string): never {
  throw new InvalidArgumentError(remedy);
}
const count = (text: string): number =>
  /^[1-9]\d*$/.test(text) ? Number(text) : refuse('Use a whole number above 0.');
const counts = (text: string): number[] => text.split(',').map(count);
const file = (path: string): string => (existsSync(path) ? resolve(path) : refuse('There is no such file.'));

function declare(measures: string[]): Command {
  const choices = `all, none, or a list out of ${measures.join(', ')}`;
  const chosen = (text: string): string[] => {
    if (text === 'all') return measures;
    if (text === 'none') return [];
    return text.split(',').map((name) => (measures.includes(name) ? name : refuse(`Use ${choices}.`)));
  };
  return new Command('npm run bench --')
    .option('--measure <list>', choices, chosen, ['compare'])
    .option('--nodes <list>', 'one cluster for each size', counts, [5000])
    .option('--classes <list>', 'likewise', counts, [2])
    .option('--runs <n>', 'how often each contestant runs', count, 3)
    .option('--copies <n>', `the nodes of fleet and idle (default: ${FULL.copies})`, count)
    .option('--seconds <n>', 'how long steady, idle, soak and busy last', count)
    .option('--smoke', 'cut every wait short, to see that it all works')
    .addOption(
      new Option('--scale-on <server>', 'where scale runs')
        .choices(['simulated', 'real'])
        .default('simulated'),
    )
    .option('--peer <path>', 'a csi-provisioner binary', file)
    .option('--node <path>', 'the Node.js to run the product on (default: a Node.js 24)', file)
    .option('--node-options <words>', "in place of those in the Dockerfile's entry point")
    .option('--bundle <path>', 'in place of dist/csi-capacity.cjs', file)
    .option(
      '--variant <name: words>',
      'also measure the product with these options of Node.js, variables, bundle or Node.js; repeatable',
      (text: string, earlier?: string[]) => [...(earlier ?? []), text],
    )
    .option('--json <file>', 'write the results there, keeping those of other sizes and measures')
    .option('--plot <file>', 'draw the results of compare there, as SVG');
}

function runtimeOf(flags: Flags): Runtime {
  const image = entryPointOf(readFileSync(join(ROOT, 'Dockerfile'), 'utf8'));
  const added = process.env.BENCH_NODE_OPTIONS;
  return {
    node: flags.node ?? node24(),
    nodeOptions: flags.nodeOptions?.split(/\s+/).filter(Boolean) ?? image.nodeOptions,
    bundle: flags.bundle ?? BUNDLE,
    env: added
      ? { ...image.env, NODE_OPTIONS: `${image.env.NODE_OPTIONS ?? ''} ${added}`.trim() }
      : image.env,
  };
}

function paceOf({ smoke, copies, seconds }: Flags): Pace {
  return {
    ...(smoke ? SMOKE : FULL),
    ...(copies && { copies }),
    ...(seconds && { steady: seconds, idle: seconds, soak: seconds, busy: seconds }),
  };
}

export function readOptions(measures: string[]): Options {
  const flags = declare(measures).parse().opts<Flags>();
  const runtime = runtimeOf(flags);
  return {
    ...flags,
    pace: paceOf(flags),
    runtime,
    product: contestantOf('product', runtime),
    variants: (flags.variant ?? []).map((text) => variantOf(text, runtime)),
    peers: flags.peer ? [{ name: PEER, command: [flags.peer], env: {} }] : [],
  };
}
