import assert from 'node:assert/strict';
import fc from 'fast-check';
import { NodeIndex } from '../../src/inspect/node-index.ts';
import { canMatch, matches } from '../../src/kube/selectors.ts';
import { labelsOfKey, segmentOf } from '../../src/topology/segment.ts';
import { Segments } from '../../src/topology/segments.ts';

const key = fc.constantFrom('zone', 'rack', 'example.com/node');
const value = fc.constantFrom('a', 'b', '');
const labels = fc.dictionary(key, value, { noNullPrototype: true });
const term = fc.array(
  fc.record({
    key,
    operator: fc.constantFrom('In', 'In', 'NotIn', 'Exists', 'DoesNotExist'),
    values: fc.array(value, { minLength: 1, maxLength: 3 }),
  }),
  { maxLength: 3 },
);
const SEEDED = { seed: 1, numRuns: 500 };

describe('an index finds what a scan would', () => {
  it('among segments that come and go', () => {
    const property = fc.property(
      fc.array(labels),
      fc.nat(3),
      fc.array(term, { maxLength: 2 }),
      (nodes, leaving, terms) => {
        const segments = new Segments();
        const joined = nodes.map((each) => segments.join(segmentOf(each)));
        for (const segment of joined.splice(0, leaving)) segments.leave(segment);
        const found = segments.matching(terms);
        assert.deepEqual(
          new Set(found === 'all' ? segments : found),
          new Set(joined.filter((segment) => canMatch(segment.labels, terms))),
        );
      },
    );
    fc.assert(property, SEEDED);
  });

  it('among nodes', () => {
    const property = fc.property(fc.array(labels), term, (all, selector) => {
      const nodes = all.map((each, index) => ({ name: String(index), labels: each }));
      const names = (found) => found.map(({ name }) => name).sort();
      assert.deepEqual(
        names(new NodeIndex(nodes).matching(selector)),
        names(nodes.filter((node) => matches(node.labels, selector))),
      );
    });
    fc.assert(property, SEEDED);
  });
});

describe("a segment's key", () => {
  it('gives back its labels', () => {
    fc.assert(
      fc.property(labels, (given) => assert.deepEqual(labelsOfKey(segmentOf(given).key), given)),
      SEEDED,
    );
  });
});
