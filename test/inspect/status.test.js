import assert from 'node:assert/strict';
import { Breakdowns } from '../../src/inspect/breakdown.ts';
import { TextPage } from '../../src/inspect/page.ts';
import { showStatus } from '../../src/inspect/status/text.ts';
import { status } from '../../src/inspect/status/status.ts';
import { ClusterSnapshot } from '../../src/inspect/snapshot.ts';
import { OBJECTS } from '../../src/inspect/sources.ts';
import { TestCluster } from './cluster.js';

const objectOf = (matchLabels, capacity) =>
  OBJECTS.project({
    metadata: { name: 'object' },
    storageClassName: 'fast',
    nodeTopology: { matchLabels },
    capacity,
  });

function cluster(size, onRead = () => {}) {
  const names = Array.from(
    { length: size },
    (_, index) => `ip-10-120-131-${index}.eu-central-1.compute.internal`,
  );
  const nodes = names.map((name) => ({
    name,
    get labels() {
      return (onRead(), { node: name });
    },
  }));
  return {
    nodes,
    classes: [],
    failures: [],
    missing: [],
    unchecked: [],
    stoppedPublishers: [],
    findings: [],
    notFound: [],
    breakdowns: new Breakdowns(new Map(), []),
    objects: names.map((node, index) => objectOf({ node }, `${size - 1 - index}Gi`)),
  };
}

function shown(facts, { showAll = false, colour = false } = {}) {
  const page = new TextPage({ width: 80, colour, wide: false });
  showStatus(page, status({ ...facts, cluster: new ClusterSnapshot(facts) }, {}), showAll);
  return String(page).trimEnd().split('\n');
}

describe('status', () => {
  it('leads with a summary and shows the emptiest, within 80 columns', () => {
    const lines = shown(cluster(2000));
    assert.deepEqual(lines[1].split(/ +/), ['fast', '2000', '1', '0', '999Gi', '1.9Ti']);
    assert.match(lines[5], /^fast +node=ip-10-.*….*internal .* FULL$/);
    assert.equal(lines.length, 25);
    assert.equal(Math.max(...lines.map(({ length }) => length)), 80);
    assert.equal(shown(cluster(2000), { showAll: true }).length, 2004);
  });

  it('paints a full pool red', () =>
    assert.ok(shown(cluster(2), { colour: true })[2].startsWith('\u001b[31m')));

  it('calls an empty pool full whatever its maximum, and scales the bar by what nodes can reach', () => {
    const facts = cluster(2);
    facts.objects[1].maximumVolumeSize = 2n ** 40n;
    facts.objects.push(objectOf({ template: 'true' }, '9Ti'));
    assert.deepEqual(
      shown(facts)
        .slice(1, 3)
        .map((line) => line.split(' ').at(-1)),
      ['██████████', 'FULL'],
    );
  });

  it('draws the same bar for a row with --node as without', async () => {
    const c = new TestCluster({ a: '100Gi', b: '10Gi' });
    const [all, one] = [await c.status(), await c.status({ node: 'b' })];
    assert.match(all.lines[2], / █░{9}$/);
    assert.match(one.lines[1], / █░{9}$/);
  });

  it("draws a pool's room once, and says which StorageClasses share it", async () => {
    const c = new TestCluster({ a: '100Gi' });
    for (const storageClassName of ['slow', 'other']) {
      c.addClass(storageClassName);
      c.addObject({ node: 'a' }, '100Gi', { storageClassName });
    }
    for (const name of ['fast', 'slow']) c.annotate('StorageClass', name, { 'csi-capacity/pool': 'disk' });
    const { lines, classes } = await c.status();
    assert.deepEqual(
      lines.slice(1, 4).map((line) => line.split(' ').at(-1)),
      ['██████████', '██████████', '(shared)'],
    );
    assert.deepEqual(classes[0].pool, { name: 'disk', storageClasses: ['fast', 'slow'] });
    for (const { text } of [await c.status(), await c.status({ className: 'slow' })])
      assert.match(text, /fast and slow share the pool disk, so their room does not add up\./);
  });

  it('does not match every object against every node', () => {
    let reads = 0;
    shown(cluster(500, () => reads++));
    assert.equal(reads, 2 * 500);
  });
});
