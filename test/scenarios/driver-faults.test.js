import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { chmodSync, copyFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { GI, GRPC, grpcError, hang, TestDriver } from '../support/driver.js';
import { BUNDLE } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const POLL = '--capacity-poll-interval=100ms';
const NO_RETRY = ['--retry-interval-start=1h', '--retry-interval-max=1h'];
const fail = () => Promise.reject(grpcError(GRPC.INTERNAL));

describe('a driver', () => {
  scenario('that starts late and is slow to be ready is waited for', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    world.driver.stop();
    world.driver.ready = false;
    const sidecar = world.start();
    await sidecar.logged(/waiting for the driver.*(does not exist|nothing listens)/);
    await world.driver.start();
    await sidecar.logged(/waiting for the driver.*not ready/);
    assert.equal((await sidecar.fetch('/healthz')).status, 200);
    assert.equal((await sidecar.fetch('/readyz')).status, 503);

    // A Probe reply without the field means ready.
    world.driver.ready = undefined;
    await world.expectFast({ a: '10Gi' });
  });

  scenario('whose socket refuses this user is reported with the remedy', async (world) => {
    // Root passes every check, so it runs the program as nobody.
    const asUser = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
    const bundle = join(world.folder, 'program.cjs');
    copyFileSync(BUNDLE, bundle);
    chmodSync(world.folder, 0o755);
    chmodSync(world.driver.address, 0);
    const sidecar = world.start([], { ...asUser, command: [process.execPath, bundle], cwd: world.folder });
    await sidecar.logged(/the socket refuses user \d+.*runAsUser/);
    chmodSync(world.driver.address, 0o777);
    await sidecar.logged(/connected to the driver/);
  });

  scenario('on host:port works', async (world) => {
    const driver = await new TestDriver(world.driver.name, '127.0.0.1:0').start();
    world.defer(() => driver.stop());
    await world.publish(['a'], [`--csi-address=${driver.address}`]);
    assert.equal(driver.calls.length, 1);
  });

  scenario('that restarts keeps its values, and is asked for all pairs on its return', async (world) => {
    const sidecar = await world.publish(['a', 'b'], NO_RETRY);
    world.driver.stop();
    await sidecar.logged(/lost the driver/);
    await world.addNode('c');
    await sidecar.logged(/GetCapacity fails.*the driver is away/);
    assert.equal((await sidecar.fetch('/healthz')).status, 200);
    await world.expectFast({ a: '10Gi', b: '10Gi' });

    world.driver.answer = () => GI;
    await world.driver.start();
    await world.expectFast({ a: '1Gi', b: '1Gi', c: '1Gi' });
  });

  scenario(
    'that replaces its socket is followed, although a call hangs on the old connection',
    async (world) => {
      await world.publish(['a'], ['--timeout=1h']);
      world.driver.answer = hang;
      await world.addNode('b');
      await eventually(() => world.driver.callsFor('fast/b') === 1);
      const successor = new TestDriver(world.driver.name, join(world.folder, 'new.sock'));
      successor.answer = () => GI;
      await successor.start();
      world.defer(() => successor.stop());
      renameSync(successor.address, world.driver.address);
      await world.expectFast({ a: '1Gi', b: '1Gi' });
    },
  );

  scenario('with another name ends the process before it is asked', async (world) => {
    const sidecar = await world.publish(['a'], [POLL]);
    world.driver.stop();
    const impostor = await new TestDriver('other.example.com', world.driver.address).start();
    world.defer(() => impostor.stop());
    assert.equal(await sidecar.exited, 1);
    assert.match(sidecar.stderr, /ERROR another driver answers: other.example.com in place of/);
    assert.deepEqual(impostor.calls, []);
    await world.expectFast({ a: '10Gi' });
  });
});

describe('GetCapacity', () => {
  scenario(
    'that fails keeps the last value, is tried each poll whatever its back-off, and is logged twice',
    async (world) => {
      const sidecar = await world.publish(['a', 'b'], [POLL, ...NO_RETRY]);
      world.driver.answer = ({ pair }) => (pair === 'fast/a' ? fail() : GI);
      await world.polled('fast/a', 5);
      await world.expectFast({ a: '10Gi', b: '1Gi' });
      world.driver.answer = () => GI;
      await world.expectFast({ a: '1Gi', b: '1Gi' });
      await sidecar.logged(/GetCapacity works again/);
      assert.equal(sidecar.lines(/GetCapacity/).length, 2);
    },
  );

  scenario('that fails is retried without a poll', async (world) => {
    world.driver.answer = () => (world.driver.calls.length < 4 ? fail() : 10n * GI);
    await world.publish(['a']);
  });

  scenario('that hangs for some pairs makes the others wait for at most one such call', async (world) => {
    const [hung, healthy] = [
      ['x', 'y', 'z'],
      ['a', 'b', 'c'],
    ];
    const sidecar = await world.publish([...hung, ...healthy], [POLL, '--timeout=500ms']);
    const isHung = ({ pair }) => hung.includes(pair.at(-1));
    world.driver.answer = (call) => (isHung(call) ? hang() : GI);
    await sidecar.logged(/GetCapacity fails.*DeadlineExceeded/, hung.length);

    const from = world.driver.calls.length;
    await eventually(() => world.driver.calls.slice(from).filter(isHung).length > hung.length);
    const between = world.driver.calls
      .slice(from)
      .map((call) => (isHung(call) ? '|' : call.pair.at(-1)))
      .join('')
      .split('|')
      .slice(1, -1);
    for (const served of between) assert.deepEqual([...new Set(served)].sort(), healthy);
    await world.expectFast({ a: '1Gi', b: '1Gi', c: '1Gi', x: '10Gi', y: '10Gi', z: '10Gi' });
  });

  scenario('that fails for longer than --capacity-max-age publishes zero until it answers', async (world) => {
    await world.publish(['a', 'b'], [POLL, '--capacity-max-age=300ms']);
    world.driver.answer = ({ pair }) => (pair === 'fast/a' ? fail() : 10n * GI);
    await world.expectFast({ a: '0 max 0', b: '10Gi' });
    world.driver.stop();
    await world.expectFast({ a: '0 max 0', b: '0 max 0' });
    world.driver.answer = () => GI;
    await world.driver.start();
    await world.expectFast({ a: '1Gi', b: '1Gi' });
  });

  scenario('whose error text of 100 kB breaks the connection starves no other pair', async (world) => {
    const tooLong = grpcError(GRPC.INTERNAL, randomBytes(50_000).toString('hex'));
    // Whichever pair is asked first is the bad one.
    world.driver.answer = ({ pair }) => (pair === world.driver.calls[0].pair ? Promise.reject(tooLong) : GI);
    await world.addNodes('a', 'b', 'c', 'd');
    await world.addClass('fast');
    const sidecar = world.start([...NO_RETRY, '--timeout=2s']);
    await sidecar.logged(/lost the driver/);
    const healthy = [...'abcd'].filter((node) => `fast/${node}` !== world.driver.calls[0].pair);
    await world.expectFast(Object.fromEntries(healthy.map((node) => [node, '1Gi'])));
  });

  scenario('a reply over 4 MiB is refused', async (world) => {
    world.driver.name = 'x'.repeat(5 * 2 ** 20);
    await world.start().logged(/ResourceExhausted.*larger than max.*4194304/);
  });
});
