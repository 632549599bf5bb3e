import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decodeWatchLine, LineSplitter, parseJson } from '../../../src/kube/client/decode.ts';
import {
  ApiError,
  MalformedReply,
  MAX_OBJECT_BYTES,
  ReplyTooLarge,
} from '../../../src/kube/client/errors.ts';
import { list } from '../../../src/kube/informer/list.ts';
import { NODES, pathOf } from '../../../src/kube/resources.ts';

const SEEDED = { seed: 1, numRuns: 300 };

describe('a reply', () => {
  const text = fc
    .array(fc.constantFrom('"', '\\', '[', ']', '{', ',', ':', 'é', '"managedFields":[', ',"managedFields'))
    .map((parts) => parts.join(''));
  const fields = fc.dictionary(text, fc.oneof(text, fc.dictionary(text, fc.constant({}))));

  it('loses its managedFields and nothing else, whatever its strings hold', () => {
    const rest = fc.dictionary(text, fc.oneof(text, fc.array(text)));
    const property = fc.property(rest, fc.array(fields), rest, (before, managedFields, after) => {
      const sent = { before, metadata: { name: 'a', managedFields }, after };
      const expected = { ...sent, metadata: { name: 'a', managedFields: null } };
      assert.equal(JSON.stringify(parseJson(JSON.stringify(sent))), JSON.stringify(expected));
    });
    fc.assert(property, SEEDED);
  });

  it('keeps a field of that name that has another shape', () => {
    const sent = { spec: { managedFields: [{ list: [1] }, 'a'] } };
    assert.deepEqual(parseJson(JSON.stringify(sent)), sent);
  });

  it('may have as many managed fields as fit in an object', () => {
    const fieldsV1 = Object.fromEntries(Array.from({ length: 200_000 }, (_, index) => [`f:${index}`, {}]));
    assert.deepEqual(parseJson(JSON.stringify({ managedFields: [{ fieldsV1 }] })), { managedFields: null });
  });
});

describe('a watch stream', () => {
  it('yields exactly its whole lines, wherever it is chunked or cut', () => {
    const values = fc.array(fc.record({ text: fc.string({ unit: 'grapheme' }) }));
    const property = fc.property(
      values,
      fc.array(fc.integer({ min: 1, max: 20 }), { size: 'large' }),
      (sent, sizes) => {
        const bytes = Buffer.from(sent.map((value) => `${JSON.stringify(value)}\n`).join(''));
        const received = [];
        const splitter = new LineSplitter((line) => received.push(JSON.parse(line).text));
        let end = 0;
        for (const size of sizes) splitter.push(bytes.subarray(end, (end += size)));

        const arrived = bytes.subarray(0, end);
        assert.deepEqual(
          received,
          sent.slice(0, arrived.filter((byte) => byte === 10).length).map(({ text }) => text),
        );
        assert.equal(splitter.isMidLine, arrived.length > 0 && arrived.at(-1) !== 10);
      },
    );
    fc.assert(property, SEEDED);
  });

  it('refuses a line as soon as it passes the limit, however long the stream has been', () => {
    const splitter = new LineSplitter(() => {});
    const half = Buffer.alloc(MAX_OBJECT_BYTES / 2, 'x');
    for (const chunk of [half, half, Buffer.from('\n'), half, half]) splitter.push(chunk);
    assert.throws(() => splitter.push(Buffer.from('x')), ReplyTooLarge);
  });

  it('refuses any line that is not an event, with an error of its own', () => {
    const almost = fc.record({
      type: fc.constantFrom('ADDED', 'DELETED', 'BOOKMARK', 'ERROR', 'OTHER'),
      object: fc.jsonValue(),
    });
    const property = fc.property(fc.oneof(fc.string(), fc.json(), almost.map(JSON.stringify)), (line) => {
      assert.throws(
        () => decodeWatchLine(NODES, line),
        (error) => error instanceof MalformedReply || error instanceof ApiError,
      );
    });
    fc.assert(property, SEEDED);
  });
});

describe('a list', () => {
  it('asks for smaller pages when many large objects pass the limit together', async () => {
    const limits = [];
    const page = async (_, { limit }) => {
      limits.push(Number(limit));
      if (limit > 20) throw new ReplyTooLarge();
      return { items: ['object'], version: '7' };
    };
    const seen = [];
    assert.equal(
      await list({ page }, { resource: NODES }, (object) => seen.push(object), { pageSize: 250 }),
      '7',
    );
    assert.deepEqual([limits, seen], [[250, 16], ['object']]);
  });
});

describe('a path', () => {
  it('keeps a name from the cluster as text', () => {
    assert.equal(pathOf({ resource: NODES, name: '../a?b#c' }), '/api/v1/nodes/..%2Fa%3Fb%23c');
  });
});
