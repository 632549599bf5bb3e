// Saves the files of `inject --component`.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../basics/errors.ts';
import { BadUsage } from './usage.ts';

/** It replaces only files that have the mark, and writes nothing if another is in the way. */
export function saveComponent(folder: string, files: Record<string, string>, mark: string): void {
  // kustomize refuses a folder that has two of its file names.
  const paths = [...Object.keys(files), 'kustomization.yml', 'Kustomization'].map((name) =>
    join(folder, name),
  );
  try {
    const foreign = paths.find((path) => existsSync(path) && !readFileSync(path, 'utf8').includes(mark));
    if (foreign !== undefined)
      throw new Error(`inject did not write ${foreign}; give the component a folder of its own`);
    mkdirSync(folder, { recursive: true });
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  } catch (error) {
    throw new BadUsage(`cannot write the component: ${messageOf(error)}`);
  }
}
