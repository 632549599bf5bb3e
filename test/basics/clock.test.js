import assert from 'node:assert/strict';
import { mock } from 'node:test';
import { systemClock } from '../../src/basics/clock.ts';

describe('the system clock', () => {
  it('waits for longer than one timer can', () => {
    const delays = [];
    const action = mock.fn();
    const timer = mock.method(
      globalThis,
      'setTimeout',
      (fire, ms, ...args) => (delays.push(ms), fire(...args)),
    );
    systemClock.after(2 ** 32, action);
    timer.mock.restore();
    assert.deepEqual([delays, action.mock.callCount()], [[2 ** 31 - 1, 2 ** 31 - 1, 2], 1]);
  });
});
