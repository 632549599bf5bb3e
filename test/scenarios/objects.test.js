import assert from 'node:assert/strict';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { DRIVER_LABEL, MANAGER_LABEL, referenceTo } from '../support/objects.js';
import { scenario } from '../support/scenario.js';
import { eventually, gate } from '../support/wait.js';

const POLL = '--capacity-poll-interval=100ms';

async function publishOne(world, args) {
  await world.publish(['a'], args);
  return (await world.object('fast/a')).metadata;
}

describe('existing objects', () => {
  scenario("of the Go sidecar are taken over without a write, however they're spelled", async (world) => {
    const [statefulSet] = await world.addChain('pod', 'StatefulSet');
    await world.addNodes('a', 'b');
    await world.addClass('fast');
    const metadata = { ownerReferences: [referenceTo(statefulSet)] };
    await world.addObject('csisc-x7k2p', 'fast', { node: 'a' }, '10Gi', { metadata });
    await world.addObject('csisc-9qd4z', 'fast', { node: 'b' }, '10737418240', { metadata });
    world.start([POLL, '--capacity-ownerref-level=1'], { env: { POD_NAME: 'pod' } });
    await world.polled('fast/a');
    await world.polled('fast/b');
    assert.deepEqual(world.front.writes, []);

    world.driver.answer = () => GI;
    await world.expect({ 'fast/a': '1Gi', 'fast/b': '1Gi' });
    assert.equal((await world.object('fast/a')).metadata.name, 'csisc-x7k2p');
  });

  scenario('that are obsolete or duplicates go, and foreign ones stay', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    await world.addObject('keep', 'fast', { node: 'a' }, '10Gi');
    const doomed = [
      await world.addObject('twin', 'fast', { node: 'a' }, '10Gi'),
      await world.addObject('no-class', 'gone', { node: 'a' }, '1Gi'),
      await world.addObject('no-node', 'fast', { node: 'gone' }, '1Gi'),
      await world.addObject('no-topology', 'fast', undefined, '1Gi'),
    ];
    const foreign = {
      'by-hand': {},
      'other-driver': { [DRIVER_LABEL]: 'other', [MANAGER_LABEL]: 'external-provisioner' },
      'other-manager': { [DRIVER_LABEL]: world.driver.name, [MANAGER_LABEL]: 'external-provisioner-a' },
    };
    for (const [name, labels] of Object.entries(foreign))
      await world.addObject(name, 'fast', { node: 'a' }, '1Gi', { metadata: { labels } });
    world.start();

    const names = async () => (await world.objects()).map(({ metadata }) => metadata.name).sort();
    await eventually(async () =>
      assert.deepEqual(await names(), ['by-hand', 'keep', 'other-driver', 'other-manager']),
    );
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.preconditions.uid).sort(),
      doomed.map(({ metadata }) => metadata.uid).sort(),
    );
  });

  scenario('that someone edits or deletes are repaired from a fresh reading', async (world) => {
    const { name } = await publishOne(world);
    world.driver.answer = () => 7n * GI;
    await world.client.patch('CSIStorageCapacity', name, { capacity: '1Pi', maximumVolumeSize: '1Pi' });
    await world.expect({ 'fast/a': '7Gi' });

    world.driver.answer = () => 6n * GI;
    await world.client.delete('CSIStorageCapacity', name);
    await world.expect({ 'fast/a': '6Gi' });
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.capacity),
      ['10Gi', '7Gi', '6Gi'],
    );
  });

  scenario('that someone deletes come back with the last value while the driver fails', async (world) => {
    const { name } = await publishOne(world);
    world.driver.answer = () => Promise.reject(grpcError(GRPC.INTERNAL));
    await world.client.delete('CSIStorageCapacity', name);
    await world.expect({ 'fast/a': '10Gi' });
  });

  scenario('keep the labels, annotations and owners that someone added', async (world) => {
    const [, pod] = await world.addChain('pod', 'StatefulSet');
    const { name } = await publishOne(world, [POLL]);
    const added = {
      annotations: { note: 'hello' },
      ownerReferences: [{ ...referenceTo(pod), controller: false }],
    };
    await world.client.patch('CSIStorageCapacity', name, { metadata: { ...added, labels: { team: 'db' } } });
    world.driver.answer = () => GI;
    await world.expect({ 'fast/a': '1Gi' });
    const { annotations, ownerReferences, labels } = (await world.object('fast/a')).metadata;
    assert.deepEqual({ annotations, ownerReferences }, added);
    assert.equal(labels.team, 'db');
  });

  scenario(
    'that lose our labels are left alone, even before the watch has told, and the next name is taken',
    async (world) => {
      const { name } = await publishOne(world, [POLL]);
      await world.watching('csistoragecapacities');
      const [watch] = world.front.watches('csistoragecapacities');
      watch.pause();
      const foreign = await world.client.patch('CSIStorageCapacity', name, {
        metadata: { labels: { [MANAGER_LABEL]: null } },
      });
      world.driver.answer = () => GI;
      await eventually(() => world.front.seen({ verb: 'patch', status: 409 }).length > 0);

      watch.resume();
      await eventually(async () =>
        assert.deepEqual((await world.objects()).map(({ capacity }) => capacity).sort(), ['10Gi', '1Gi']),
      );
      assert.deepEqual(await world.client.get('CSIStorageCapacity', name), foreign);
    },
  );

  scenario(
    'that a finalizer holds are deleted once, and kept right if they are wanted again',
    async (world) => {
      const { name } = await publishOne(world, [POLL]);
      await world.client.patch('CSIStorageCapacity', name, {
        metadata: { finalizers: ['example.com/hold'] },
      });
      await world.remove('StorageClass', 'fast');
      await eventually(async () => assert.ok((await world.object('fast/a')).metadata.deletionTimestamp));

      world.driver.answer = () => GI;
      await world.addClass('fast');
      await world.expect({ 'fast/a': '1Gi' });
      await world.client.patch('CSIStorageCapacity', name, { metadata: { finalizers: null } });
      await eventually(async () =>
        assert.equal((await world.object('fast/a')).metadata.deletionTimestamp, undefined),
      );
      assert.equal(world.front.seen({ verb: 'delete', status: 200 }).length, 1);
    },
  );
});

