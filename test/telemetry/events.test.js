// The Events on a class, in virtual time.
import assert from 'node:assert/strict';
import { Rig, running } from '../support/virtual/rig.js';

const POLL = '--capacity-poll-interval=10s';
const events = (rig, reason) => rig.storage.list('Event').filter((event) => event.reason === reason);
const ongoing = (rig) =>
  rig.storage.list('Event').filter(({ metadata }) => metadata.labels?.['csi-capacity/ongoing']);
const eventRequests = ({ network }) => network.requests.filter(({ resource }) => resource === 'events');

function refuseEvents({ network }, status, verbs = ['get', 'create', 'patch']) {
  network.isAffected = ({ resource, verb }) => resource === 'events' && verbs.includes(verb);
  network.fault = status;
}

async function failing(nodes = 3) {
  const started = await running(nodes, POLL);
  started.rig.answer = () => 'Internal';
  await started.clock.advance(20_000);
  assert.equal(ongoing(started.rig).length, 1);
  return started;
}

describe('a failing driver', () => {
  it('is on record within 5 s of each first failure, and so is each recovery, however often it flaps', async () => {
    const { rig, clock } = await running(3, '--capacity-poll-interval=100ms');
    for (let round = 0; round < 20; round++) {
      rig.answer = (pair) => (pair === 'fast/n0' ? 1n : 'Internal');
      await clock.advance(5000);
      assert.match(
        ongoing(rig)[0].message,
        /^GetCapacity fails for 2 of 3 segments \(\S+=\S+; \S+=\S+\) since .*Z: Internal: failed on purpose$/,
      );
      rig.answer = () => 1n;
      await clock.advance(5000);
      assert.deepEqual(ongoing(rig), []);
    }
    assert.deepEqual(
      rig.storage.list('Event').map(({ type, reason }) => `${type} ${reason}`),
      ['Warning DriverFailing', 'Normal DriverRecovered'],
    );
  });

  it('costs a few requests, whatever the number of segments and polls, and is renewed', async () => {
    const { rig, sidecar, clock } = await failing(200);
    assert.match(ongoing(rig)[0].message, /200 of 200 segments/);
    const before = eventRequests(sidecar).length;
    assert.ok(before < 12);
    await clock.advance(11 * 60_000);
    assert.deepEqual([eventRequests(sidecar).length - before, rig.storage.list('Event').length], [2, 1]);
  });

  it('is no longer on record when its failing segment has gone', async () => {
    const { rig, clock } = await running(2, POLL);
    rig.answer = (pair) => (pair === 'fast/n0' ? 'Internal' : 1n);
    await clock.advance(20_000);
    assert.equal(ongoing(rig).length, 1);
    rig.storage.delete('Node', { name: 'n0' });
    await clock.advance(5000);
    assert.deepEqual(ongoing(rig), []);
  });

  for (const mayGet of [true, false]) {
    it(`that recovers while the sidecar restarts is taken off the record, ${mayGet ? 'with' : 'without'} the verb get`, async () => {
      const { rig, sidecar, clock } = await failing();
      sidecar.kill();
      rig.answer = () => 1n;
      const next = rig.start(POLL);
      if (!mayGet) refuseEvents(next, 403, ['get']);
      await clock.advance(5000);
      assert.deepEqual([ongoing(rig), events(rig, 'DriverRecovered').length], [[], mayGet ? 1 : 0]);
    });
  }

  it('that recovers during a restart is recorded as well again, even if that write fails for a while', async () => {
    const { rig, sidecar, clock } = await failing();
    sidecar.kill();
    rig.answer = () => 1n;
    const next = rig.start(POLL);
    refuseEvents(next, 500, ['create']);
    await clock.advance(10_000);
    next.network.fault = undefined;
    await clock.advance(30_000);
    assert.equal(events(rig, 'DriverRecovered').length, 1);
  });

  it('stays on record through a restart, until every segment has answered', async () => {
    const { rig, sidecar, clock } = await failing(10);
    sidecar.kill();
    rig.callMs = 2000;
    rig.answer = (pair) => (pair === 'fast/n9' ? 'Internal' : 1n);
    rig.start();
    await clock.advance(25_000);
    assert.deepEqual(events(rig, 'DriverRecovered'), []);
    assert.match(ongoing(rig)[0].message, /1 of 10/);
  });

  it('is recorded once the API server takes Events again', async () => {
    const { rig, sidecar, clock } = await running(1, POLL);
    refuseEvents(sidecar, 500);
    rig.answer = () => 'Internal';
    await clock.advance(30_000);
    sidecar.network.fault = undefined;
    await clock.advance(40_000);
    assert.equal(ongoing(rig).length, 1);
    assert.equal(sidecar.log.filter((line) => /could not record an Event/.test(line)).length, 1);
  });
});

