// Runs `npm test` and prints the lines of src/ that did not run, neither in the tests' own processes nor in the programs
// that they start. Its arguments go to mocha.
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { linesThatRan } from './coverage-lines.js';

const root = join(import.meta.dirname, '..');
const bundle = join(root, 'dist/csi-capacity.cjs');
const counts = join(root, 'dist/counts');

// The tests start this file. It does not link to its map, which Node.js would copy into the counts of each process.
await build({
  absWorkingDir: root,
  entryPoints: ['src/cli/main.ts'],
  outfile: bundle,
  bundle: true,
  platform: 'node',
  loader: { '.proto': 'text' },
  banner: { js: '#!/usr/bin/env node' },
  sourcemap: 'external',
});
rmSync(counts, { recursive: true, force: true });
// With `require`, tsx would compile a file in a second way, and the counts would not say which text they are for.
const options = ['--require=test/support/save-coverage.js', '--node-option=no-experimental-require-module'];
const tests = spawnSync('npx', ['mocha', ...options, ...process.argv.slice(2)], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, NODE_V8_COVERAGE: counts },
});

const bundleMap = {
  data: JSON.parse(readFileSync(`${bundle}.map`, 'utf8')),
  lineLengths: readFileSync(bundle, 'utf8')
    .split('\n')
    .map(({ length }) => length),
};
const files = linesThatRan(counts, pathToFileURL(join(root, 'src/')).href, {
  [pathToFileURL(bundle)]: bundleMap,
});

const share = (ran) => `${((100 * ran.filter(Boolean).length) / ran.length).toFixed(1)}%`.padStart(6);
for (const [file, lines] of [...files].sort(([a], [b]) => a.localeCompare(b))) {
  const missed = [...lines.keys()].filter((line) => !lines.get(line)).sort((a, b) => a - b);
  if (missed.length > 0) console.log(`${share([...lines.values()])}  src/${file}: ${missed.join(' ')}`);
}
const all = [...files.values()].flatMap((lines) => [...lines.values()]);
console.log(`${share(all)}  of ${all.length} lines in ${files.size} files`);

rmSync(counts, { recursive: true });
rmSync(`${bundle}.map`);
await import('./build.js');
process.exitCode = tests.status ?? 1;