describe("a write's reply and its watch event", () => {
  async function changeTwice(world) {
    for (const gibibytes of [2n, 3n]) {
      world.driver.answer = () => gibibytes * GI;
      await world.expect({ 'fast/a': `${gibibytes}Gi` });
    }
  }

  scenario('cause no second write when the events come late', async (world) => {
    await world.addNode('a');
    world.start([POLL]);
    await world.watching('csistoragecapacities');
    const [watch] = world.front.watches('csistoragecapacities');
    watch.pause();
    await world.addClass('fast');
    await world.expect({ 'fast/a': '10Gi' });
    await changeTwice(world);
    watch.resume();
    await world.polled('fast/a');
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.capacity),
      ['10Gi', '2Gi', '3Gi'],
    );
  });

  scenario('cause no second write when the replies come late', async (world) => {
    const isWrite = ({ verb }) => verb === 'create' || verb === 'patch';
    world.front.intercept(isWrite, ({ forward }) => forward(() => world.polled('fast/a', 2)));
    await publishOne(world, [POLL]);
    await changeTwice(world);
    await world.polled('fast/a', 5);
    assert.deepEqual(
      world.front.writes.map(({ body }) => body.capacity),
      ['10Gi', '2Gi', '3Gi'],
    );
  });
});

describe('two writers', () => {
  scenario('that create at the same moment make one object', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    const both = gate();
    world.front.intercept({ verb: 'create' }, ({ forward }) => {
      if (world.front.writes.length === 2) both.open();
      return both.opened.then(() => forward());
    });
    world.start([POLL]);
    world.start([POLL]);
    await eventually(() =>
      assert.deepEqual(world.front.writes.map(({ status }) => status).sort(), [201, 409]),
    );
    await world.polled('fast/a', 6);
    assert.deepEqual(await world.table(), { 'fast/a': '10Gi' });
    assert.equal(world.front.writes.length, 2);
  });

  scenario('with different owners and readings do not fight', async (world) => {
    await world.addNode('a');
    await world.addClass('fast', { parameters: { pool: 'fast', 'csi.storage.k8s.io/tell': 'apart' } });
    world.driver.answer = ({ parameters }) => BigInt(Object.keys(parameters).length) * GI;
    for (const [pod, raw] of [
      ['old', false],
      ['new', true],
    ]) {
      await world.addChain(pod);
      const args = [
        POLL,
        '--capacity-ownerref-level=0',
        `--capacity-raw-parameters=${raw}`,
        '--retry-interval-start=1h',
        '--retry-interval-max=1h',
      ];
      await world.start(args, { env: { POD_NAME: pod } }).logged(/the cluster is listed/);
    }
    await world.polled('fast/a', 40);
    assert.equal((await world.objects()).length, 1);
    // One create, one takeover, and one immediate repair by each.
    assert.ok(world.front.writes.filter(({ status }) => status < 300).length <= 4);
  });

  scenario("do not delete each other's objects when one has not yet seen a node", async (world) => {
    await world.addClass('fast');
    await world.addNode('a');
    world.start();
    await world.watching('nodes', 'csinodes', 'csistoragecapacities');
    world.front.watches('nodes')[0].pause();
    await world.addNode('b');
    await world.addObject('by-the-other', 'fast', { node: 'b' }, '1Gi');
    await world.expect({ 'fast/a': '10Gi', 'fast/b': '10Gi' });
    assert.deepEqual(world.front.seen({ verb: 'delete' }), []);
  });

  scenario('in a row, each killed with writes in flight, leave no duplicate', async (world) => {
    const nodes = ['a', 'b', 'c', 'd', 'e', 'f'];
    await world.addNodes(...nodes);
    await world.addClass('fast');
    const late = gate();
    // The killed process's writes reach the server only after its successor has listed.
    const stop = world.front.intercept({ verb: 'create' }, ({ forward }) =>
      late.opened.then(() => forward()),
    );
    for (const round of [1, 2]) {
      const sidecar = world.start();
      await eventually(() => world.front.writes.length === round * nodes.length);
      await sidecar.stop('SIGKILL');
    }
    await world.start([POLL]).logged(/the cluster is listed/);
    stop();
    late.open();
    await eventually(() => world.front.writes.every(({ status }) => status));
    await world.expect(Object.fromEntries(nodes.map((node) => [`fast/${node}`, '10Gi'])));
    assert.equal(world.front.seen({ status: 201 }).length, nodes.length);
  });
});
