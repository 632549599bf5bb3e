// A program that was written against a release's library finds every export, and every member of its types.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/program.js';
import { RELEASES } from './releases.js';

const LIBRARY = join(ROOT, 'dist/library');

/** From each export's name to the names of its members. A function has none. */
function declaredExports() {
  const files = readdirSync(LIBRARY, { recursive: true }).filter((file) => file.endsWith('.d.cts'));
  // The dependencies' declarations are slow to read, and add no member.
  const options = { module: ts.ModuleKind.Node16, noResolve: true, types: [], lib: ['lib.es5.d.ts'] };
  const program = ts.createProgram(
    files.map((file) => join(LIBRARY, file)),
    options,
  );
  const checker = program.getTypeChecker();
  const index = checker.getSymbolAtLocation(program.getSourceFile(join(LIBRARY, 'index.d.cts')));
  const membersOf = (symbol) => checker.getDeclaredTypeOfSymbol(symbol).getProperties();
  return Object.fromEntries(
    checker.getExportsOfModule(index).map((each) => [each.name, membersOf(each).map(({ name }) => name)]),
  );
}

const namesIn = (exports) =>
  Object.entries(exports).flatMap(([name, members]) => [name, ...members.map((each) => `${name}.${each}`)]);

for (const [commit, { exports }] of Object.entries(RELEASES)) {
  if (!exports) continue;
  it(`every export of the library of release ${commit} is declared`, () => {
    const declared = namesIn(declaredExports());
    assert.deepEqual(
      namesIn(exports).filter((name) => !declared.includes(name)),
      [],
    );
  });
}
