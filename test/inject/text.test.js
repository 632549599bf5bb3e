import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import { readSetup } from '../../src/cli/inject-setup.ts';
import { inject } from '../../src/inject/inject.ts';
import { CAPACITY_ON, driverWorkload, serviceAccount, toStream } from '../support/driver-manifests.js';
import { injectDriver, injectInto } from './run.js';

const ODD = readFileSync(join(import.meta.dirname, 'odd-yaml.txt'), 'utf8');
const OBJECTS = [serviceAccount('storage'), driverWorkload({ args: [...CAPACITY_ON, '--leader-election'] })];
const LIST = { apiVersion: 'v1', items: OBJECTS, kind: 'List' };
const STREAM = toStream(...OBJECTS);
const lastInItsFile = driverWorkload({ args: OBJECTS[1].spec.template.spec.containers[1].args });
lastInItsFile.spec.template.spec = Object.fromEntries(
  Object.entries(lastInItsFile.spec.template.spec).sort().reverse(),
);

const FORMS = {
  'a stream with empty documents': `---\n---\n${STREAM}---\n# nothing\n---\n`,
  'a stream with end markers': `${STREAM.replace('---', '...\n---')}...\n`,
  'a stream that ends in a container, with no line break': toStream(OBJECTS[0], lastInItsFile).trimEnd(),
  'a stream with comments after each line': STREAM.replaceAll('\n', ' # note\n'),
  'a stream with comments between all lines': STREAM.replaceAll('\n', '\n\n# note\n'),
  'a stream in flow style': OBJECTS.map((object) => dump(object, { flowLevel: 0, noRefs: true })).join(
    '---\n',
  ),
  "kubectl's YAML list": dump(LIST, { noArrayIndent: true, noRefs: true }),
  "kubectl's JSON list": JSON.stringify(LIST, null, 4),
  'JSON with tabs': JSON.stringify(LIST, null, '\t'),
  'JSON on one line': JSON.stringify(LIST),
  'JSON objects in a row': OBJECTS.map((object) => JSON.stringify(object)).join('\n'),
  'a file of JSON and one of YAML': [JSON.stringify(OBJECTS[0]), toStream(OBJECTS[1])],
  'two files without final line breaks': OBJECTS.map((object) => toStream(object).trimEnd()),
  'a YAML list with comments between all lines': dump(LIST, { noRefs: true }).replaceAll(
    '\n',
    ' # a - b\n\n# [\n',
  ),
  'a YAML list whose items start on the line after their dash': dump(LIST, { indent: 1, noRefs: true }),
  'a YAML list with anchors that nothing uses': dump(LIST, { noRefs: true })
    .replace('items:', 'items: &all')
    .replaceAll(/^ {2}- /gm, '  - &one\n    '),
  'a list in flow style, with a final comma': `{kind: List, items: [${OBJECTS.map((object) => JSON.stringify(object))}, # end\n]}`,
  CRLF: STREAM.replaceAll('\n', '\r\n'),
  'CR alone': STREAM.replaceAll('\n', '\r'),
  'a byte-order mark': `\ufeff${STREAM}`,
  'files with such marks, joined by cat': OBJECTS.map((object) => `\ufeff# file\n${toStream(object)}`).join(
    '---\n',
  ),
  'UTF-16': Buffer.from(`\ufeff${STREAM}`, 'utf16le'),
  'UTF-16 with the high byte first and no mark': Buffer.from(STREAM, 'utf16le').swap16(),
};

describe('inject reads', () => {
  for (const [title, input] of Object.entries(FORMS)) {
    it(`${title}, and then its own output`, async () => {
      const { output, objects } = await injectInto(input);
      assert.deepEqual(objects, (await injectInto(STREAM)).objects);
      assert.equal((await injectInto(output)).output, output);

      // This changes the container and a role, and adds a role; the next removes that again.
      const flags = (namespace) => ({
        image: 'sidecar:2',
        args: [`--leader-election-namespace=${namespace}`],
      });
      const moved = await injectInto(output, flags('locks'));
      assert.deepEqual(moved.grants, (await injectInto(STREAM, flags('locks'))).grants);
      const back = await injectInto(moved.output, flags('storage'));
      assert.deepEqual(back.objects, (await injectInto(STREAM, flags('storage'))).objects);
    });
  }
});

