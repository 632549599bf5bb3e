// What Helm makes of the gate's chart when its values are at their edges.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { helmBinary } from '../support/helm.js';
import { ROOT } from '../support/program.js';

function render(values) {
  const chart = join(ROOT, 'charts/csi-capacity-gate');
  const args = ['template', chart, '--set=image.repository=image', '--values=-'];
  return spawnSync(helmBinary(), args, { input: values, encoding: 'utf8' });
}

describe("the gate's chart", () => {
  it('keeps the digits of a tag that YAML reads as a number', () => {
    for (const tag of ['20261224', '0', '1.2.3'])
      assert.equal(/image: "(.*)"/.exec(render(`image: { tag: ${tag} }`).stdout)[1], `image:${tag}`);
  });

  it('names a group of values that is set to null', () => {
    for (const name of ['spread', 'flags', 'monitoring', 'podDisruptionBudget', 'scheduler', 'service'])
      assert.match(render(`${name}: null`).stderr, new RegExp(`missing property '${name}'`));
    assert.match(
      render('spread: { whenUnsatisfiable: null }').stderr,
      /missing property 'whenUnsatisfiable'/,
    );
  });

  it('refuses one port for both servers, with which the gate could not start', () =>
    assert.match(render('ports: { http: 9443 }').stderr, /ports\.http must differ/));
});
