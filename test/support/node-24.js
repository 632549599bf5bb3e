// Finds Node.js 24, which the image has: the one that is running, or else conda-forge's.
import { condaProgram } from './conda.js';

export function node24() {
  return process.versions.node.startsWith('24.')
    ? process.execPath
    : condaProgram('nodejs', '24.16.0', 'node');
}
