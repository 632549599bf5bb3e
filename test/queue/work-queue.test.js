import assert from 'node:assert/strict';
import { Throttle } from '../../src/queue/throttle.ts';
import { WorkQueue } from '../../src/queue/work-queue.ts';
import { VirtualClock } from '../support/virtual/clock.js';

/** Each job takes 10 ms. */
function setUp(concurrency = 1) {
  const clock = new VirtualClock();
  const stop = new AbortController();
  const runs = [];
  const work = ({ key }) => (runs.push(`${key}@${clock.now()}`), clock.sleep(10));
  const queue = new WorkQueue({
    levels: ['high', 'middle', 'low'],
    concurrency,
    clock,
    signal: stop.signal,
    work,
  });
  return { clock, queue, runs, stop, order: () => runs.map((run) => run.split('@')[0]) };
}

describe('the work queue', () => {
  it('holds a key once, at the most urgent level that it was given', async () => {
    const { clock, queue, order } = setUp();
    for (const [key, level] of [
      ['a', 'low'],
      ['b', 'middle'],
      ['c', 'low'],
      ['c', 'high'],
      ['b', 'low'],
      ['a', 'low'],
    ])
      queue.add(key, level);
    await clock.advance(100);
    assert.deepEqual(order(), ['c', 'b', 'a']);
  });

  it('runs a key again, once and afterwards, if it is added while it runs', async () => {
    const { clock, queue, runs } = setUp(4);
    queue.add('a', 'low');
    await clock.advance(5);
    queue.add('a', 'low');
    queue.add('a', 'high');
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'a@10']);
  });

  it('uses all of its concurrency and no more, and starts nothing once it is stopped', async () => {
    const { clock, queue, runs, stop } = setUp(2);
    for (const key of 'abcdef') queue.add(key, 'low');
    await clock.advance(15);
    stop.abort();
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'b@0', 'c@10', 'd@10']);
  });

  it('lets no level starve, unless it is held back for what already waits', async () => {
    for (const [isHeldBack, position] of [
      [false, 9],
      [true, 31],
    ]) {
      const { clock, queue, order } = setUp();
      queue.add('middle', 'middle');
      queue.add('low', 'low');
      for (let index = 0; index < 30; index++) queue.add(`early-${index}`, 'high');
      if (isHeldBack) queue.holdBack('low');
      for (let index = 0; index < 30; index++) queue.add(`late-${index}`, 'high');
      await clock.advance(1000);
      assert.deepEqual([order().indexOf('middle'), order().indexOf('low')], [8, position]);
    }
  });
});

describe('the throttle', () => {
  async function times(rate, pauseMs) {
    const clock = new VirtualClock();
    const throttle = new Throttle(rate, clock);
    throttle.pause(pauseMs);
    const served = [];
    for (let index = 0; index < 4; index++) void throttle.take().then(() => served.push(clock.now()));
    await clock.advance(10_000);
    return served;
  }

  it('serves a burst, then its rate', async () =>
    assert.deepEqual(await times({ perSecond: 2, burst: 2 }, 0), [0, 0, 500, 1000]));
  it('serves nobody while it is paused', async () =>
    assert.deepEqual(await times({ perSecond: 2, burst: 2 }, 700), [700, 700, 1200, 1700]));
  it('has no limit at an infinite rate', async () =>
    assert.deepEqual(await times({ perSecond: Infinity, burst: 1 }, 0), [0, 0, 0, 0]));
});
