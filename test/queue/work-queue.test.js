import assert from 'node:assert/strict';
import { Throttle } from '../../src/queue/throttle.ts';
import { WorkQueue } from '../../src/queue/work-queue.ts';
import { VirtualClock } from '../support/virtual/clock.js';

/** Each job takes 10 ms. */
function setUp(concurrency = 1, overtakeAfterMs = undefined) {
  const clock = new VirtualClock();
  const stop = new AbortController();
  const runs = [];
  const work = ({ key }) => (runs.push(`${key}@${clock.now()}`), clock.sleep(10));
  const queue = new WorkQueue({
    levels: ['high', 'middle', 'low'],
    slow: { levels: ['slow'], concurrency: 1 },
    concurrency,
    overtakeAfterMs,
    clock,
    signal: stop.signal,
    work,
  });
  const add = (key, level) => queue.add({ key, level, since: clock.now() });
  return { clock, add, runs, stop, order: () => runs.map((run) => run.split('@')[0]) };
}

describe('the work queue', () => {
  it('holds a key once, at the most urgent level that it was given', async () => {
    const { clock, add, order } = setUp();
    for (const [key, level] of [
      ['a', 'low'],
      ['b', 'middle'],
      ['c', 'low'],
      ['c', 'high'],
      ['b', 'low'],
      ['a', 'low'],
    ])
      add(key, level);
    await clock.advance(100);
    assert.deepEqual(order(), ['c', 'b', 'a']);
  });

  it('overtakes a long job, but still runs a key and the slow jobs one at a time', async () => {
    const { clock, add, runs } = setUp(1, 2);
    for (const key of ['a', 'b']) add(key, 'low');
    for (const key of ['x', 'y']) add(key, 'slow');
    await clock.advance(1);
    add('a', 'high');
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'b@2', 'x@4', 'a@10', 'y@14']);
  });

  it('runs a key again, once and afterwards, if it is added while it runs', async () => {
    const { clock, add, runs } = setUp(4);
    add('a', 'low');
    await clock.advance(5);
    add('a', 'low');
    add('a', 'high');
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'a@10']);
  });

  it('uses all of its concurrency and no more, and starts nothing once it is stopped', async () => {
    const { clock, add, runs, stop } = setUp(2);
    for (const key of 'abcdef') add(key, 'low');
    await clock.advance(15);
    stop.abort();
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'b@0', 'c@10', 'd@10']);
  });

  it('gives a lower level a turn after eight jobs in a row, but never before a lone urgent one', async () => {
    const { clock, add, order } = setUp();
    add('low', 'low');
    for (let index = 0; index < 30; index++) add(`middle-${index}`, 'middle');
    await clock.advance(75);
    add('high', 'high');
    await clock.advance(1000);
    assert.deepEqual([order().indexOf('high'), order().indexOf('low')], [8, 9]);
  });

  it('starts no slow job while urgent ones wait, nor a second before all that waited for the first', async () => {
    const { clock, add, order } = setUp();
    for (const key of ['first', 'second']) add(key, 'slow');
    for (let index = 0; index < 20; index++) add(`high-${index}`, 'high');
    for (let index = 0; index < 30; index++) add(`low-${index}`, 'low');
    await clock.advance(400);
    for (let index = 0; index < 30; index++) add(`late-${index}`, 'low');
    await clock.advance(1000);
    assert.deepEqual([order().indexOf('first'), order().indexOf('second')], [28, 51]);
  });

  it('keeps workers free of slow jobs', async () => {
    const { clock, add, runs } = setUp(2);
    for (const key of 'ab') add(key, 'slow');
    await clock.advance(5);
    add('c', 'low');
    await clock.advance(100);
    assert.deepEqual(runs, ['a@0', 'c@5', 'b@10']);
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
