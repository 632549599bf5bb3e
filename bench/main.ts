// Runs the chosen measures, and reports. bench/README.md has the method.
import { writeFileSync } from 'node:fs';
import { messageOf } from '../src/basics/errors.ts';
import { Arena, type Size } from './arena/arena.ts';
import { nodeName } from './arena/names.ts';
import { busy } from './measures/busy.ts';
import { compare } from './measures/compare.ts';
import { defaults } from './measures/defaults.ts';
import { fleet } from './measures/fleet.ts';
import { freshness } from './measures/freshness.ts';
import { gate } from './measures/gate.ts';
import { idle } from './measures/idle.ts';
import { inject } from './measures/inject.ts';
import { inspect } from './measures/inspect.ts';
import { library } from './measures/library.ts';
import { inLocalArena } from './measures/steps/local.ts';
import { outcomes } from './measures/outcomes.ts';
import { placement } from './measures/placement.ts';
import { recovery } from './measures/recovery.ts';
import { restart } from './measures/restart.ts';
import { scale } from './measures/scale.ts';
import { scheduler } from './measures/scheduler.ts';
import { declaredSizes } from './measures/sizes.ts';
import { simulation } from './measures/simulation.ts';
import { slowDriver } from './measures/slow-driver.ts';
import { soak } from './measures/soak.ts';
import { stalls } from './measures/stalls.ts';
import { start } from './measures/start.ts';
import { steady } from './measures/steady.ts';
import { type Options, readOptions } from './options.ts';
import { markdownOf } from './report/markdown.ts';
import { plotOf } from './report/plot.ts';
import { ResultStore } from './report/store.ts';
import { progress } from './tools/time.ts';

// They share a cluster, in this order: from `freshness` on, each leaves volumes or pods behind.
const CENTRAL = { start, compare, defaults, steady, restart, slowDriver, freshness, soak, inspect, busy };
const OWN_CLUSTER = { scale, simulation, declaredSizes, gate, scheduler };
const LOCAL = { idle, library, fleet };
const FIXED_SIZE = { recovery, placement, outcomes, stalls, inject };

function chosen<Measure>(table: Record<string, Measure>, options: Options): [string, Measure][] {
  return Object.entries(table).filter(([name]) => options.measure.includes(name));
}

async function measureSize(size: Size, options: Options, store: ResultStore): Promise<void> {
  const measures = chosen<(typeof CENTRAL)[keyof typeof CENTRAL]>(CENTRAL, options);
  if (measures.length > 0) {
    await Arena.with(size, 'real', async (arena) => {
      const nodeBytes = JSON.stringify(await arena.client.get('Node', nodeName(0))).length;
      for (const [name, measure] of measures) {
        progress(`measuring ${name}`);
        store.addToSize({ ...size, nodeBytes, [name]: await measure(arena, options) });
      }
    });
  }
  for (const [name, measure] of chosen<(typeof OWN_CLUSTER)[keyof typeof OWN_CLUSTER]>(
    OWN_CLUSTER,
    options,
  )) {
    progress(`measuring ${name}`);
    store.addToSize({ ...size, [name]: await measure(size, options) });
  }
}

async function measureAll(options: Options, store: ResultStore): Promise<void> {
  for (const nodes of options.nodes)
    for (const classes of options.classes) await measureSize({ nodes, classes }, options, store);

  const local = chosen(LOCAL, options);
  if (local.length > 0) {
    await inLocalArena(options, async (arena) => {
      for (const [name, measure] of local) {
        progress(`measuring ${name}`);
        store.add({ [name]: await measure(arena, options) });
      }
    });
  }
  for (const [name, measure] of chosen<(typeof FIXED_SIZE)[keyof typeof FIXED_SIZE]>(FIXED_SIZE, options)) {
    progress(`measuring ${name}`);
    store.add({ [name]: await measure(options) });
  }
}

function prepare(): [Options, ResultStore] {
  try {
    const options = readOptions([
      ...Object.keys(CENTRAL),
      ...Object.keys(OWN_CLUSTER),
      ...Object.keys(LOCAL),
      ...Object.keys(FIXED_SIZE),
    ]);
    return [options, new ResultStore(options)];
  } catch (error) {
    console.error(`error: ${messageOf(error)}`);
    process.exit(1);
  }
}

const [options, store] = prepare();
// The first request of a Node.js process loads its HTTP client, which no scrape should pay for.
await fetch('data:,');
await measureAll(options, store);
console.log(markdownOf(store.results));
if (options.plot) writeFileSync(options.plot, plotOf(store.results));
