// Rules for the source as a whole that the linter cannot check, because it sees one file at a time.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './support/program.js';

const sources = new Map(
  readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file, readFileSync(join(ROOT, 'src', file), 'utf8')]),
);

function importsOf(file) {
  const found = sources.get(file).matchAll(/(?:from |import |import\()'(\.[^']*\.ts)'/g);
  return Array.from(found, ([, path]) => join(dirname(file), path));
}

describe('the source', () => {
  it('exports no two types of the same name', () => {
    const homes = new Map();
    for (const [file, text] of sources) {
      for (const [, name] of text.matchAll(/^export (?:abstract )?(?:interface|type|class|enum) (\w+)/gm)) {
        assert.ok(!homes.has(name), `${name} is declared in both ${homes.get(name)} and ${file}`);
        homes.set(name, file);
      }
    }
    assert.ok(homes.has('Controller'));
  });

  it('has no import cycle, not even of types', () => {
    const done = new Set();
    const visit = (file, path) => {
      assert.ok(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(' imports '));
      if (done.has(file)) return;
      for (const imported of importsOf(file)) visit(imported, [...path, file]);
      done.add(file);
    };
    for (const file of sources.keys()) visit(file, []);
    assert.ok(importsOf('index.ts').length > 0);
  });
});
