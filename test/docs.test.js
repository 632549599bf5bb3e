import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { ROOT } from './support/program.js';

const PAGES = ['.', 'docs', 'bench', 'charts/csi-capacity-gate'].flatMap((folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(ROOT, folder, name)),
);

const proseOf = (page) => readFileSync(page, 'utf8').replace(/^```[^]*?^```/gm, '');

/** As GitHub makes them. */
const anchorsOf = (page) =>
  Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const isBroken = ({ target, anchor }) =>
  !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));

describe('the docs', () => {
  it('link only to files and headings that exist', () => {
    const links = PAGES.flatMap((page) =>
      Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g), ([, path, anchor]) => ({
        page,
        target: path ? resolve(dirname(page), path) : page,
        anchor,
      })),
    );
    assert.ok(links.length > 100);
    assert.deepEqual(links.filter(isBroken), []);
  });

  it('have every page and heading that the code, the alerts and the chart name', () => {
    const files = ['src', 'scripts', 'manifests', 'charts'].flatMap((folder) =>
      readdirSync(join(ROOT, folder), { recursive: true })
        .filter((name) => /\.(ts|js|yaml|json|txt|tpl)$/.test(name))
        .map((name) => join(ROOT, folder, name)),
    );
    const links = files.flatMap((file) =>
      Array.from(
        readFileSync(file, 'utf8').matchAll(/(docs\/[\w-]+\.md)#?([\w-]*)/g),
        ([, path, anchor]) => ({ file, target: join(ROOT, path), anchor }),
      ),
    );
    assert.ok(links.length > 0);
    assert.deepEqual(links.filter(isBroken), []);
  });
});
