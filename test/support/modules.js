// Which files and packages the program loads.
import { build } from 'esbuild';
import { ROOT } from './program.js';

/** `atStart` is what static imports reach from the entry point. */
export async function loadedModules(entry = 'src/cli/main.ts') {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    platform: 'node',
    packages: 'external',
    loader: { '.proto': 'text' },
    metafile: true,
    write: false,
  });
  const reachedBy = (...kinds) => {
    const reached = new Set([entry]);
    for (const file of reached)
      for (const { path, kind } of metafile.inputs[file]?.imports ?? [])
        if (kinds.includes(kind)) reached.add(path);
    return [...reached];
  };
  return { atStart: reachedBy('import-statement'), ever: reachedBy('import-statement', 'dynamic-import') };
}
