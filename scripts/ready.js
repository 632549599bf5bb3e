// Makes a fresh clone ready: installs the locked packages if they are missing or outdated, and builds.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const modified = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  execSync('npm ci --include=dev --ignore-scripts', {
    cwd: root,
    stdio: ['ignore', process.stderr, process.stderr],
  });
}
await import('./build.js');
await import('./build-library.js');
