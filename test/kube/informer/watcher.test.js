import assert from 'node:assert/strict';
import { createLog } from '../../../src/basics/log.ts';
import { Api } from '../../../src/kube/client/api.ts';
import { WatchGroup } from '../../../src/kube/informer/group.ts';
import { Informers } from '../../../src/kube/informer/informers.ts';
import { NODES, STORAGE_CLASSES } from '../../../src/kube/resources.ts';
import { SimulatedApi } from '../../support/simulated/api.js';
import { VirtualClock } from '../../support/virtual/clock.js';
import { VirtualNetwork } from '../../support/virtual/network.js';

/** Informers on the simulated server, in virtual time. */
function setUp() {
  const clock = new VirtualClock();
  const server = new SimulatedApi(clock);
  const network = new VirtualNetwork(server, clock);
  const log = [];
  const informers = new Informers({
    api: new Api(network),
    clock,
    log: createLog('text', 0, (line) => log.push(line)),
    throttle: { take: async () => {} },
    group: new WatchGroup(clock),
    signal: new AbortController().signal,
    restarted() {},
  });
  const watchers = [];
  const follow = (spec) => {
    const events = [];
    const project = ({ metadata }) => metadata.labels?.zone ?? 'none';
    watchers.push(
      informers.start({ resource: NODES, project, ...spec }, { apply: (event) => events.push(event) }),
    );
    return events;
  };
  const add = (name, kind = 'Node') => server.storage.create(kind, { metadata: { name } });
  return { clock, server, storage: server.storage, network, log, follow, add, watchers };
}

describe('a watcher that reads ahead', () => {
  it('reports what the watch has not brought, and never an older state after it', async () => {
    const { clock, storage, network, follow, add, watchers } = setUp();
    add('known');
    const events = follow();
    await clock.advance(100);
    Object.assign(network, { fault: 500, isAffected: ({ verb }) => verb === 'watch' });
    network.cut();
    add('late');
    storage.patch('Node', { name: 'late' }, { metadata: { labels: { zone: '1' } } });
    const read = () =>
      Promise.all([watchers[0].readAhead({}, new AbortController().signal), clock.advance(100)]);
    await read();
    await read();
    const changes = () => events.slice(1).map(({ key, item }) => `${key} ${item}`);
    assert.deepEqual(changes(), ['late 1']);

    storage.delete('Node', { name: 'late' });
    network.fault = undefined;
    await clock.advance(5000);
    assert.deepEqual(changes(), ['late 1', 'late undefined']);
  });
});

describe('a watch that the server closes again and again', () => {
  it('is no failure as long as it brings changes', async () => {
    const { clock, server, log, follow, add } = setUp();
    const handle = server.handle.bind(server);
    server.handle = (request, reply) => {
      if (request.url.includes('watch=true')) clock.after(300, reply.end);
      return handle(request, reply);
    };
    const events = follow();
    for (let index = 0; index < 50; index++) {
      await clock.advance(100);
      add(`node${index}`);
    }
    await clock.advance(100);
    assert.deepEqual([events.length, log], [51, []]);
    await clock.advance(1000);
    assert.match(log.join(), /closed as soon as it opened/);
  });
});

describe('a watcher from now', () => {
  it('reads one object at most, and reports each kind of change', async () => {
    const { clock, storage, network, follow, add } = setUp();
    for (const name of ['a', 'b', 'c']) add(name);
    const events = follow({ fromNow: true });
    await clock.advance(100);
    add('d');
    storage.patch('Node', { name: 'a' }, { metadata: { labels: { zone: '1' } } });
    storage.delete('Node', { name: 'a' });
    await clock.advance(100);
    assert.deepEqual(events, [
      { type: 'listed', items: new Map(), version: '4' },
      { type: 'changed', change: 'ADDED', key: 'd', item: 'none', version: '5' },
      { type: 'changed', change: 'MODIFIED', key: 'a', item: '1', version: '6' },
      { type: 'changed', change: 'DELETED', key: 'a', item: undefined, last: '1', version: '7' },
    ]);
    assert.deepEqual(
      network.requests.filter(({ verb }) => verb === 'list').map(({ query }) => query),
      [{ limit: '1' }],
    );
  });

  it('reports an empty list again when its version has expired', async () => {
    const { clock, storage, network, follow, add } = setUp();
    add('a');
    const events = follow({ fromNow: true });
    await clock.advance(2000);
    storage.compact();
    network.cut();
    await clock.advance(5000);
    assert.deepEqual(events.slice(1), [{ type: 'listed', items: new Map(), version: '3' }]);
  });
});

