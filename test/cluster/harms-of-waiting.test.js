// A pod that would run without the gate must run with it, and soon. The scheduler pauses for 1, 2, 4 and 8 s after a
// pod's first refusals, so these tests count refusals instead of seconds.
import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import { gatedCluster } from '../support/gated-cluster.js';
import {
  addPodWithClaims,
  placedPods,
  refusalsOf,
  removePodWithClaims,
  TWO_VOLUMES,
} from '../support/placement.js';
import { eventually, gate as latch } from '../support/wait.js';

async function runsAfterAtMost(mostRefusals, world, name, sizes) {
  await addPodWithClaims(world, name, sizes);
  const isSettled = async () => name in (await placedPods(world)) || refusalsOf(world, name) > mostRefusals;
  await eventually(isSettled, { everyMs: 100 });
  const refusals = refusalsOf(world, name);
  assert.ok(refusals <= mostRefusals, `${name} was refused ${refusals} times`);
}

/** Until the returned function is called, the published numbers stay as they are. */
function holdBackNumbers({ driver }) {
  const [{ answer }, { opened, open }] = [driver, latch()];
  driver.answer = (call) => opened.then(() => answer(call));
  return open;
}

function hasVolumes(world, count) {
  return eventually(async () => (await world.client.list('PersistentVolume')).length === count);
}

describe('the gate, with a pod that would run without it,', () => {
  const test = gatedCluster();

  test(
    'admits a volume that is larger than capacity but within maximumVolumeSize',
    { sizes: { node: '100Gi' }, sidecarFlags: ['--capacity-poll-interval=1s'] },
    async (world, disks, installed) => {
      world.driver.answer = () => ({ capacity: 40n * GI, max: 100n * GI });
      await world.expectFast({ node: '40Gi max 100Gi' });
      await installed.start();
      await runsAfterAtMost(0, world, 'vm', ['50Gi']);
    },
  );

  test(
    'does not add up the volumes of a StorageClass that has shown itself thin',
    { sizes: { node: '10Gi' }, isThin: true },
    async (world, disks, installed) => {
      const gate = await installed.start();
      await runsAfterAtMost(0, world, 'first', ['6Gi']);
      await eventually(async () => (await gate.metrics()).csi_capacity_gate_holds === 0);
      await runsAfterAtMost(0, world, 'db', TWO_VOLUMES);
    },
  );

  for (const sizes of [['6Gi'], ['3Gi', '3Gi']]) {
    test(
      `admits ${sizes.join(' and ')} after a create and a delete of the same size have left the number unchanged`,
      { sizes: { node: '12Gi' } },
      async (world, disks, installed) => {
        await installed.start();
        await runsAfterAtMost(0, world, 'old', ['6Gi']);
        await world.expectFast({ node: '6Gi' });
        const publish = holdBackNumbers(world);
        await runsAfterAtMost(0, world, 'new', ['6Gi']);
        await removePodWithClaims(world, 'old');
        await hasVolumes(world, 1);
        publish();
        await runsAfterAtMost(4, world, 'next', sizes);
        assert.deepEqual(disks.refused, []);
      },
    );
  }

  test(
    'keeps up with four workers, although each number covers jobs that began and jobs that ended',
    { sizes: { node: '24Gi' } },
    async (world, disks, installed) => {
      await installed.start();
      const jobsOf = (round) => [`a${round}`, `b${round}`];
      const begin = (round) =>
        Promise.all(jobsOf(round).map((job) => runsAfterAtMost(3, world, job, ['6Gi'])));
      await begin(0);
      await world.expectFast({ node: '12Gi' });
      for (const round of [1, 2, 3]) {
        const publish = holdBackNumbers(world);
        await begin(round);
        for (const job of jobsOf(round - 1)) await removePodWithClaims(world, job);
        await hasVolumes(world, 2);
        publish();
      }
      assert.deepEqual(disks.refused, []);
    },
  );

  for (const [skipped, judged, gateFlags] of [
    ['yunikorn', 'batch', []],
    ['batch', 'yunikorn', ['--skip-schedulers=other,batch']],
  ]) {
    test(
      `leaves the pods of the scheduler ${skipped} alone ${gateFlags}`,
      { sizes: { node: '10Gi' }, gateFlags },
      async (world, disks, installed) => {
        for (const name of [skipped, judged])
          await addPodWithClaims(world, name, TWO_VOLUMES, { schedulerName: name });
        await installed.start();
        await assert.rejects(world.selectNode(`${judged}-0`, 'node'), /need 12Gi together/);
        await world.selectNode(`${skipped}-0`, 'node');
      },
    );
  }
});
