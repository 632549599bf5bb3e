import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './program.js';

/** Runs a command in a folder, and returns its output. It throws if the command fails. */
export const shell = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });

/** Packs the project into the folder, and returns the tarball's path. */
export function pack(folder) {
  const [{ filename }] = JSON.parse(shell(ROOT, 'npm', 'pack', '--json', '--pack-destination', folder));
  return join(folder, filename);
}
