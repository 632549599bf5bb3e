// Installs from the files of `npm run release:build`, in a folder outside the checkout.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { load, loadAll } from 'js-yaml';
import { condaProgram } from '../support/conda.js';
import { helmFor } from '../support/helm.js';
import { ROOT, run } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { shell } from '../support/shell.js';

const { version, dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const [IMAGE, HOMEPAGE] = ['registry.example.com/team/csi-capacity', 'https://example.com/team/csi-capacity'];

describe('a release', () => {
  let folder;
  const read = (file) => readFileSync(join(folder, file), 'utf8');
  before(() => {
    shell(
      ROOT,
      'env',
      `RELEASE_IMAGE=${IMAGE}`,
      `RELEASE_HOMEPAGE=${HOMEPAGE}`,
      'npm',
      'run',
      'release:build',
    );
    folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
    cpSync(join(ROOT, 'dist/release'), folder, { recursive: true });
    // These files name an image that does not exist, so nobody should find them later.
    rmSync(join(ROOT, 'dist/release'), { recursive: true });
  });
  after(() => rmSync(folder, { recursive: true }));

  it('has a checksum for each file', () => {
    const checked = shell(folder, 'sha256sum', '--check', 'SHA256SUMS').match(/.+(?=: OK)/g);
    assert.deepEqual([...checked, 'SHA256SUMS'].sort(), readdirSync(folder).sort());
  });

  scenario('has an npm package that publishes, and a plugin of one file that shows it', async (world) => {
    const prefix = join(world.folder, 'npm');
    shell(
      folder,
      'npm',
      'install',
      '--global',
      '--prefix',
      prefix,
      '--prefer-offline',
      `./csi-capacity-${version}.tgz`,
    );
    await world.publish(['a'], [], { command: [join(prefix, 'bin/csi-capacity')] });
    const { stdout } = await run([
      join(folder, 'kubectl-csi_capacity'),
      'status',
      '--kubeconfig',
      world.kubeconfig,
    ]);
    assert.match(stdout, /node=a +1 +10Gi/);

    const installed = join(prefix, 'lib/node_modules/csi-capacity');
    assert.deepEqual(readdirSync(installed).sort(), [
      'LICENSE',
      'README.md',
      'charts',
      'dist',
      'docs',
      'examples',
      'helm',
      'manifests',
      'node_modules',
      'package.json',
    ]);
    const plugin = await run([process.execPath, join(installed, 'helm/post-render.js'), '--help']);
    assert.match(plugin.stdout, /^Usage: csi-capacity inject/);
    assert.equal(load(readFileSync(join(installed, 'helm/plugin.yaml'), 'utf8')).version, version);
  });

  scenario('has a krew manifest that leads to the plugin', (world) => {
    const { spec } = load(read('csi-capacity.yaml'));
    const [{ uri, sha256, bin }] = spec.platforms;
    const archive = uri.replace(`${HOMEPAGE}/releases/download/${spec.version}/`, '');
    assert.ok(read('SHA256SUMS').includes(`${sha256}  ${archive}\n`));
    const store = join(world.folder, 'store');
    mkdirSync(store);
    shell(store, 'tar', '-xzf', join(folder, archive));
    assert.equal(`v${shell(store, join(store, bin), '--version').match(/\d\S+/)}`, spec.version);
  });

  scenario("has a chart that needs no values to run the release's image", async (world) => {
    const { helm } = helmFor(world);
    const chart = join(folder, `csi-capacity-gate-${version}.tgz`);
    const manifests = await helm('template', chart);
    const { spec } = loadAll(manifests).find(({ kind }) => kind === 'Deployment');
    assert.equal(spec.template.spec.containers[0].image, `${IMAGE}:${version}`);
    assert.equal(load(await helm('show', 'chart', chart)).version, version);
  });

  it('has the licence of each bundled package, and an SBOM of what it ships', () => {
    const program = read('kubectl-csi_capacity');
    assert.match(program, /^p-queue \S+ \(MIT\)$[^]*Permission is hereby granted/m);
    const notices = program.slice(program.lastIndexOf('/*! Licences'));
    const bundled = notices.match(/^\S+(?= \d+\.\d+\.\d+ \()/gm);
    const listed = JSON.parse(read(`csi-capacity-${version}.cdx.json`)).components.map(({ name }) => name);
    const isListed = (name) => listed.includes(name);
    assert.ok(bundled.includes('commander'));
    assert.deepEqual(
      [...bundled, ...Object.keys(dependencies)].filter((name) => !isListed(name)),
      [],
    );
    assert.deepEqual(['mocha', 'esbuild', '@kubernetes/client-node'].filter(isListed), []);
  });

  it('is made by workflows that pass actionlint', async () => {
    const workflows = readdirSync(join(ROOT, '.github/workflows')).map((file) => `.github/workflows/${file}`);
    const { status, stdout } = await run([condaProgram('actionlint', '1.7.12'), ...workflows], { cwd: ROOT });
    assert.equal(status, 0, stdout);
  });
});
