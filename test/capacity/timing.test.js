// Time limits and counts, in virtual time.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, NAMESPACE, Rig, running } from '../support/virtual/rig.js';

const UNLIMITED = ['--kube-api-capacity-qps=-1', '--capacity-threads=16'];
const NO_POLL = '--capacity-poll-interval=8760h';

const countBy = (values) =>
  values.reduce((counts, value) => counts.set(value, (counts.get(value) ?? 0) + 1), new Map());

describe('polls', () => {
  it('ask for each pair once an interval, spread over it, and write nothing', async () => {
    const { rig, sidecar, clock } = await running(200, ...UNLIMITED);
    await clock.advance(600_000);
    for (const count of countBy(rig.calls.map(({ pair }) => pair)).values())
      assert.ok(Math.abs(count - 10) <= 1);
    const perSixSeconds = countBy(rig.calls.map(({ at }) => Math.floor(at / 6000)));
    assert.ok(Math.max(...perSixSeconds.values()) <= 30);
    assert.equal(sidecar.network.writes.length, 200);
  });

  it('of a slow driver keep the queue bounded, give each pair its turn, and let a new node go next', async () => {
    const { rig, sidecar, clock } = await running(100, '--capacity-poll-interval=10s');
    rig.callMs = 200;
    await clock.advance(100_000);
    assert.ok(sidecar.state.controller.asker.queue.depth <= 100);
    const counts = [...countBy(rig.calls.map(({ pair }) => pair)).values()];
    assert.deepEqual([counts.length, Math.min(...counts) >= 4], [100, true]);

    rig.addNode('new');
    await clock.advance(2 * 200 + 50);
    assert.ok('fast/new' in rig.table());
  });

  it('of copies that start together are not in step', async () => {
    const rig = new Rig().fill(0);
    for (let copy = 0; copy < 20; copy++) rig.start('--node-deployment', '--capacity-refresh-on=none');
    await rig.clock.advance(61_000);
    assert.ok(countBy(rig.calls.map(({ at }) => Math.floor(at / 1000))).size > 10);
  });
});

describe('failing calls', () => {
  it('back off exponentially, up to the limit', async () => {
    const rig = new Rig().fill(1);
    rig.answer = () => 'Internal';
    rig.start(NO_POLL, '--retry-interval-max=8s');
    await rig.clock.advance(40_000);
    [1, 2, 4, 8, 8].forEach((seconds, index) => {
      const waitMs = rig.calls[index + 1].at - rig.calls[index].at - rig.callMs;
      assert.ok(waitMs >= seconds * 750 && waitMs <= seconds * 1000, `wait ${index} was ${waitMs}`);
    });
  });

  it('that hang delay a healthy pair by at most one call, and still get their turns', async () => {
    const { rig, clock } = await running(60, '--capacity-poll-interval=5s');
    const hung = new Set(['fast/n1', 'fast/n2', 'fast/n3', 'fast/n4']);
    rig.answer = (pair) => (hung.has(pair) ? 'DeadlineExceeded' : 1n);
    await clock.advance(60_000);
    rig.calls = [];
    await clock.advance(200_000);
    const last = new Map();
    for (const { pair, at } of rig.calls) {
      if (!hung.has(pair) && last.has(pair)) assert.ok(at - last.get(pair) < 5500 + 10_000);
      last.set(pair, at);
    }
    assert.equal(last.size, 60);
  });

  it('are summed up in the log when they are many', async () => {
    const { rig, sidecar, clock } = await running(300, NO_POLL, ...UNLIMITED);
    for (const answer of ['Internal', 1n]) {
      rig.answer = () => answer;
      rig.driver.comeBack();
      await clock.advance(11_000);
    }
    for (const message of ['GetCapacity fails', 'GetCapacity works again']) {
      const lines = sidecar.log.filter((line) => line.includes(message));
      assert.equal(lines.length, 11);
      assert.match(lines.at(-1), /summary.*morePairs=290/);
    }
  });
});

