// Makes the files of a release in dist/release. CONTRIBUTING.md lists them.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

// In a fresh clone, the first of these imports installs what the others need.
await import('./ready.js');
const { bundledPackages } = await import('./build.js');
const { parseDocument, stringify } = await import('yaml');

const root = join(import.meta.dirname, '..');
const folder = join(root, 'dist/release');
const stage = join(folder, 'stage');
const { name, version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const { RELEASE_IMAGE: image, RELEASE_HOMEPAGE: homepage } = process.env;
const [PLUGIN, CHART] = ['kubectl-csi_capacity', 'csi-capacity-gate'];

const run = (command, ...args) =>
  execFileSync(command, args, { cwd: root, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
const sha256 = (file) =>
  createHash('sha256')
    .update(readFileSync(join(folder, file)))
    .digest('hex');
const archive = (file, ...staged) => run('tar', '-czf', join(folder, file), '-C', stage, ...staged);

function packPlugin() {
  for (const place of [folder, stage]) cpSync(join(root, 'dist/csi-capacity.cjs'), join(place, PLUGIN));
  cpSync(join(root, 'LICENSE'), join(stage, 'LICENSE'));
  const file = `${PLUGIN}-${version}.tar.gz`;
  archive(file, PLUGIN, 'LICENSE');

  const platform = {
    selector: { matchExpressions: [{ key: 'os', operator: 'In', values: ['darwin', 'linux'] }] },
    uri: homepage ? `${homepage}/releases/download/v${version}/${file}` : file,
    sha256: sha256(file),
    bin: PLUGIN,
  };
  const spec = {
    version: `v${version}`,
    homepage,
    shortDescription: 'Explain pods that wait for storage capacity',
    description:
      'Shows the free space that CSI drivers publish, checks the set-up, and says why a pod is pending.\n',
    caveats: 'This plugin needs Node.js 20.19 or later on the PATH.\n',
    platforms: [platform],
  };
  const manifest = {
    apiVersion: 'krew.googlecontainertools.github.com/v1alpha2',
    kind: 'Plugin',
    metadata: { name },
    spec,
  };
  writeFileSync(join(folder, `${name}.yaml`), stringify(manifest));
}

/** A packaged chart is its folder in a tar archive, so this needs no Helm. */
function packChart() {
  cpSync(join(root, 'charts', CHART), join(stage, CHART), { recursive: true });
  cpSync(join(root, 'LICENSE'), join(stage, CHART, 'LICENSE'));
  if (image) {
    const path = join(stage, CHART, 'values.yaml');
    const values = parseDocument(readFileSync(path, 'utf8'));
    values.setIn(['image', 'repository'], image);
    writeFileSync(path, String(values));
  }
  archive(`${CHART}-${version}.tgz`, CHART);
}

/** It lists what the library depends on, and what is bundled into the program, which npm takes for development tools. */
function writeSbom() {
  const sbomOf = (...flags) =>
    JSON.parse(run('npm', 'sbom', '--sbom-format=cyclonedx', '--package-lock-only', ...flags));
  const sbom = sbomOf('--include=dev');
  const needed = sbomOf('--omit=dev', '--omit=peer').components.map((component) => component['bom-ref']);
  const shipped = new Set([`${name}@${version}`, ...needed, ...bundledPackages]);
  // npm names the project after its folder.
  sbom.metadata.component.name = name;
  sbom.components = sbom.components
    .filter((component) => shipped.has(component['bom-ref']))
    .map((component) => ({ ...component, scope: 'required', properties: [] }));
  sbom.dependencies = sbom.dependencies
    .filter(({ ref }) => shipped.has(ref))
    .map(({ ref, dependsOn }) => ({ ref, dependsOn: dependsOn.filter((each) => shipped.has(each)) }));
  writeFileSync(join(folder, `${name}-${version}.cdx.json`), `${JSON.stringify(sbom, null, 2)}\n`);
}

rmSync(folder, { recursive: true, force: true });
mkdirSync(stage, { recursive: true });
run('npm', 'pack', '--silent', '--pack-destination', folder);
packPlugin();
packChart();
writeSbom();
rmSync(stage, { recursive: true });

const checksums = readdirSync(folder)
  .sort()
  .map((file) => `${sha256(file)}  ${file}\n`)
  .join('');
writeFileSync(join(folder, 'SHA256SUMS'), checksums);
process.stdout.write(checksums);
