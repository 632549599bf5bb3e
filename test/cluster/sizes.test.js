// Declared sizes with the real scheduler, as `gate manifests --provisioner` installs them.
import assert from 'node:assert/strict';
import { printedConfiguration, startScheduler } from '../support/control-plane/scheduler.js';
import { Disks } from '../support/disks.js';
import { installGate } from '../support/gate.js';
import { SETUPS, useControlPlane } from '../support/gate-setups.js';
import { apply } from '../support/kubectl.js';
import { allPlaced, conditionOf, removePodWithClaims } from '../support/placement.js';
import {
  addPodsPreferring,
  addSizedStorage,
  startInstalledPublisher,
  usageOf,
} from '../support/sized-storage.js';
import { eventually } from '../support/wait.js';

const NODES = ['a', 'b', 'c', 'd'];
const everyNode = (value, nameOf = (node) => node) =>
  Object.fromEntries(NODES.map((node) => [nameOf(node), value]));

describe('with declared sizes', () => {
  const { inOwnWorld } = useControlPlane();

  for (const { title, hasExtender } of [SETUPS.webhook, SETUPS.extender]) {
    it(`and ${title}, a burst overbooks no node, and a deleted volume's room goes to a waiting pod`, () =>
      inOwnWorld(async (world) => {
        const disks = new Disks(world);
        for (const node of NODES) disks.add(node, '1Pi');
        await Promise.all([disks.provision(), addSizedStorage(world, world.driver.name, NODES, '20Gi')]);
        const installed = await installGate(world, [`--provisioner=${world.driver.name}`]);
        const printed = await printedConfiguration(world, installed.port);
        startScheduler(world, hasExtender ? printed : { ...printed, profiles: [], extenders: [] });
        await Promise.all([installed.start(), startInstalledPublisher(world)]);
        const hostnameOf = (node) => world.name(node);
        await world.expectFast(everyNode('20Gi', hostnameOf));

        await addPodsPreferring(world, 'a', 16, '6Gi');
        const placed = await allPlaced(world, 12);
        await world.expectFast(everyNode('2Gi', hostnameOf));
        const waiting = Array.from({ length: 16 }, (_, index) => `pod${index}`).filter((pod) => !placed[pod]);
        for (const pod of waiting) await conditionOf(world, pod, /The placement gate refused/);
        assert.deepEqual(usageOf(disks), everyNode(18));

        const gone = Object.keys(placed).find((pod) => placed[pod] === 'c');
        await removePodWithClaims(world, gone);
        const now = await allPlaced(world, 12);
        assert.deepEqual(
          waiting.flatMap((pod) => now[pod] ?? []),
          ['c'],
        );
        assert.deepEqual(usageOf(disks), everyNode(18));
      }));
  }

  it('"manifests" installs a publisher without the gate, whose roles cover all its work', () =>
    inOwnWorld(async (world) => {
      const provisioner = `example.com/${world.id}`;
      await addSizedStorage(world, provisioner, ['a'], '20Gi');
      const { stdout } = await world.inspect([
        ...[
          'manifests',
          '--image=example.invalid/image',
          '-n',
          world.namespace,
          `--provisioner=${provisioner}`,
        ],
        '--publisher-arg=--capacity-reserve-pending',
      ]);
      assert.doesNotMatch(stdout, /gate/);
      await apply(world, world.writeFile('publisher.yaml', stdout));
      const { deployment, publisher } = await startInstalledPublisher(world);
      await world.addClaim('data', 'fast', '6Gi', 'a');
      await world.expectFast({ [world.name('a')]: '14Gi' });
      await world.expectOwner(`fast/${world.name('a')}`, deployment);

      const annotations = { 'csi-capacity/size': 'big' };
      await world.client.patch('Node', world.name('a'), { metadata: { annotations } });
      await eventually(async () => {
        const { items } = await world.client.request('GET', '/api/v1/namespaces/default/events');
        assert.match(
          items.find(({ involvedObject }) => involvedObject.name === world.name('fast')).message,
          /"big"/,
        );
      });
      await world.remove('Node', 'a');
      await world.expect({});
      assert.deepEqual(publisher.lines(/forbidden/i), []);
    }));
});
