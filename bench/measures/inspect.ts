// How long each subcommand takes, on a cluster with ten pods and a volume on each node, and some pods pending.
import assert from 'node:assert/strict';
import { run } from '../../test/support/program.js';
import type { Arena } from '../arena/arena.ts';
import { addBoundVolumes, addPendingPods, addPods } from '../arena/workloads.ts';
import type { Options } from '../options.ts';
import type { Figures } from '../report/results.ts';
import { median } from '../tools/statistics.ts';
import { timeMs } from '../tools/time.ts';
import { publish } from './steps/settled.ts';

export const SUBCOMMANDS = {
  statusSeconds: ['status'],
  explainSeconds: ['explain', 'pvc/pending-0'],
  explainPodSeconds: ['explain', 'pod/pending-0'],
  explainAllSeconds: ['explain', '-A'],
  checkSeconds: ['check'],
};

export async function inspect(arena: Arena, options: Options): Promise<Figures> {
  const pods = 10 * arena.nodes;
  await publish(arena, options);
  await addPods(arena, pods);
  await addBoundVolumes(arena, arena.nodes, () => true);
  await addPendingPods(arena, Math.ceil(arena.nodes / 10));

  // As a kubectl plugin it runs without the image's options.
  const { node, bundle } = options.runtime;
  const answer = async (args: string[]): Promise<void> => {
    const { status, stdout, stderr } = await run([node, bundle, ...args, '--kubeconfig', arena.kubeconfig]);
    // 1 is an answer too: "no".
    assert.ok((status === 0 || status === 1) && stdout, `${args.join(' ')} ended with ${status}: ${stderr}`);
  };
  const figures: Figures = { pods };
  for (const [figure, args] of Object.entries(SUBCOMMANDS)) {
    const times = [];
    while (times.length < options.runs) times.push(await timeMs(() => answer(args)));
    figures[figure] = median(times) / 1000;
  }
  return figures;
}
