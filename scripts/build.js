// Bundles the program into one file, followed by the licences of the packages in it.
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, transform } from 'esbuild';

const root = join(import.meta.dirname, '..');
const outfile = join(root, 'dist/csi-capacity.cjs');

// These packages load all their parts, and the program would hold each in memory without ever running it.
const NEVER_RUN = [
  /@grpc.grpc-js.build.src.(server.*|orca|experimental|load-balancer-(.*round-robin|outlier-detection))\.js$/,
  /@grpc.proto-loader/,
  /prom-client.lib.(summary|pushgateway|defaultMetrics|metricAggregators|cluster)\.js$/,
];
const leaveOut = {
  name: 'leave-out',
  setup({ onLoad }) {
    // grpc-js calls `setup` of each balancer.
    for (const filter of NEVER_RUN) onLoad({ filter }, () => ({ contents: 'exports.setup = () => {};' }));
  },
};

// V8 keeps the source and every name in it, so the packages get short names. Ours stay, for stack traces.
const shortenNames = {
  name: 'shorten-names',
  setup({ onLoad }) {
    onLoad({ filter: /node_modules.*\.[cm]?js$/ }, async ({ path }) => {
      const source = readFileSync(path, 'utf8');
      // Top-level names are shortened only if a format is given.
      const format = /^(import|export) /m.test(source) ? 'esm' : 'cjs';
      return { contents: (await transform(source, { format, minifyIdentifiers: true })).code };
    });
  },
};

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  entryPoints: ['src/cli/main.ts'],
  outfile,
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  // CommonJS runs alone in any folder, and starts with less memory.
  format: 'cjs',
  loader: { '.proto': 'text' },
  plugins: [leaveOut, shortenNames],
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  legalComments: 'none',
  banner: { js: '#!/usr/bin/env node' },
  metafile: true,
  write: false,
});

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice|copying)/i.test(file));
  return {
    id: `${name}@${version}`,
    title: `${name} ${version} (${license})`,
    text: files.map((file) => readFileSync(join(folder, file), 'utf8').trim()).join('\n\n'),
  };
}

const bundled = Object.entries(Object.values(metafile.outputs)[0].inputs).filter(
  ([, input]) => input.bytesInOutput > 0,
);
const folders = new Set(
  bundled.flatMap(([path]) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []),
);
const notices = [...folders].sort().map((folder) => noticeOf(join(root, folder)));
export const bundledPackages = notices.map(({ id }) => id);
const titlesByText = new Map();
for (const { title, text } of notices) titlesByText.set(text, [...(titlesByText.get(text) ?? []), title]);
const licences = [...titlesByText]
  .map(([text, titles]) => `${titles.join('\n')}\n\n${text}`)
  .join('\n\n---\n\n');

// V8 keeps the source in memory, at two bytes a character if even one is not Latin-1.
const asAscii = (text) =>
  text.replace(/[^\0-\x7f]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
const comment = `/*! Licences of the bundled packages\n\n${licences.replaceAll('*/', '* /')}\n*/\n`;

// Renamed into place, so that a test that is starting the program never reads half a file.
const draft = `${outfile}.${process.pid}`;
mkdirSync(join(root, 'dist'), { recursive: true });
writeFileSync(draft, asAscii(outputFiles[0].text + comment));
chmodSync(draft, 0o755);
renameSync(draft, outfile);
