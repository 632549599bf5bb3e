import assert from 'node:assert/strict';
import fc from 'fast-check';
import { Timeline } from '../../src/gate/holds/timeline.ts';

describe("the timeline of the gate's ledger", () => {
  it('gives after every change what sorting and adding up would give', () => {
    const point = fc.record({ at: fc.constantFrom(0, 1, 2, 3, Infinity), bytes: fc.bigInt(-4n, 4n) });
    const changes = fc.array(fc.oneof(point, point, fc.nat()), { maxLength: 100, size: 'max' });
    const property = fc.property(changes, (drawn) => {
      const [timeline, points] = [new Timeline(), []];
      for (const change of drawn) {
        if (typeof change === 'object') timeline.add(points[points.push(change) - 1]);
        else for (const gone of points.splice(change % points.length, 1)) timeline.delete(gone);
        points.sort((a, b) => b.at - a.at || Number(b.bytes - a.bytes));
        let total = 0n;
        const tails = points.map(({ bytes }) => Number((total += bytes)));
        assert.equal(Number(timeline.largestTail), Math.max(0, ...tails));
        assert.equal(timeline.latest, points[0]?.bytes);
      }
    });
    fc.assert(property, { seed: 1 });
  });
});
