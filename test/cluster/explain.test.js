// `explain` against the real scheduler, on seeded random clusters. EXPLAIN_RUNS asks for more of them.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { seededRandom } from '../support/virtual/clock.js';
import { eventually } from '../support/wait.js';

const RUNS = Number(process.env.EXPLAIN_RUNS ?? 6);
const CLASSES_PER_RUN = 6;
const NODES = ['a', 'b', 'c', 'd'];
const ZONES = ['1', '2', '3'];
const SIZES = ['0', '1Gi', '1073741825', '1.5Gi', '2G', '2e9', '2147483648000m', '2Gi', '8Gi'];

async function addRandomClass(world, name, pick) {
  const selectors = [
    undefined,
    {},
    ...NODES.map((node) => ({ matchLabels: world.labels({ node }) })),
    ...['In', 'NotIn'].map((operator) => ({
      matchExpressions: [{ key: world.key('zone'), operator, values: [pick(ZONES), pick(ZONES)] }],
    })),
    ...['Exists', 'DoesNotExist'].map((operator) => ({
      matchExpressions: [{ key: world.key('zone'), operator }],
    })),
  ];
  const zoneTerm = () => ({ matchLabelExpressions: [{ key: world.key('zone'), values: [pick(ZONES)] }] });
  await world.addClass(
    name,
    pick([
      {},
      {},
      {},
      { allowedTopologies: [zoneTerm()] },
      { provisioner: `untracked.${world.driver.name}`, allowedTopologies: [zoneTerm()] },
    ]),
  );
  for (let index = pick([1, 2, 3]); index > 0; index--) {
    const fields = {
      nodeTopology: pick(selectors),
      maximumVolumeSize: pick([undefined, undefined, pick(SIZES)]),
    };
    await world.addObject(`${name}-${index}`, name, undefined, pick([undefined, ...SIZES]), fields);
  }
  if (pick([true, false, false])) {
    await world.addVolume(
      name,
      { node: pick(NODES) },
      {
        size: '2Gi',
        storageClassName: world.name(name),
        volumeMode: pick(['Filesystem', 'Filesystem', 'Block']),
      },
    );
    await eventually(async () =>
      assert.equal((await world.client.get('PersistentVolume', world.name(name))).status.phase, 'Available'),
    );
  }
  await world.addClaim(name, name, pick(SIZES.slice(1)));
}

/** The node that the scheduler chose, or undefined if it found none. */
function decision(world, name, expectsNode) {
  return eventually(async () => {
    const [{ spec, status }, claim] = [
      await world.client.get('Pod', name),
      await world.client.get('PersistentVolumeClaim', name),
    ];
    const node = spec.nodeName ?? claim.metadata.annotations?.[build.SELECTED_NODE];
    // A refusal from a cache that was behind is tried again, so a node that is expected is waited for.
    assert.ok(
      node ?? (!expectsNode && status.conditions?.[0].reason === 'Unschedulable'),
      `no decision on ${name}`,
    );
    return node;
  });
}

describe('explain and the real scheduler', () => {
  for (let seed = 1; seed <= RUNS; seed++) {
    scenario(`agree on random cluster ${seed}`, async (world) => {
      const random = seededRandom(seed);
      const pick = (choices) => choices[Math.floor(random() * choices.length)];
      const names = Array.from({ length: CLASSES_PER_RUN }, (_, index) => `case-${index}`);
      await world.addCsiDriver();
      for (const node of NODES)
        await world.addNode(node, { node, ...pick([{}, ...ZONES.map((zone) => ({ zone }))]) }, null);
      for (const name of names) await addRandomClass(world, name, pick);

      for (const name of names) {
        const { status, stdout } = await world.inspect(['explain', `pvc/${name}`, '-o', 'json']);
        const { fits, nodes } = JSON.parse(stdout);
        assert.equal(status, fits ? 0 : 1);
        // The pod keeps to this scenario's nodes, and the cluster has others.
        const named = nodes.filter((node) => node.startsWith(world.id));
        await world.addPod(name, { claims: [name] });
        const chosen = await decision(world, name, named.length > 0);
        assert.ok(
          chosen ? named.includes(chosen) : named.length === 0,
          `${name}: the scheduler chose ${chosen}, and explain said ${stdout}`,
        );
      }
    });
  }
});