describe('a watcher, after a restore of etcd', () => {
  it('lists again and says why, and so do those that could not tell', async () => {
    const { clock, server, log, follow, add } = setUp();
    add('kept');
    const [nodes, classes] = [follow(), follow({ resource: STORAGE_CLASSES })];
    await clock.advance(2000);
    const restore = server.backUp();
    add('lost', 'StorageClass');
    for (const name of ['b', 'c', 'd']) add(name);
    await clock.advance(2000);

    restore();
    // The server is back at the last version that the second watcher has seen.
    add('new', 'StorageClass');
    await clock.advance(2000);
    const listed = (name) => ({
      type: 'listed',
      items: new Map([[name, 'none']]),
      version: '3',
      isRewound: true,
    });
    assert.deepEqual([nodes.at(-1), classes.at(-1)], [listed('kept'), listed('new')]);
    assert.equal(log.filter((line) => /restore of etcd/.test(line)).length, 1);
  });
});

describe('a watcher that lists from the cache', () => {
  const lists = ({ requests }) => requests.filter(({ verb }) => verb === 'list').map(({ query }) => query);

  it('never goes back behind what it has seen', async () => {
    const { clock, server, network, follow, add } = setUp();
    const events = follow({ fromCache: true });
    await clock.advance(2000);
    const oldCache = server.cacheOf('Node');
    add('a');
    await clock.advance(100);
    // The next request reaches another API server, whose cache is behind.
    server.holdCache('Node', oldCache);
    network.garble();
    await clock.advance(2000);
    assert.deepEqual([...events.at(-1).items.keys()], ['a']);
    assert.deepEqual(lists(network), [
      { resourceVersion: '0' },
      { resourceVersion: '2', resourceVersionMatch: 'NotOlderThan' },
      { limit: '250' },
    ]);
  });

  it('reads in pages what is too large for one reply', async () => {
    const { clock, storage, follow } = setUp();
    const annotations = { padding: 'x'.repeat(60_000) };
    for (let index = 0; index < 300; index++)
      storage.create('Node', { metadata: { name: `n${index}`, annotations } });
    const events = follow({ fromCache: true });
    await clock.advance(200);
    assert.equal(events[0].items.size, 300);
  });
});

describe('an object that lacks a required field', () => {
  it('is named, in a watch and in a list', async () => {
    const { clock, log, follow, add } = setUp();
    follow({ project: ({ spec }) => spec.unschedulable });
    await clock.advance(2000);
    add('odd');
    await clock.advance(400);
    assert.equal(log.length, 2);
    for (const line of log) assert.match(line, /sent nodes\/odd with a field missing/);
  });
});

describe('an optional watcher', () => {
  it('that a starting server refuses is soon back, however long the outage was', async () => {
    const { clock, network, log, follow, add } = setUp();
    const events = follow({
      optional: { consequence: 'less is known', retry: { startMs: 1000, maxMs: 300_000 } },
    });
    await clock.advance(2000);
    network.fault = 'down';
    network.cut();
    await clock.advance(120_000);
    network.fault = 403;
    while (!/less is known/.test(log.at(-1))) await clock.advance(100);
    network.fault = undefined;
    add('a');
    await clock.advance(2000);
    assert.ok(events.at(-1).items.has('a'));
  });
});
