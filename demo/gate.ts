// Shows pods with two volumes each getting stuck without the placement gate, and all being placed with it.
import type { Access } from '../test/support/client.js';
import type { Disks } from '../test/support/disks.js';
import { installGate } from '../test/support/gate.js';
import { addPodWithClaims, nodesOf, placedPods, setUpStorage } from '../test/support/placement.js';
import { inWorld } from '../test/support/scenario.js';
import { eventually } from '../test/support/wait.js';
import type { World } from '../test/support/world.js';

const NODES = { ...nodesOf('small', 18, '10Gi'), ...nodesOf('large', 2, '25Gi') };
const PODS = ['db-a', 'db-b', 'db-c', 'db-d'];

export async function showGate(access: Access): Promise<void> {
  console.log('\nFour pods each need two volumes of 6Gi. Of 20 nodes, 18 have 10Gi and two have 25Gi.');
  for (const hasGate of [false, true]) {
    await inWorld(access, async (world) => {
      // This runs last, once the programs have ended. The cluster stays in use, and `status` would show these.
      world.defer(() => deleteLeftovers(world));
      const disks = await setUpStorage(world, NODES);
      if (hasGate) await (await installGate(world)).start();
      for (const pod of PODS) await addPodWithClaims(world, pod, ['6Gi', '6Gi']);
      await eventually(async () => !(await fatesOf(world, disks)).includes(undefined), { everyMs: 200 });

      console.log(`\n${hasGate ? 'With' : 'Without'} the gate:\n`);
      for (const fate of await fatesOf(world, disks)) console.log(`  ${fate ?? ''}`);
    });
  }
}

/** What has become of each pod, or undefined if that is still open. */
async function fatesOf(world: World, disks: Disks): Promise<(string | undefined)[]> {
  const placed = await placedPods(world);
  return PODS.map((pod) => {
    const node = placed[pod];
    if (node) return `${pod}  placed on ${node}`;
    const made = [...disks.volumes.values()].find(({ claim }) => claim.startsWith(pod));
    const isStuck = made && disks.refused.some((claim) => claim.startsWith(pod));
    return isStuck
      ? `${pod}  STUCK: one volume is on ${made.node}, which has no room for the other`
      : undefined;
  });
}

async function deleteLeftovers({ client }: World): Promise<void> {
  for (const kind of ['CSIStorageCapacity', 'Lease'])
    for (const { metadata } of await client.list(kind)) await client.delete(kind, metadata.name);
}
