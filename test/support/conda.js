// Installs a package of conda-forge, once, into the cache.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from './cache.js';

/** Returns the path of one of its programs, which may need the libraries in `../lib`. */
export function condaProgram(name, version, program = name) {
  const folder = join(CACHE, `${name}-${version}`);
  if (!existsSync(folder)) install(`${name}=${version}`, folder);
  return join(folder, 'bin', program);
}

function install(wanted, folder) {
  mkdirSync(CACHE, { recursive: true });
  const draft = `${folder}.${process.pid}`;
  const source = ['--override-channels', '--channel', 'conda-forge', wanted];
  const { status, error } = spawnSync(
    'micromamba',
    ['create', '--yes', '--quiet', '--prefix', draft, ...source],
    {
      stdio: ['ignore', 2, 2],
    },
  );
  // Another test may have been quicker.
  if (status === 0 && !existsSync(folder)) renameSync(draft, folder);
  rmSync(draft, { recursive: true, force: true });
  if (status !== 0)
    throw new Error(`cannot install ${wanted} with micromamba: ${error?.message ?? 'it failed'}`);
}
