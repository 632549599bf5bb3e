// Copies the gate's alerts and panels from the monitoring overlay into the chart, which cannot read files outside itself.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';

const root = join(import.meta.dirname, '..');
const read = (name) => readFileSync(join(root, 'manifests/overlays/monitoring', name), 'utf8');

async function write(name, text) {
  const filepath = join(root, 'charts/csi-capacity-gate/files', name);
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }));
}

// In both files, the gate's part comes last.
const alerts = read('alerts.yaml');
await write('alerts.yaml', alerts.slice(alerts.indexOf('    - name: csi-capacity-gate')));

const dashboard = JSON.parse(read('dashboard.json'));
const [row, ...panels] = dashboard.panels.slice(
  dashboard.panels.findIndex(({ title }) => title === 'Placement gate'),
);
for (const { gridPos } of panels) gridPos.y -= row.gridPos.y + row.gridPos.h;
const templating = { list: dashboard.templating.list.filter(({ type }) => type === 'datasource') };
await write(
  'dashboard.json',
  JSON.stringify({ ...dashboard, uid: 'csi-capacity-gate', title: 'CSI placement gate', templating, panels }),
);
