// Runs `npm test` and reports which lines of src/ ran, in the tests' own processes and in the programs that they start.
// Its arguments go to mocha. The report is printed, and written to coverage/index.html.
import { spawnSync } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
// c8 cannot split a bundle's counts among its sources: it takes a file that was never loaded for fully covered.
import { CoverageReport } from 'monocart-coverage-reports';

const root = join(import.meta.dirname, '..');
const bundle = join(root, 'dist/csi-capacity.cjs');
const outputDir = join(root, 'coverage');
const counts = join(root, 'dist/counts');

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
rmSync(counts, { recursive: true, force: true });
const tests = spawnSync('npx', ['mocha', ...process.argv.slice(2)], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, NODE_V8_COVERAGE: counts },
});

// The link comes only now, because Node.js would copy the whole map into the counts of each process.
appendFileSync(bundle, '//# sourceMappingURL=csi-capacity.cjs.map\n');
const report = new CoverageReport({
  baseDir: root,
  outputDir,
  entryFilter: ({ url }) => !url.includes('/node_modules/') && /\/src\/.*\.ts$|csi-capacity\.cjs$/.test(url),
  sourceFilter: (path) => /^src\/.*\.ts$/.test(path),
  reports: ['v8', ['console-details', { metrics: ['lines'], skipPercent: 100 }]],
});
await report.addFromDir(counts);
await report.generate();

rmSync(counts, { recursive: true });
rmSync(`${bundle}.map`);
await import('./build.js');
process.exitCode = tests.status ?? 1;