describe("inject's output", () => {
  it('has every byte of the input, but for the flag', async () => {
    const inputs = [{ name: 'odd', open: () => [Buffer.from(ODD)] }];
    const { output } = await inject(inputs, {
      image: 'sidecar:1',
      resources: { requests: {}, limits: {} },
      namespace: 'storage',
      args: [],
      readSetup,
    });
    const [head, tail] = ODD.replace('capacity=true', 'capacity=false').split(
      /^(?= +# After the containers)/m,
    );
    assert.equal(output.slice(0, head.length), head);
    assert.match(output.slice(head.length), /^ {12}- name: csi-capacity\n/);
    assert.ok(output.includes(`readOnly: true\n${tail}---\napiVersion: rbac`));
  });

  it('is JSON for JSON', async () => {
    const { output, objects } = await injectInto(JSON.stringify(OBJECTS[1], null, 2));
    assert.deepEqual(JSON.parse(output), { apiVersion: 'v1', kind: 'List', items: objects });
  });

  it('keeps a JSON string that looks like the gap between two objects', async () => {
    const data = { a: '\\', b: '"} {' };
    const { objects } = await injectInto(JSON.stringify({ data }) + JSON.stringify(OBJECTS[1]));
    assert.deepEqual(objects[0], { data });
  });

  it('does not start like JSON if YAML follows, which kubectl would refuse', async () => {
    assert.match((await injectInto(FORMS['a file of JSON and one of YAML'])).output, /^---\n\{/);
  });

  it('keeps any number of comments after the workload', async () => {
    const comments = '# note\n'.repeat(250_000);
    const { output, sidecar } = await injectInto(STREAM + comments);
    assert.deepEqual([output.includes(comments), sidecar.image], [true, 'sidecar:1']);
  });

  it('keeps CRLF', async () => {
    assert.doesNotMatch((await injectInto(FORMS.CRLF)).output, /(?<!\r)\n/);
  });

  it('quotes what Kubernetes would not take for a string', async () => {
    for (const name of ['no', 'y', '0644', '1e3', '0o17', '0x1f', '0b1']) {
      const { output } = await injectDriver({ pod: { serviceAccountName: name } });
      assert.ok(output.includes(`name: "${name}"\n    namespace: storage`), name);
    }
  });
});

describe('inject reads aliases as kubectl does:', () => {
  it('any number of them', async () => {
    const env = Array.from({ length: 1500 }, (_, index) => ({
      name: `V${index}`,
      value: index ? 'ALIAS' : 'ANCHOR',
    }));
    const input = toStream(driverWorkload({ env }))
      .replace('ANCHOR', '&same text')
      .replaceAll('ALIAS', '*same');
    const { provisioner, sidecar } = await injectInto(input);
    assert.deepEqual([provisioner.env.at(-1).value, sidecar.image], ['text', 'sidecar:1']);
  });

  it('from one item of a list to another', async () => {
    const input = dump(LIST, { noRefs: true })
      .replace('name: driver', 'name: &account shared')
      .replace('serviceAccountName: driver', 'serviceAccountName: *account');
    assert.equal((await injectInto(input)).objects.at(-1).subjects[0].name, 'shared');
  });

  for (const [title, lines, account] of [
    ['a merge overrides what is above it', ['serviceAccountName: own', '<<: *a'], 'a'],
    ['a merge yields to what is below it', ['<<: *a', 'serviceAccountName: own'], 'own'],
    ['the first of a list of merges wins', ['<<: [*b, *a]'], 'b'],
    ['each of several merges counts', ['<<: *a', '<<: {}'], 'a'],
  ]) {
    it(title, async () => {
      const anchors = 'x: [&a {serviceAccountName: a}, &b {serviceAccountName: b}]\n';
      const input =
        anchors + toStream(driverWorkload()).replace('serviceAccountName: driver', lines.join('\n      '));
      assert.match((await injectInto(input)).summary.at(-1), new RegExp(`storage/${account}$`));
    });
  }
});

describe('inject, on its own output,', () => {
  it('keeps what the flags of the first run said', async () => {
    const first = await injectDriver({}, { user: 7, events: 'cluster', args: ['--capacity-threads', '4'] });
    assert.equal((await injectInto(first.output)).output, first.output);
    const none = await injectDriver(
      { namespace: null },
      { namespace: 'given', user: 'none', events: 'none' },
    );
    assert.equal((await injectInto(none.output)).output, none.output);
  });

  it('changes only what the flags now say', async () => {
    const first = await injectDriver({}, { args: ['--capacity-threads', '4', '--capacity-skip-empty'] });
    first.sidecar.resources.limits.memory = '1Gi';
    const options = { image: 'sidecar:2', user: 7, args: ['--capacity-threads=8'] };
    const { sidecar } = await injectInto(toStream(...first.objects), options);
    assert.deepEqual(sidecar, {
      ...first.sidecar,
      image: 'sidecar:2',
      args: first.sidecar.args.toSpliced(-3, 2, '--capacity-threads=8'),
      securityContext: { ...first.sidecar.securityContext, runAsNonRoot: true, runAsUser: 7 },
    });
  });

  it('leaves no role of another namespace behind', async () => {
    const { output } = await injectDriver({ namespace: null }, { namespace: 'wrong' });
    const { objects } = await injectInto(output, { namespace: 'right' });
    assert.deepEqual(objects, (await injectDriver({ namespace: null }, { namespace: 'right' })).objects);
  });

  it('removes roles from the start of a list', async () => {
    const { objects } = await injectInto(STREAM);
    const list = { ...LIST, items: objects.toReversed() };
    for (const input of [dump(list), JSON.stringify(list, null, 2)]) {
      const result = await injectInto(input, { events: 'none' });
      assert.deepEqual(result.objects, list.items.slice(2));
    }
  });
});

describe('inject names the place of', () => {
  const shared = STREAM.replace('args:', 'args: &args').replace(
    '      volumes:',
    '        - {name: other, env: *args}\n$&',
  );
  const CASES = [
    [
      'broken YAML',
      `${STREAM}---\na: b: c\n`,
      new RegExp(`file1:${STREAM.split('\n').length + 1}: broken YAML`),
    ],
    ['broken YAML in a second file', [STREAM, 'a: 1\n\tb: 2\n'], /file2:[12]: broken YAML/],
    ['JSON that is cut off', JSON.stringify(LIST, null, 2).slice(0, 50), /file1:5: broken YAML/],
    ['an anchor that holds itself', [STREAM, '&a\n<<: *a\n'], /file2:2: .*inside its own anchor/],
    ['an alias without an anchor', [STREAM, 'a: 1\nb: *.txt\n'], /file2:2: .*refers to no anchor/],
    [
      'a byte of another encoding',
      Buffer.from(`a: 1\nb: zwölf\n---\n${STREAM}`, 'latin1'),
      /file1:2: this is not UTF-8/,
    ],
    ['a flag whose text serves two places', shared, /file1:\d+: .*anchor shares it/],
    [
      'a flag that is an alias',
      `x: &on --enable-capacity\n${toStream(OBJECTS[1]).replace("'--enable-capacity'", '*on')}`,
      /file1:\d+: .*anchor shares it/,
    ],
    [
      'flags that a merge brings',
      toStream(driverWorkload({ args: 'MERGE' })).replace('args: MERGE', `<<: {args: [${CAPACITY_ON}]}`),
      /file1:\d+: .*anchor shares it/,
    ],
    [
      'aliases that multiply',
      [
        STREAM,
        Array.from({ length: 30 }, (_, n) => `a${n}: &a${n} [${n ? `*a${n - 1}, `.repeat(9) : 'x'}]\n`).join(
          '',
        ),
      ],
      /file2:\d+: the aliases up to here stand for over 64 MiB/,
    ],
    ['nesting without end', [STREAM, '['.repeat(100_000)], /file2:1: broken YAML: nesting/],
    [
      'a workload that is too large for any cluster',
      toStream(driverWorkload()) + `status: [${'0,'.repeat(200_000)}]\n`,
      /file1:1: this object is too large/,
    ],
    [
      'the byte beyond 64 MiB',
      [STREAM, Buffer.alloc(2 ** 26 - STREAM.length + 1, '#')],
      /file2: the input is over 64 MiB/,
    ],
  ];
  for (const [title, input, message] of CASES) it(title, () => assert.rejects(injectInto(input), message));
});
