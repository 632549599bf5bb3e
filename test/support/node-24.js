// Finds Node.js 24, which the image has: the one that is running, or else conda-forge's, installed once into the cache.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from './cache.js';

const VERSION = '24.16.0';

/** The path of the executable. It may need the libraries in `../lib`. */
export function node24() {
  if (process.versions.node.startsWith('24.')) return process.execPath;
  const folder = join(CACHE, `nodejs-${VERSION}`);
  if (!existsSync(folder)) install(folder);
  return join(folder, 'bin/node');
}

function install(folder) {
  mkdirSync(CACHE, { recursive: true });
  const draft = `${folder}.${process.pid}`;
  const source = ['--override-channels', '--channel', 'conda-forge', `nodejs=${VERSION}`];
  const { status, error } = spawnSync(
    'micromamba',
    ['create', '--yes', '--quiet', '--prefix', draft, ...source],
    {
      stdio: ['ignore', 2, 2],
    },
  );
  if (status === 0) return renameSync(draft, folder);
  rmSync(draft, { recursive: true, force: true });
  const cause = error?.message ?? 'micromamba failed';
  throw new Error(
    `cannot install Node.js ${VERSION}: ${cause}; install micromamba, or run this on Node.js 24`,
  );
}
