import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const WATCHES = ['persistentvolumes', 'persistentvolumeclaims', 'volumesnapshotcontents'];

function addSnapshot(world, short, volume, fields) {
  const spec = {
    driver: world.driver.name,
    source: { volumeHandle: `handle-${world.name(volume)}` },
    ...fields?.spec,
  };
  return world.create('VolumeSnapshotContent', { metadata: { name: world.name(short) }, ...fields, spec });
}

const ready = (world, short) =>
  world.client.patch('VolumeSnapshotContent', world.name(short), { status: { readyToUse: true } });

/** Two classes on three nodes, with a volume on a, an unready snapshot of it, and a claim that is headed for b. */
async function startBusy(world, args) {
  await world.addNodes('a', 'b', 'c');
  await world.addClass('fast');
  await world.addClass('slow');
  await world.addVolume('old', { node: 'a' });
  await addSnapshot(world, 'snap', 'old');
  await world.addClaim('claim', 'fast', '1Gi', 'b');
  const sidecar = world.start(args);
  await expectRefreshed(world, '');
  world.driver.answer = () => GI;
  return sidecar;
}

async function expectRefreshed(world, nodes) {
  const pairs = ['fast', 'slow'].flatMap((name) =>
    [...'abc'].map((node) => [`${name}/${node}`, nodes.includes(node) ? '1Gi' : '10Gi']),
  );
  await world.expect(Object.fromEntries(pairs));
}

const CASES = [
  ['a volume appears', (w) => w.addVolume('new', { node: 'b' }), 'b'],
  ['a volume appears that two segments can reach', (w) => w.addVolume('new', { node: ['b', 'c'] }), 'bc'],
  ['a volume appears without affinity', (w) => w.addVolume('new'), 'abc'],
  ['a volume appears whose affinity has another key', (w) => w.addVolume('new', { rack: 'r' }), 'abc'],
  [
    'a volume grows',
    (w) => w.client.patch('PersistentVolume', w.name('old'), { spec: { capacity: { storage: '2Gi' } } }),
    'a',
  ],
  ['a volume goes', (w) => w.remove('PersistentVolume', 'old'), 'a'],
  ['a claim loses its node', (w) => w.selectNode('claim', undefined), 'b'],
  ['a snapshot becomes ready', (w) => ready(w, 'snap'), 'a'],
  ['a snapshot goes', (w) => w.remove('VolumeSnapshotContent', 'snap'), 'a'],
  [
    'a snapshot of an unknown volume is ready',
    (w) => addSnapshot(w, 'other', 'unknown', { status: { readyToUse: true } }),
    'abc',
  ],
];

describe('without a poll, every class is asked for again', () => {
  for (const [title, change, nodes] of CASES) {
    scenario(`in the segments ${nodes} when ${title}`, async (world) => {
      await startBusy(world);
      await world.watching(...WATCHES);
      await change(world);
      await expectRefreshed(world, nodes);
      assert.deepEqual(new Set(world.driver.calls.slice(6).map(({ pair }) => pair.at(-1))), new Set(nodes));
    });
  }

  scenario('once more a little later, for a back end that frees space lazily', async (world) => {
    await startBusy(world);
    await world.watching(...WATCHES);
    world.driver.answer = ({ pair }) => (world.driver.callsFor(pair) > 2 ? GI : 10n * GI);
    await world.remove('PersistentVolume', 'old');
    await expectRefreshed(world, 'a');
  });
});

describe('refresh watches', () => {
  scenario("ignore the first list, other drivers' objects and changes that free no room", async (world) => {
    await startBusy(world);
    await world.watching(...WATCHES);
    const other = 'other.example.com';
    await world.addVolume('foreign', undefined, { driver: other });
    await world.client.patch('PersistentVolume', world.name('old'), { metadata: { labels: { a: 'b' } } });
    await addSnapshot(world, 'foreign', 'foreign', { spec: { driver: other }, status: { readyToUse: true } });
    await addSnapshot(world, 'unready', 'old');
    await world.addClaim('foreign', 'foreign', '1Gi', 'a');
    await world.selectNode('foreign', undefined);
    await world.client.delete('PersistentVolumeClaim', 'claim');

    await world.addVolume('last', { node: 'c' });
    await expectRefreshed(world, 'c');
    assert.deepEqual(
      world.driver.calls.slice(6).filter(({ pair }) => !pair.endsWith('c')),
      [],
    );
  });

  for (const [list, watched] of [
    ['none', []],
    ['claims', ['persistentvolumeclaims']],
  ]) {
    scenario(`are limited by --capacity-refresh-on=${list}`, async (world) => {
      await startBusy(world, [`--capacity-refresh-on=${list}`]);
      await world.watching(...watched);
      assert.deepEqual(
        WATCHES.filter((resource) => world.front.seen({ resource }).length > 0),
        watched,
      );
    });
  }

  scenario('that are refused or absent are named once, and taken up when they can be had', async (world) => {
    const ends = WATCHES.map((resource) =>
      world.front.refuse({ resource }, resource.includes('snapshot') ? 404 : 403),
    );
    const sidecar = await startBusy(world);
    // The third refusal is logged. The requests after it show that no later one is.
    await eventually(() => WATCHES.every((resource) => world.front.seen({ resource }).length >= 5));
    assert.equal(sidecar.lines(/WARN/).length, 3);
    await sidecar.logged(/optional watch is unavailable.*not permitted to list persistentvolumes/);

    for (const end of ends) end();
    await world.watching(...WATCHES);
    await ready(world, 'snap');
    await expectRefreshed(world, 'a');
  });

  scenario('that hang do not delay the first objects', async (world) => {
    for (const resource of WATCHES) world.front.intercept({ resource }, () => {});
    await startBusy(world);
  });
});