describe('writes', () => {
  it('wait in the order of what the scheduler loses, and take the newest reading', async () => {
    const { rig, sidecar, clock } = await running(
      4,
      '--capacity-poll-interval=1s',
      '--kube-api-capacity-qps=0.1',
      '--kube-api-capacity-burst=4',
    );
    rig.storage.delete('Node', { name: 'n0' });
    rig.answer = (pair) => (pair === 'fast/n1' ? 1n : 1024n);
    await clock.advance(1500);
    rig.addNode('new');
    rig.answer = (pair) => (pair === 'fast/n1' ? 2n : 1024n);
    await clock.advance(40_000);
    const sent = sidecar.network.writes.slice(4).map(({ verb, body }) => `${verb} ${body.capacity}`);
    assert.deepEqual(sent, ['create 1Ki', 'patch 2', 'delete undefined']);
  });

  it('default to 1 a second after a burst of 5 in local mode', async () => {
    const rig = new Rig();
    for (let index = 0; index < 20; index++) rig.addClass(`class-${index}`);
    const sidecar = rig.start('--node-deployment');
    await rig.clock.advance(3500);
    assert.equal(sidecar.network.writes.length, 5 + 3);
  });

  it('of two writers with different owners become ever rarer', async () => {
    const rig = new Rig().fill(1);
    const [pod, owner] = [
      { namespace: NAMESPACE, name: 'pod' },
      { apiVersion: 'apps/v1', kind: 'ReplicaSet', name: 'set', uid: 'set', controller: true },
    ];
    rig.storage.create('Pod', { metadata: { ...pod, ownerReferences: [owner] } });
    const sidecars = [0, 1].map((level) =>
      rig.start(`--capacity-ownerref-level=${level}`, '--capacity-poll-interval=10s'),
    );
    await rig.clock.advance(3_600_000);
    const late = sidecars.flatMap(({ network }) => network.writes).filter(({ at }) => at > 1_800_000);
    assert.ok(late.length <= 1800 / (0.75 * 300), `${late.length} writes`);
  });
});

describe('after an outage of the API server', () => {
  for (const fault of ['down', 429, 500, 503]) {
    it(`(${fault}, 8 s) the objects are right within 10 s, and it was not flooded`, async () => {
      const { rig, sidecar, clock } = await running(100, '--capacity-poll-interval=2s');
      const before = sidecar.network.requests.length;
      sidecar.network.fault = fault;
      sidecar.network.cut();
      rig.answer = () => 1n;
      rig.storage.delete('Node', { name: 'n0' });
      rig.addNode('n100');
      await clock.advance(8000);
      // A 500 may concern one object alone, so only the rate limit applies to it.
      assert.ok(sidecar.network.requests.length - before < (fault === 500 ? 560 : 160));

      sidecar.network.fault = undefined;
      await clock.advance(10_000);
      assert.deepEqual(
        rig.table(),
        Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`fast/n${index + 1}`, '1'])),
      );
    });
  }

  it('that was silent, a change is published within 35 s', async () => {
    const { rig, sidecar, clock } = await running(1);
    sidecar.network.silence();
    rig.addNode('new');
    await clock.advance(35_000);
    assert.ok('fast/new' in rig.table());
  });

  it('a duplicate whose primary went unseen is not deleted', async () => {
    const { rig, sidecar, clock } = await running(1);
    const [primary] = rig.storage.list('CSIStorageCapacity');
    rig.storage.create('CSIStorageCapacity', { ...primary, metadata: { ...primary.metadata, name: 'twin' } });
    await clock.advance(11);
    sidecar.network.silence();
    rig.storage.delete('CSIStorageCapacity', primary.metadata);
    await clock.advance(60_000);
    assert.equal(sidecar.network.writes.length, 1);
  });

  it('a registration that returned unseen has kept its objects', async () => {
    const { rig, sidecar, clock } = await running(1);
    rig.storage.patch('CSINode', { name: 'n0' }, { spec: { drivers: [] } });
    await clock.advance(1000);
    sidecar.network.silence();
    rig.storage.patch('CSINode', { name: 'n0' }, { spec: build.registration(DRIVER, 'n0', ['zone']) });
    await clock.advance(60_000);
    assert.equal(sidecar.network.writes.length, 1);
  });
});

