// Builds the library into dist/library. Unlike the program, it bundles none of its dependencies, so the host shares them.
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { tsImport } from 'tsx/esm/api';
import typescript from 'typescript';

const root = join(import.meta.dirname, '..');
const outdir = join(root, 'dist/library');

const { outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: ['src/index.ts'],
  outdir,
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20.19',
  format: 'esm',
  // The code that needs gRPC, prom-client or a proxy goes into files of its own, which are loaded on demand.
  splitting: true,
  loader: { '.proto': 'text' },
  write: false,
});

function declarationsOf(path) {
  const source = readFileSync(join(root, path), 'utf8');
  const { outputText, diagnostics } = typescript.transpileDeclaration(source, { reportDiagnostics: true });
  if (diagnostics.length > 0)
    throw new Error(`cannot declare the types of ${path}: ${diagnostics[0].messageText}`);
  // Declarations for CommonJS can be imported from both kinds of module.
  return outputText
    .replaceAll('./publisher/public-types.ts', './options.cjs')
    .replaceAll('./options/table.ts', './table.cjs');
}

// The table's own type would show users neither the help nor the defaults, so it is spelled out as plain interfaces.
function interfaceOf(name, table) {
  const members = Object.entries(table).map(([option, { kind, help, byDefault, inLocalMode }]) => {
    const local = inLocalMode === undefined ? '' : `, and in local mode ${inLocalMode}`;
    const defaults = byDefault === undefined ? '' : ` The default is ${JSON.stringify(byDefault)}${local}.`;
    return `  /** ${help} It must be ${kind.expected}.${defaults} */\n  ${option}?: ${kind.type} | undefined;\n`;
  });
  return `export interface ${name} {\n${members.join('')}}\n`;
}

const { OPTIONS, ELECTION_OPTIONS } = await tsImport('../src/publisher/options/table.ts', import.meta.url);
const index = declarationsOf('src/index.ts');
const files = {
  ...Object.fromEntries(outputFiles.map(({ path, text }) => [basename(path), text])),
  // The only export is asynchronous, so CommonJS can forward to the ES module. A process then has one copy of the code.
  'index.cjs':
    "'use strict';\nexports.publishCapacity = async (options) => (await import('./index.js')).publishCapacity(options);\n",
  'index.d.ts': index,
  'index.d.cts': index,
  'options.d.cts': declarationsOf('src/publisher/public-types.ts'),
  'table.d.cts':
    interfaceOf('SharedOptions', OPTIONS) + interfaceOf('LeaderElectionOptions', ELECTION_OPTIONS),
};

mkdirSync(outdir, { recursive: true });
for (const [name, text] of Object.entries(files)) {
  // Each file is renamed into place, so that a test that is importing the library never reads half of one.
  const draft = join(root, 'dist', `${name}.${process.pid}`);
  writeFileSync(draft, text);
  renameSync(draft, join(outdir, name));
}
for (const name of readdirSync(outdir)) if (!(name in files)) rmSync(join(outdir, name), { force: true });
