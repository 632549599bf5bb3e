// The questions that make `explain` work hardest, on a cluster with ten running pods on each node.
import assert from 'node:assert/strict';
import * as build from '../../test/support/objects.js';
import { Arena, type Size } from '../arena/arena.ts';
import { className } from '../arena/names.ts';
import { addCapacityObjects, addPods } from '../arena/workloads.ts';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { inParallel } from '../tools/loops.ts';
import { runCommand } from './steps/command.ts';
import { takeTurns } from './steps/turns.ts';

const labelSelector = { matchLabels: { app: 'db' } };
/** Its pods have two PVCs, must be on different nodes, and must be spread over the zones. */
const STATEFUL_SET = {
  metadata: { name: 'db' },
  spec: {
    replicas: 0,
    selector: labelSelector,
    template: {
      metadata: { labels: labelSelector.matchLabels },
      spec: build.pod('db', {
        affinity: {
          podAntiAffinity: {
            requiredDuringSchedulingIgnoredDuringExecution: [
              { topologyKey: 'kubernetes.io/hostname', labelSelector },
            ],
          },
        },
        topologySpreadConstraints: [
          {
            topologyKey: 'topology.kubernetes.io/zone',
            maxSkew: 1,
            whenUnsatisfiable: 'DoNotSchedule',
            labelSelector,
          },
        ],
      }).spec,
    },
    volumeClaimTemplates: ['data', 'log'].map((name) => build.claim(name, className(0), '30Gi')),
  },
};

export function simulation(size: Size, options: Options): Promise<Contest> {
  return Arena.with(size, 'real', async (arena) => {
    const { nodes } = arena;
    const ask = (args: string[], expected: RegExp) => async (): Promise<Run> => {
      const { stdout, stderr, cost } = await runCommand(options, [
        'explain',
        ...args,
        '--kubeconfig',
        arena.kubeconfig,
      ]);
      assert.match(stdout, expected, `explain ${args.join(' ')}: ${stdout.slice(0, 500)}${stderr}`);
      return cost;
    };
    await addCapacityObjects(arena, (node) => 20 + ((node * 37) % 100));
    await addPods(arena, 10 * nodes);
    await arena.add('StatefulSet', STATEFUL_SET);
    const replicas = ask(['sts/db', `--replicas=${Math.ceil(nodes / 5)}`], /^Yes/);
    const scaling = await takeTurns(options.runs, [['replicas', replicas]]);

    // No two PVCs have the same size, and about half of the pods fit nowhere.
    await inParallel(nodes, async (index) => {
      const claims = [0, 1].map((each) => `pending-${index}-${each}`);
      for (const [each, name] of claims.entries()) {
        const kibibytes = 2 ** 20 * (1 + (240 * index) / nodes) + each;
        await arena.add(
          'PersistentVolumeClaim',
          build.claim(name, className(0), `${Math.floor(kibibytes)}Ki`),
        );
      }
      await arena.add('Pod', build.pod(`pending-${index}`, { claims }));
    });
    const pending = await takeTurns(options.runs, [
      ['allPending', ask(['-A'], /Yes: [^]*No: /)],
      ['onePod', ask([`pod/pending-${nodes - 1}`], /^No/)],
    ]);
    return { ...scaling, ...pending };
  });
}
