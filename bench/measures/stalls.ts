// How long a large event keeps the gate from answering, in one pool that all nodes share. Each event gets a new gate.
import assert from 'node:assert/strict';
import { GATE_ALLOCATIONS } from '../../src/storage/gate-marks.ts';
import { GATE, installGate, webhookClient } from '../../test/support/gate.js';
import { pathOf } from '../../test/support/kinds.js';
import * as build from '../../test/support/objects.js';
import type { Sidecar } from '../../test/support/program.js';
import { inWorld } from '../../test/support/scenario.js';
import { Arena } from '../arena/arena.ts';
import { className, DRIVER_NAME, nodeName } from '../arena/names.ts';
import type { Options } from '../options.ts';
import type { Contest, Run } from '../report/results.ts';
import { inParallel, range } from '../tools/loops.ts';
import { cpuSeconds, mainThreadMs } from '../tools/proc.ts';
import { progress, sleepSeconds, timeMs } from '../tools/time.ts';
import { record } from './steps/turns.ts';

const ZONE = { 'topology.kubernetes.io/zone': 'region-1a' };
const POOL = {
  metadata: { name: 'pool' },
  storageClassName: className(0),
  nodeTopology: { matchLabels: ZONE },
};
const NOMINATIONS = 'csi_capacity_gate_nominations_total{result="written"}';

export function stalls({ pace: { stalls: pace }, product }: Options): Promise<Contest> {
  return Arena.with({ nodes: pace.nodes, classes: 1 }, 'real', (arena) =>
    inWorld(arena.server.access, async (world) => {
      const { start, port } = await installGate(world);
      await arena.add('CSIStorageCapacity', POOL);
      // A gate that knows the pool to be thick keeps its holds until the number has risen.
      const { metadata } = await arena.client.get('StorageClass', className(0));
      const annotations = { [GATE_ALLOCATIONS]: JSON.stringify({ [metadata.uid]: 'thick' }) };
      await arena.client.patch('ValidatingWebhookConfiguration', GATE, { metadata: { annotations } });
      const publish = (gibibytes: number): Promise<unknown> =>
        arena.client.patch('CSIStorageCapacity', 'pool', { capacity: `${gibibytes}Gi` });
      const contest: Contest = {};

      for (const volumes of pace.volumes) {
        progress(`deleting ${volumes} PVs`);
        await Promise.all([publish(10), addVolumes(arena, volumes)]);
        const gate = await start(product);
        // The gate is paused meanwhile, so that it gets all deletions at once, however fast the server is.
        gate.child.kill('SIGSTOP');
        await arena.send('DELETE', pathOf('PersistentVolume', {}), 'application/json', {});
        gate.child.kill('SIGCONT');
        const run = await watchDuring(gate, async () => {
          await sleepSeconds(0.6 * pace.seconds);
          await publish(10 + volumes);
          await sleepSeconds(0.4 * pace.seconds);
        });
        record(contest, `${volumes} PVs are deleted`, run);
        await gate.stop();
      }

      let added = 0;
      for (const pods of pace.pods) {
        progress(`growing the pool for ${pods} pods`);
        await publish(10);
        await inParallel(pods - added, (index) => addPod(arena, `db-${added + index}`));
        added = pods;
        const gate = await start(product);
        const [extender, NodeNames] = [await webhookClient(world, port), range(arena.nodes).map(nodeName)];
        for (const Pod of await arena.client.list('Pod'))
          assert.match(
            JSON.stringify(await extender.request('POST', '/filter', { Pod, NodeNames })),
            /"NodeNames":\[\]/,
          );
        const run = await watchDuring(gate, () =>
          Promise.all([publish(12 * pods), sleepSeconds(pace.seconds)]),
        );
        const nominations = (await gate.metrics())[NOMINATIONS];
        record(contest, `the pool grows for ${pods} pods`, { ...run, nominations });
        await gate.stop();
      }
      return contest;
    }),
  );
}

/**
 * Asks for /healthz again and again. The longest wait for an answer is the longest stall. On a busy machine,
 * the gate's own CPU in that time says more.
 */
async function watchDuring(gate: Sidecar, event: () => Promise<unknown>): Promise<Run> {
  const [cpuBefore, startedAt] = [cpuSeconds(gate.child), performance.now()];
  const over = new AbortController();
  let [stallMs, stallCpuMs] = [0, 0];
  const ask = async (): Promise<void> => {
    while (!over.signal.aborted) {
      const before = mainThreadMs(gate.child);
      stallMs = Math.max(stallMs, await timeMs(async () => (await gate.fetch('/healthz')).text()));
      stallCpuMs = Math.max(stallCpuMs, mainThreadMs(gate.child) - before);
      await sleepSeconds(0.01);
    }
  };
  await Promise.all([ask(), event().finally(() => over.abort())]);
  const seconds = Math.round((performance.now() - startedAt) / 1000);
  return { seconds, stallMs, stallCpuMs, cpuSeconds: cpuSeconds(gate.child) - cpuBefore };
}

function addVolumes(arena: Arena, count: number): Promise<void> {
  return inParallel(count, async (index) => {
    const name = `pv-${index}`;
    const spec = { storageClassName: className(0), claimRef: { namespace: 'gone', name, uid: name } };
    await arena.add('PersistentVolume', build.volume(name, DRIVER_NAME, '1Gi', ZONE, spec));
  });
}

async function addPod(arena: Arena, name: string): Promise<void> {
  const claims = [`${name}-data`, `${name}-log`];
  for (const claim of claims)
    await arena.add('PersistentVolumeClaim', build.claim(claim, className(0), '6Gi'));
  await arena.add('Pod', build.pod(name, { claims }));
}
