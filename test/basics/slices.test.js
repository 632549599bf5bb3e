import assert from 'node:assert/strict';
import { inSlices } from '../../src/basics/slices.ts';

describe('inSlices', () => {
  it('handles a few items at once, and the others in order in later turns', () => {
    const [timers, handled] = [[], []];
    const take = inSlices({ after: (ms, action) => timers.push(action) }, 2, (item) => handled.push(item));
    [1, 2, 3, 4, 5].forEach(take);
    assert.deepEqual(handled, [1, 2]);
    timers.shift()();
    take(6);
    assert.deepEqual(handled, [1, 2, 3, 4]);
    while (timers.length > 0) timers.shift()();
    take(7);
    assert.deepEqual(handled, [1, 2, 3, 4, 5, 6, 7]);
  });
});