describe('volume events', () => {
  it('are published within 100 ms, ahead of a poll in progress, and asked for again after 5 s', async () => {
    const { rig, clock } = await running(100, '--capacity-poll-interval=1h');
    rig.callMs = 20;
    rig.driver.comeBack();
    rig.answer = (pair) => (pair === 'fast/n99' ? 1n : 1024n);
    rig.addVolume('volume', 'n99');
    await clock.advance(100);
    assert.equal(rig.table()['fast/n99'], '1');
    await clock.advance(4800);
    rig.answer = () => 2n;
    await clock.advance(300);
    assert.equal(rig.table()['fast/n99'], '2');
  });

  it('merge, so that 1,000 in one segment cost a handful of calls', async () => {
    const { rig, clock } = await running(3, NO_POLL);
    for (let index = 0; index < 1000; index++) {
      rig.answer = () => BigInt(index);
      rig.addVolume(`volume-${index}`, 'n1');
      await clock.advance(3);
    }
    await clock.advance(10_000);
    assert.ok(rig.calls.length <= 6, `${rig.calls.length} calls`);
    assert.equal(rig.table()['fast/n1'], '999');
  });

  it('that keep the driver busy do not starve the polls', async () => {
    const { rig, clock } = await running(40, '--capacity-poll-interval=10s');
    rig.callMs = 200;
    for (let index = 0; index < 1200; index++) {
      rig.addVolume(`volume-${index}`, `n${index % 30}`);
      await clock.advance(100);
    }
    assert.equal(new Set(rig.calls.map(({ pair }) => pair)).size, 40);
  });
});

describe('leader election', () => {
  it('has the standby publish within 1 s of a release, and a lease duration after a kill', async () => {
    for (const [how, limitMs] of [
      ['stop', 1000],
      ['kill', 16_000],
    ]) {
      const { rig, sidecar, clock } = await running(1, '--leader-election');
      const standby = rig.start('--leader-election');
      await clock.advance(6000);
      rig.answer = () => 1n;
      sidecar[how]();
      await clock.advance(limitMs);
      assert.deepEqual([rig.table(), standby.network.writes.length], [{ 'fast/n0': '1' }, 1]);
    }
  });

  it('sends no write after the renew deadline, even before any timer has fired', async () => {
    const { rig, sidecar, clock } = await running(1, '--leader-election', NO_POLL);
    const { asker, writer } = sidecar.state.controller;
    rig.answer = () => 1n;
    rig.callMs = 0;
    asker.ask('fast/zone=n0', 'event');
    // The process is paused between queueing the write and sending it.
    const sync = writer.sync.bind(writer);
    writer.sync = (...args) => (sync(...args), clock.jump(10_000));
    sidecar.network.fault = 'down';
    await clock.advance(0);
    assert.equal(sidecar.network.writes.length, 1);
    assert.equal(sidecar.state.controller, undefined);
  });
});

describe('the cost of a change', () => {
  it('is the same on a cluster ten times the size', async () => {
    const costs = [];
    for (const nodes of [30, 300]) {
      const { rig, sidecar, clock } = await running(nodes, NO_POLL, ...UNLIMITED);
      const { view, controller } = sidecar.state;
      let visits = 0;
      for (const [object, method] of [
        [controller.states, 'get'],
        [view.published, 'of'],
      ]) {
        const original = object[method].bind(object);
        object[method] = (key) => (visits++, original(key));
      }
      rig.addNode('new');
      rig.addVolume('volume', 'n1');
      rig.storage.delete('Node', { name: 'n2' });
      rig.storage.patch(
        'Node',
        { name: 'n3' },
        { status: { phase: 'Running' }, metadata: { labels: { other: 'label' } } },
      );
      await clock.advance(10_000);
      costs.push({
        calls: rig.calls.length,
        writes: sidecar.network.writes.length - nodes,
        visits: Math.ceil(visits / 50),
      });
    }
    assert.deepEqual(costs, Array(2).fill({ calls: 3, writes: 2, visits: 1 }));
  });
});
