// The values that a release's chart took still give its objects.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { recordingsOf } from '../released/releases.js';
import { podOf } from '../support/driver-manifests.js';
import { GATE } from '../support/gate.js';
import { helmFor } from '../support/helm.js';
import { ROOT } from '../support/program.js';
import { scenario } from '../support/scenario.js';

const missing = (wanted, found) => wanted.filter((each) => !found.includes(each));

for (const [commit, { defaults, uses }] of recordingsOf('chart')) {
  // `helm upgrade --reuse-values` also keeps the old chart's defaults, so a value that was added since is absent.
  for (const reusesValues of [false, true]) {
    const title = `the chart takes the values of release ${commit}${reusesValues ? ', and its defaults' : ''}`;
    scenario(title, async (world) => {
      const chart = join(world.folder, 'chart');
      cpSync(join(ROOT, 'charts', GATE), chart, { recursive: true });
      if (reusesValues) world.writeFile('chart/values.yaml', JSON.stringify(defaults));
      for (const { values, objects, gate } of uses) {
        const file = world.writeFile('values.json', JSON.stringify(values));
        const rendered = loadAll(await helmFor(world).helm('template', chart, '-f', file)).filter(Boolean);
        const names = rendered.map(({ kind, metadata }) => `${kind}/${metadata.name}`);
        assert.deepEqual(missing(objects, names), []);
        const deployment = rendered[names.indexOf(`Deployment/${GATE}`)];
        const { image, args } = podOf(deployment).containers[0];
        assert.deepEqual(
          [deployment.spec.replicas, image, missing(gate.args, args)],
          [gate.replicas, gate.image, []],
        );
      }
    });
  }
}
