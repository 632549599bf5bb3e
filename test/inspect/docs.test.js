import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FINDING_KEYS } from '../../src/inspect/check/findings.ts';
import { CAUSE_CODES } from '../../src/inspect/explain/judge/cause.ts';
import { WARNINGS } from '../../src/inspect/explain/words/text.ts';
import { FORECAST_CODES } from '../../src/inspect/what-if/words/json.ts';
import { ROOT } from '../support/program.js';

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
