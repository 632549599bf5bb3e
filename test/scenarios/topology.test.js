import assert from 'node:assert/strict';
import { scenario } from '../support/scenario.js';

const objects = (...segments) => Object.fromEntries(segments.map((segment) => [`fast/${segment}`, '10Gi']));

// Each case starts from a node "a" in zone 1.
const CASES = [
  ['a node joins', (w) => w.addNode('b', { zone: '2' }), ['1', '2']],
  ['a node is relabelled', (w) => w.relabel('a', { zone: '2' }), ['2']],
  ['a label becomes empty, which is a value', (w) => w.relabel('a', { zone: '' }), ['']],
  ['a label goes', (w) => w.relabel('a', { zone: null }), []],
  ['the Node goes', (w) => w.remove('Node', 'a'), []],
  ['the CSINode goes', (w) => w.remove('CSINode', 'a'), []],
  ["the driver's entry goes", (w) => w.unregister('a'), []],
  ['the class goes', (w) => w.remove('StorageClass', 'fast'), []],
  ['a node has more keys', (w) => w.addNode('b', { rack: 'r', zone: '1' }), ['1', 'r,1']],
  [
    'the driver registers again with other keys',
    async (w) => {
      await w.relabel('a', { rack: 'r' });
      await w.unregister('a');
      await w.register('a', ['rack']);
    },
    ['r'],
  ],
  [
    'two nodes list the same keys in another order',
    async (w) => {
      await w.addNode('b', { rack: 'r', zone: '2' }, ['rack', 'zone']);
      await w.addNode('c', { rack: 'r', zone: '2' }, ['zone', 'rack']);
      await w.addNode('last', { zone: '9' });
    },
    ['1', 'r,2', '9'],
  ],
  [
    'nodes lack a registration, keys or a label',
    async (w) => {
      await w.addNode('b', { zone: '2' }, null);
      await w.addNode('c', { zone: '3' }, []);
      await w.addNode('d', { zone: '4' }, ['zone', 'rack']);
      await w.register('no-node', ['zone']);
      await w.addNode('last', { zone: '9' });
    },
    ['1', '9'],
  ],
];

describe('topology', () => {
  for (const [title, change, segments] of CASES) {
    scenario(`is followed when ${title}`, async (world) => {
      await world.addNode('a', { zone: '1' });
      await world.addClass('fast');
      world.start(['--capacity-unregister-grace=0']);
      await world.expect(objects('1'));
      await change(world);
      await world.expect(objects(...segments));
    });
  }

  scenario('keeps a shared segment until its last node goes', async (world) => {
    await world.addNode('a', { zone: '1' });
    await world.addNode('b', { zone: '1' });
    await world.addNode('c', { zone: '2' });
    await world.addClass('fast');
    world.start();
    await world.expect(objects('1', '2'));
    await world.remove('Node', 'a');
    await world.remove('Node', 'c');
    await world.expect(objects('1'));
    assert.equal(world.front.seen({ verb: 'delete' }).length, 1);
    await world.remove('Node', 'b');
    await world.expect({});
  });

  scenario('leaves out the pairs that allowedTopologies contradicts, and no others', async (world) => {
    const term = (key, ...values) => ({ matchLabelExpressions: [{ key: world.key(key), values }] });
    await world.addNode('a', { zone: '1' });
    await world.addNode('b', { zone: '2' });
    await world.addNode('c', { zone: '3' });
    await world.addClass('fast', { allowedTopologies: [term('zone', '1'), term('zone', '2', '7')] });
    await world.addClass('racked', { allowedTopologies: [term('rack', 'r')] });
    await world.addObject('csisc-old', 'fast', { zone: '3' }, '1Gi');
    world.start();
    await world.expect({ ...objects('1', '2'), 'racked/1': '10Gi', 'racked/2': '10Gi', 'racked/3': '10Gi' });
    assert.equal(world.driver.callsFor('fast/3'), 0);
  });

  describe('when a node plugin restarts', () => {
    scenario('the objects outlast the gap, but not a deleted or relabelled Node', async (world) => {
      await world.addNodes('a', 'b', 'c');
      await world.addClass('fast');
      world.start(['--capacity-unregister-grace=1h']);
      await world.expect(objects('a', 'b', 'c'));
      for (const node of ['a', 'b', 'c']) await world.unregister(node);
      await world.addNode('d');
      await world.expect(objects('a', 'b', 'c', 'd'));

      await world.register('a', ['node']);
      await world.remove('Node', 'b');
      await world.relabel('c', { node: 'x' });
      await world.expect(objects('a', 'd'));
      assert.equal(world.front.writes.length, 6);
    });

    scenario('the objects go once the grace is over', async (world) => {
      await world.addNodes('a', 'b');
      await world.addClass('fast');
      world.start(['--capacity-unregister-grace=200ms']);
      await world.expect(objects('a', 'b'));
      await world.unregister('a');
      await world.expect(objects('b'));
    });

    scenario('a sidecar that starts in the gap keeps them too', async (world) => {
      await world.addNode('a', { node: 'a' }, null);
      await world.addClass('fast');
      await world.addObject('csisc-a', 'fast', { node: 'a' }, '10Gi');
      await world.addObject('csisc-gone', 'fast', { node: 'gone' }, '10Gi');
      world.start(['--capacity-unregister-grace=1h']);
      await world.expect(objects('a'));
      assert.deepEqual(
        world.front.writes.map(({ name }) => name),
        ['csisc-gone'],
      );
    });
  });
});
