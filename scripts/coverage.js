// Runs `npm test` and reports which lines of src/ ran, in the tests' own processes and in the programs that they start.
// Its arguments go to mocha. The report is printed, and written to coverage/index.html.
import { spawnSync } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const root = join(import.meta.dirname, '..');
const bundle = join(root, 'dist/csi-capacity.cjs');
const counts = join(root, 'coverage/tmp');
const run = (command, args, env) =>
  spawnSync(command, args, { cwd: root, stdio: 'inherit', env: { ...process.env, ...env } }).status ?? 1;

// The tests start this file. It is not minified, so that each of its lines maps back to one line of the source.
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
rmSync(join(root, 'coverage'), { recursive: true, force: true });
const tests = run('npx', ['mocha', ...process.argv.slice(2)], { NODE_V8_COVERAGE: counts });

// The link comes only now, because Node.js would copy the whole map into the counts of each process.
appendFileSync(bundle, '//# sourceMappingURL=csi-capacity.cjs.map\n');
const scope = ['--include=src/**/*.ts', '--include=dist/csi-capacity.cjs', '--exclude-after-remap'];
const formats = ['--reporter=text', '--reporter=html', '--skip-full'];
const report = run('npx', [
  'c8',
  'report',
  `--temp-directory=${counts}`,
  '--merge-async',
  ...scope,
  ...formats,
]);

rmSync(counts, { recursive: true });
rmSync(`${bundle}.map`);
await import('./build.js');
process.exitCode = tests || report;