describe('Events', () => {
  it('are not written while all is well, nor for a driver that restarts quickly', async () => {
    const { rig, sidecar, clock } = await running(3, POLL);
    rig.driver.leave();
    await clock.advance(500);
    rig.driver.comeBack();
    await clock.advance(600_000);
    assert.deepEqual(
      eventRequests(sidecar).map(({ verb }) => verb),
      ['get'],
    );
  });

  it('tell within 5 s of a driver that is away, although no call was due', async () => {
    const { rig, clock } = await running(3, '--capacity-poll-interval=8760h');
    rig.driver.leave();
    await clock.advance(5000);
    assert.match(ongoing(rig)[0].message, /^The driver has been away since/);
    rig.driver.comeBack();
    await clock.advance(5000);
    assert.deepEqual([ongoing(rig), events(rig, 'DriverRecovered').length], [[], 1]);
  });

  it('tell within 5 s of a bad annotation, in one Event for all copies', async () => {
    const rig = new Rig().fill(1);
    rig.start();
    rig.start('--node-deployment');
    await rig.clock.advance(10_000);
    rig.annotate('fast', { headroom: 'lots' });
    await rig.clock.advance(5000);
    assert.deepEqual(
      rig.storage.list('Event').map(({ reason, message }) => [reason, message]),
      [['InvalidAnnotation', 'Ignored: csi-capacity/headroom is "lots"; use 0 or a quantity such as 20Gi']],
    );
  });

  it('tell of a bad annotation for as long as it is there, although the API server drops them after an hour', async () => {
    const { rig, sidecar, clock } = await running(1);
    rig.annotate('fast', { headroom: 'lots' });
    await clock.advance(5000);
    const before = eventRequests(sidecar).length;
    for (let halfHour = 0; halfHour < 4; halfHour++) {
      for (const { metadata } of events(rig, 'InvalidAnnotation')) rig.storage.delete('Event', metadata);
      await clock.advance(30 * 60_000);
      assert.equal(events(rig, 'InvalidAnnotation').length, 1);
    }
    assert.ok(eventRequests(sidecar).length - before <= 12);

    rig.annotate('fast', { headroom: '1Gi' });
    await clock.advance(5000);
    const corrected = eventRequests(sidecar).length;
    await clock.advance(60 * 60_000);
    assert.equal(eventRequests(sidecar).length, corrected);
  });

  for (const [reason, before, change] of [
    ['InvalidAnnotation', () => running(1, POLL), (rig) => rig.annotate('fast', { headroom: 'lots' })],
    ['DriverFailing', () => running(1, POLL), (rig) => (rig.answer = () => 'Internal')],
    ['DriverRecovered', () => failing(1), (rig) => (rig.answer = () => 1n)],
  ]) {
    it(`get their ${reason} soon after the one 403 of a restarting API server`, async () => {
      const { rig, sidecar, clock } = await before();
      const earlier = eventRequests(sidecar).length;
      refuseEvents(sidecar, 403);
      change(rig);
      while (eventRequests(sidecar).length === earlier) await clock.advance(100);
      await clock.advance(100);
      sidecar.network.fault = undefined;
      await clock.advance(10_000);
      assert.equal(events(rig, reason).length, 1);
    });
  }

  it('that may not be recorded are given up once nothing is wrong', async () => {
    const { rig, sidecar, clock } = await running(1, POLL);
    refuseEvents(sidecar, 403);
    rig.answer = () => 'Internal';
    await clock.advance(20_000);
    rig.answer = () => 1n;
    await clock.advance(10 * 60_000);
    const requests = eventRequests(sidecar).length;
    await clock.advance(60 * 60_000);
    assert.equal(eventRequests(sidecar).length, requests);
  });

  it('that may not be recorded are named once, when there is one to record', async () => {
    const rig = new Rig().fill(2);
    rig.addClass('slow');
    const sidecar = rig.start(POLL);
    refuseEvents(sidecar, 403);
    const complaints = () => sidecar.log.filter((line) => /Event/.test(line)).length;
    await rig.clock.advance(10_000);
    assert.equal(complaints(), 0);
    rig.answer = () => 'Internal';
    await rig.clock.advance(20 * 60_000);
    assert.equal(complaints(), 1);
  });

  it('that hang or are throttled delay no capacity write, and take none of its rate', async () => {
    for (const hinder of [
      (rig) => (rig.serving = ({ resource }, serve) => resource !== 'events' && serve()),
      (_, sidecar) => refuseEvents(sidecar, 429),
    ]) {
      const { rig, sidecar, clock } = await running(
        2,
        POLL,
        '--kube-api-capacity-qps=0.5',
        '--kube-api-capacity-burst=1',
      );
      hinder(rig, sidecar);
      rig.answer = (pair) => (pair === 'fast/n0' ? 'Internal' : 1024n);
      const before = eventRequests(sidecar).length;
      while (eventRequests(sidecar).length === before) await clock.advance(10);
      rig.addNode('new');
      await clock.advance(100);
      assert.equal(rig.table()['fast/new'], '1Ki');
    }
  });
});
