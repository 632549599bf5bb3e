// A first start at the default flags, where each sidecar's limit on writes sets the pace. As they mostly wait, the
// contestants run at the same time, each in a seat of its own.
import type { Arena } from '../arena/arena.ts';
import type { Contestant } from '../contestants/contestant.ts';
import { Copy } from '../contestants/copy.ts';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { record } from './steps/turns.ts';

const PATIENCE_SECONDS = 240;

export async function defaults(arena: Arena, { product, peers }: Options): Promise<Contest> {
  const contest: Contest = {};
  await Promise.all(
    [product, ...peers].map(async (contestant) =>
      record(contest, contestant.name, await run(arena, contestant)),
    ),
  );
  return contest;
}

async function run(arena: Arena, contestant: Contestant): Promise<Run> {
  const seat = await arena.seat(`defaults-${contestant.name}`);
  const startedAt = performance.now();
  const copy = await Copy.start(contestant, { arena, seat });
  const isDone = await seat.tally.reaches(() => seat.tally.pairs >= arena.pairs, PATIENCE_SECONDS);
  const figures = {
    startSeconds: (performance.now() - startedAt) / 1000,
    startCpuSeconds: copy.cpuSeconds,
    missingPairs: arena.pairs - seat.tally.pairs,
    cutOff: Number(!isDone),
    ...copy.peaks,
  };
  await copy.end();
  await seat.clear();
  return figures;
}
