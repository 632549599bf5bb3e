// What capacity tracking costs kube-scheduler, whoever publishes: the time from creating a pod until its PVC has a node.
import { writeFileSync } from 'node:fs';
import { binary } from '../../test/support/control-plane/binaries.js';
import * as build from '../../test/support/objects.js';
import { Program } from '../../test/support/program.js';
import { eventually } from '../../test/support/wait.js';
import { Arena, type Size } from '../arena/arena.ts';
import { className, DRIVER_NAME } from '../arena/names.ts';
import { addCapacityObjects } from '../arena/workloads.ts';
import type { Figures } from '../report/results.ts';
import { median } from '../tools/statistics.ts';
import { timeMs } from '../tools/time.ts';

const PODS = 5;
// 0 leaves the share of nodes to the scheduler.
const SETTINGS = {
  trackingOnMs: { storageCapacity: true, percentageOfNodesToScore: 0 },
  twoPercentMs: { storageCapacity: true, percentageOfNodesToScore: 2 },
  trackingOffMs: { storageCapacity: false, percentageOfNodesToScore: 0 },
};

export function scheduler(size: Size): Promise<Figures> {
  return Arena.with(size, 'real', async (arena) => {
    await addCapacityObjects(arena, () => 100);
    const figures: Figures = {};
    for (const [figure, { storageCapacity, percentageOfNodesToScore }] of Object.entries(SETTINGS)) {
      await arena.client.patch('CSIDriver', DRIVER_NAME, { spec: { storageCapacity } });
      const running = startScheduler(arena, percentageOfNodesToScore);
      const times = [];
      for (let pod = 0; pod <= PODS; pod++)
        times.push(await chooseNodeMs(arena, `${figure.toLowerCase()}-${pod}`));
      await running.stop('SIGKILL');
      // The first pod has also waited for the scheduler to start.
      figures[figure] = median(times.slice(1));
    }
    return figures;
  });
}

function startScheduler({ kubeconfig }: Arena, percentageOfNodesToScore: number): Program {
  const path = `${kubeconfig}-scheduler`;
  const configuration = {
    apiVersion: 'kubescheduler.config.k8s.io/v1',
    kind: 'KubeSchedulerConfiguration',
    clientConnection: { kubeconfig },
    leaderElection: { leaderElect: false },
    percentageOfNodesToScore,
  };
  writeFileSync(path, JSON.stringify(configuration));
  return new Program([binary('kube-scheduler'), `--config=${path}`, '--secure-port=0']);
}

async function chooseNodeMs(arena: Arena, name: string): Promise<number> {
  await arena.add('PersistentVolumeClaim', build.claim(name, className(0), '1Gi'));
  const hasNode = async (): Promise<boolean> =>
    (await arena.client.get('PersistentVolumeClaim', name)).metadata.annotations?.[build.SELECTED_NODE] !==
    undefined;
  // The pod must not reach the scheduler before its PVC does.
  await hasNode();
  const ms = await timeMs(async () => {
    await arena.add('Pod', build.pod(name, { claims: [name] }));
    await eventually(hasNode, { everyMs: 5, patienceMs: 180_000 });
  });
  await arena.client.delete('Pod', name);
  return ms;
}
