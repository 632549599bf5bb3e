// Which replica answers. test/cluster/replicas.test.js has real replicas and the real scheduler.
import assert from 'node:assert/strict';
import { HOPS } from '../../src/gate/https/peers.ts';
import { NOT_JUDGING, Replicas, SIGHT_PATH } from '../../src/gate/https/replicas.ts';
import { catchUp } from '../../src/gate/webhook/catch-up.ts';
import { VirtualClock } from '../support/virtual/clock.js';

/** `lostAt` says when each replica lost the API server. The one under test is `own`, and `dead` never answers. */
function replicasWith(lostAt, leader) {
  const clock = new VirtualClock();
  const outOfTouchMs = (name) => Math.max(0, clock.now() - (lostAt[name] ?? Infinity));
  const call = async (address, path, ms, post) => {
    if (address === 'dead') await clock.sleep(ms).then(() => Promise.reject(new Error('timed out')));
    return path === SIGHT_PATH ? String(outOfTouchMs(address)) : `${address} ${post.hop}`;
  };
  const replicas = new Replicas(
    {
      peers: { call },
      outOfTouchMs: () => outOfTouchMs('own'),
      others: () => ['dead', 'other'],
      leader: () => leader,
    },
    { clock, log: { info() {}, warn() {} } },
  );
  void replicas.watchSight(new AbortController().signal);
  const answer = async (hop) => {
    const [reply] = await Promise.all([
      replicas.forward({ path: '/validate', body: '', hop, ms: 100 }),
      clock.advance(100),
    ]);
    return reply?.body ?? 'own';
  };
  return { clock, replicas, answer };
}

describe('a replica of the gate', () => {
  it('passes requests to the leader once, and answers them itself if the leader does not', async () => {
    const { answer } = replicasWith({}, 'other');
    assert.deepEqual(
      [await answer(), await answer(HOPS.toStandIn), await answer(HOPS.toLeader)],
      ['other true', 'other true', 'own'],
    );
    assert.equal(await replicasWith({}, 'dead').answer(), 'own');
  });

  it('gives way within 4 s of losing the API server, sends no request back, and returns', async () => {
    const lostAt = { own: 0 };
    const { clock, answer } = replicasWith(lostAt);
    await clock.advance(2000);
    assert.equal(await answer(), 'own');
    await clock.advance(1500);
    assert.equal(await answer(), 'other true');
    for (const hop of Object.values(HOPS)) assert.equal(await answer(hop), NOT_JUDGING.body);
    delete lostAt.own;
    await clock.advance(500);
    assert.equal(await answer(), 'own');
  });

  it('gives way at its first request after a pause', async () => {
    const { clock, answer } = replicasWith({ own: 0 });
    await clock.advance(0);
    clock.jump(10_000);
    assert.equal(await answer(), 'other true');
  });

  it('keeps a stand-in that misses a look, but not one that has gone', async () => {
    const lostAt = { own: 0 };
    const { clock, answer } = replicasWith(lostAt, 'leader');
    await clock.advance(4000);
    lostAt.other = 0;
    await clock.advance(3000);
    assert.equal(await answer(), 'other stand-in');
    await clock.advance(3000);
    assert.equal(await answer(), 'leader true');
  });

  it('does not give way to one that lost the API server a second later, until that one has it back', async () => {
    const lostAt = { own: 0, other: 1000 };
    const { clock, replicas } = replicasWith(lostAt);
    const changes = [];
    replicas.standInChanged.on(() => changes.push(replicas.hasStandIn));
    await clock.advance(30_000);
    assert.deepEqual(changes, []);
    delete lostAt.other;
    await clock.advance(3000);
    assert.deepEqual(changes, [true]);
  });
});

describe('a replica that lacks the PVC of a request, and whose reads hang', () => {
  async function judgesAfter(waitMs, { failingMs, hasStandIn }) {
    const clock = new VirtualClock();
    const watches = { isFailing: true, failingMs, readAhead: { claims: () => new Promise(() => {}) } };
    const basis = { clock, watches, cluster: { claims: new Map() } };
    let judges;
    void catchUp({ claimKey: 'ns/data', claimUid: 'uid' }, basis, { waitMs, hasStandIn }).then(
      (result) => (judges = result),
    );
    await clock.advance(waitMs);
    return judges;
  }

  it('has the scheduler try again as soon as its time is up', async () => {
    for (const waitMs of [100, 2500]) assert.equal(await judgesAfter(waitMs, { failingMs: 1000 }), false);
  });

  it('fails open after some seconds, but only if no other replica can see', async () => {
    assert.equal(await judgesAfter(500, { failingMs: 6000, hasStandIn: false }), true);
    assert.equal(await judgesAfter(500, { failingMs: 6000, hasStandIn: true }), false);
  });
});
