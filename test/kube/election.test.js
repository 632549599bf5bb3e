// Who leads when a driver is away or the API server is slow. In virtual time.
import assert from 'node:assert/strict';
import { Rig } from '../support/virtual/rig.js';

const leaders = (replicas) => replicas.flatMap(({ state }, index) => (state.controller ? [index] : []));
const transitions = (rig) => rig.storage.list('Lease')[0].spec.leaseTransitions;

/** Each has a driver of its own, and the first one leads. */
async function replicated(count, ...args) {
  const rig = new Rig().fill(1);
  const replicas = [];
  while (replicas.length < count) {
    replicas.push(rig.startBeside(rig.addDriver(), '--leader-election', ...args));
    await rig.clock.advance(2000);
  }
  assert.deepEqual(leaders(replicas), [0]);
  return { rig, replicas, clock: rig.clock };
}

describe("when the leader's driver goes", () => {
  it('a replica that has its driver leads within 15 s, never beside the other, and goes on leading', async () => {
    const { rig, replicas, clock } = await replicated(3);
    for (const index of [0, 1]) replicas[index].driver.leave();
    for (let ms = 0; ms < 15_000; ms += 10) {
      await clock.advance(10);
      assert.ok(leaders(replicas).length <= 1);
    }
    assert.deepEqual(leaders(replicas), [2]);
    replicas[0].driver.comeBack();
    await clock.advance(120_000);
    assert.deepEqual([leaders(replicas), transitions(rig)], [[2], 1]);
  });

  it('and no replica has one, it leads on, so that max-age works, until one has', async () => {
    const { rig, replicas, clock } = await replicated(2, '--capacity-max-age=30s');
    for (const { driver } of replicas) driver.leave();
    await clock.advance(300_000);
    assert.deepEqual([leaders(replicas), transitions(rig), rig.table()], [[0], 0, { 'fast/n0': '0' }]);
    replicas[1].driver.comeBack();
    await clock.advance(15_000);
    assert.deepEqual([leaders(replicas), rig.table()], [[1], { 'fast/n0': '1Ki' }]);
  });

  it('and no replica has one, a standby still follows a leader that is killed', async () => {
    const { replicas, clock } = await replicated(2);
    for (const { driver } of replicas) driver.leave();
    await clock.advance(10_000);
    replicas[0].kill();
    await clock.advance(21_000);
    assert.deepEqual(leaders(replicas), [1]);
  });

  it('only for a moment, it keeps the lead', async () => {
    const { rig, replicas, clock } = await replicated(2);
    replicas[0].driver.leave();
    await clock.advance(2000);
    replicas[0].driver.comeBack();
    await clock.advance(60_000);
    assert.deepEqual([leaders(replicas), transitions(rig)], [[0], 0]);
  });
});

describe('the lead is kept', () => {
  const { now } = Date;
  afterEach(() => (Date.now = now));

  it('when the wall clock stands still', async () => {
    Date.now = () => 0;
    const { rig, replicas, clock } = await replicated(2);
    await clock.advance(120_000);
    assert.deepEqual([leaders(replicas), transitions(rig)], [[0], 0]);
  });

  for (const [from, longestMs] of [
    ['the start', 4500],
    ['some time on', 3400],
  ]) {
    for (const writeMs of [3000, longestMs]) {
      it(`when Lease writes take ${writeMs} ms, from ${from}`, async () => {
        const rig = new Rig().fill(1);
        const slowly = ({ resource, verb }, serve) =>
          resource === 'leases' && ['create', 'update'].includes(verb)
            ? rig.clock.after(writeMs, serve)
            : serve();
        if (from === 'the start') rig.serving = slowly;
        const { log } = rig.start('--leader-election');
        await rig.clock.advance(12_000);
        rig.serving = slowly;
        await rig.clock.advance(300_000);
        assert.deepEqual(
          log.flatMap((line) => /became the leader|no longer the leader/.exec(line) ?? []),
          ['became the leader'],
        );
      });
    }
  }
});

describe('the Lease', () => {
  it('is renewed in time after a Retry-After that reaches past the deadline', async () => {
    const { replicas, clock } = await replicated(2);
    let refusals = 0;
    const isAffected = ({ verb }) => verb === 'update' && refusals++ < 3;
    Object.assign(replicas[0].network, { fault: 429, retryAfter: 5, isAffected });
    await clock.advance(60_000);
    assert.doesNotMatch(replicas[0].log.join(''), /no longer the leader/);
  });

  it('is released although one request fails', async () => {
    const { replicas, clock } = await replicated(2);
    let requests = 0;
    Object.assign(replicas[0].network, { fault: 503, isAffected: () => requests++ === 0 });
    replicas[0].stop();
    await clock.advance(1000);
    assert.deepEqual(leaders(replicas), [1]);
  });

  it('keeps its other field managers', async () => {
    const { rig, clock } = await replicated(1);
    const [{ metadata }] = rig.storage.list('Lease');
    const managedFields = [{ manager: 'kubectl' }];
    rig.storage.patch('Lease', metadata, { metadata: { managedFields } });
    await clock.advance(20_000);
    assert.deepEqual(rig.storage.list('Lease')[0].metadata.managedFields, managedFields);
  });
});
