// What pods gain and lose by the gate when room is short. Each situation is watched for the same time.
import type { Disks } from '../../test/support/disks.js';
import {
  addPodWithClaims,
  addWorkload,
  allPlaced,
  asking,
  highPriority,
  nodesOf,
  placedPods,
  podsWithEvent,
  removePodWithClaims,
  TWO_VOLUMES,
} from '../../test/support/placement.js';
import type { World } from '../../test/support/world.js';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { inParallel, range } from '../tools/loops.ts';
import { median } from '../tools/statistics.ts';
import { progress, sleepSeconds, timeMs } from '../tools/time.ts';
import { type Situation, withAndWithoutGate } from './steps/gated.ts';

const WORKERS = 4;
const JOB_SECONDS = 1;

export async function outcomes(options: Options): Promise<Record<string, Contest>> {
  const seconds = options.pace.outcomes;
  const situations = {
    'Room for exactly 60 pods': exactFit(seconds),
    '400 pods fit nowhere': crowd(seconds),
    'A pod that preempts fits nowhere': preemption(seconds),
    'Jobs with one PVC': jobs(['6Gi'], seconds),
    'Jobs with two PVCs': jobs(['3Gi', '3Gi'], seconds),
  };
  const contests: Record<string, Contest> = {};
  for (const [title, situation] of Object.entries(situations)) {
    progress(title);
    contests[title] = await withAndWithoutGate(situation, options);
  }
  return contests;
}

function exactFit(seconds: number): Situation {
  return {
    sizes: { ...nodesOf('small', 10, '10Gi'), ...nodesOf('large', 20, '36Gi') },
    async play(world, disks) {
      await inParallel(60, (index) => addPodWithClaims(world, `pod${index}`, TWO_VOLUMES));
      await sleepSeconds(seconds);
      const placed = await placedPods(world);
      return { seconds, placedPods: Object.keys(placed).length, stuckPods: stuckPods(placed, disks) };
    },
  };
}

/** Pods without volumes arrive behind the crowd, each a second after the last has got its node. */
function crowd(seconds: number): Situation {
  return {
    sizes: nodesOf('node', 10, '10Gi'),
    async play(world, disks) {
      await inParallel(400, (index) => addPodWithClaims(world, `pod${index}`, TWO_VOLUMES));
      const waits = await repeatFor(seconds, async (turn, deadline) => {
        await world.addPod(`plain${turn}`);
        const waited = await secondsUntilPlaced(world, `plain${turn}`, deadline);
        await sleepSeconds(1);
        return waited;
      });
      return { seconds, stuckPods: stuckPods(await placedPods(world), disks), ...summaryOf(waits) };
    },
  };
}

/** A ReplicaSet fills both nodes, and replaces each pod that is evicted. */
function preemption(seconds: number): Situation {
  return {
    sizes: nodesOf('node', 2, '10Gi'),
    async play(world) {
      const containers = asking('48');
      await addWorkload(world, 'ReplicaSet', 'web', { replicas: 2 }, { containers });
      await allPlaced(world, 2);
      await addPodWithClaims(world, 'db', TWO_VOLUMES, { containers, ...(await highPriority(world)) });
      await sleepSeconds(seconds);
      return { seconds, evictions: (await podsWithEvent(world, 'Preempted')).length };
    },
  };
}

/** The node has room for one job of each worker, and a worker starts its next job as soon as the last has ended. */
function jobs(claimSizes: string[], seconds: number): Situation {
  return {
    sizes: { node: '24Gi' },
    async play(world) {
      const work = (worker: number): Promise<number[]> =>
        repeatFor(seconds, async (turn, deadline) => {
          const name = `worker${worker}job${turn}`;
          await addPodWithClaims(world, name, claimSizes);
          const waited = await secondsUntilPlaced(world, name, deadline);
          await sleepSeconds(JOB_SECONDS);
          await removePodWithClaims(world, name);
          return waited;
        });
      return { seconds, ...summaryOf((await Promise.all(range(WORKERS).map(work))).flat()) };
    },
  };
}

async function repeatFor(
  seconds: number,
  action: (turn: number, deadline: number) => Promise<number>,
): Promise<number[]> {
  const deadline = performance.now() + seconds * 1000;
  const results = [];
  while (performance.now() < deadline) results.push(await action(results.length, deadline));
  return results;
}

/** A pod that has no node by the deadline counts with its wait so far. */
async function secondsUntilPlaced(world: World, name: string, deadline: number): Promise<number> {
  const ms = await timeMs(async () => {
    while (performance.now() < deadline && !(await world.client.get('Pod', name)).spec?.nodeName)
      await sleepSeconds(0.02);
  });
  return ms / 1000;
}

function summaryOf(waits: number[]): Run {
  return { pods: waits.length, medianWaitSeconds: median(waits), longestWaitSeconds: Math.max(...waits) };
}

/** A stuck pod has a volume, which ties it to a node that has no room for its other one. */
function stuckPods(placed: Record<string, string>, { volumes }: Disks): number {
  const owners = new Set(Array.from(volumes.values(), ({ claim }) => claim.replace(/-\d+$/, '')));
  return [...owners].filter((pod) => !(pod in placed)).length;
}
