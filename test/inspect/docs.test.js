import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FINDING_KEYS } from '../../src/inspect/check/findings.ts';
import { CAUSE_CODES } from '../../src/inspect/explain/judge/cause.ts';
import { WARNINGS } from '../../src/inspect/explain/words/text.ts';
import { FORECAST_CODES } from '../../src/inspect/what-if/words/json.ts';
import { ROOT } from '../support/program.js';
import { TestCluster } from './cluster.js';
import { run, statefulSet } from './what-if/objects.js';

const PAGE = readFileSync(join(ROOT, 'docs/kubectl.md'), 'utf8');

/** The codes in the first column of the tables under a heading. */
function codesUnder(heading) {
  const [section] = PAGE.split(`# ${heading}\n`)[1].split('\n#');
  const cells = section
    .split(/^\| ---.*/m)
    .flatMap((rows) => rows.split('\n\n')[0].match(/^\|[^|]*/gm) ?? []);
  return new Set(cells.join().match(/(?<=`)[a-z-]+(?=`)/g));
}

describe('the page on the plugin lists exactly', () => {
  for (const [heading, codes] of Object.entries({
    Causes: Object.values(CAUSE_CODES).flat(),
    Obstacles: FORECAST_CODES,
    Warnings: Object.keys(WARNINGS),
    Findings: FINDING_KEYS.map((key) => key.split('/')[0]),
  }))
    it(`the codes of the ${heading.toLowerCase()}`, () =>
      assert.deepEqual(codesUnder(heading), new Set(codes)));
});

describe('the page on the plugin shows what is printed', () => {
  const assertShown = ({ lines }) =>
    assert.ok(PAGE.includes(`\n${lines.join('\n')}\n\`\`\``), lines.join('\n'));

  it('for a manifest', async () =>
    assertShown(await new TestCluster({ a: '100Gi', b: '70Gi' }).apply(statefulSet('db', 4, ['40Gi']))));

  it('for a pod', async () => {
    const cluster = new TestCluster({ a: '20Gi', b: '5Gi' });
    cluster.annotate('StorageClass', 'fast', { 'csi-capacity/headroom': '20Gi' });
    for (const { metadata, capacity } of cluster.list('CSIStorageCapacity')) {
      const note = JSON.stringify({ capacity, headroom: '20Gi', claims: [] });
      cluster.annotate('CSIStorageCapacity', metadata.name, { 'csi-capacity/deducted': note });
    }
    cluster.addClaim('data', '30Gi');
    cluster.addPod('db', ['data']);
    assertShown(await cluster.explain('pod/db'));
  });

  it('for an expansion', async () => {
    const cluster = run(new TestCluster({ a: '40Gi' }), statefulSet('db', 1, ['10Gi']), ['a']);
    cluster.patch('StorageClass', 'fast', { allowVolumeExpansion: true });
    assertShown(await cluster.whatIf({ form: 'expand', subjects: ['pvc/data-db-0'], bytes: 80n << 30n }));
  });
});
