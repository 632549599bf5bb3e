// Callers that take too much of the gate's port. The gate runs under its container's limit on memory.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { connect } from 'node:tls';
import { webhookClient } from '../support/gate.js';
import { BUNDLE } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';
import { isAllowed, readyGate } from './process.js';

const MIB = 2 ** 20;
const IS_LINUX = process.platform === 'linux';
const CAPPED = IS_LINUX
  ? { command: ['prlimit', `--data=${512 * MIB + reservedBytes()}`, process.execPath, BUNDLE] }
  : {};

/** Unlike a container's limit, this one also counts the addresses that Node.js reserves and does not use. */
function reservedBytes() {
  const status = execFileSync(process.execPath, ['-p', "fs.readFileSync('/proc/self/status', 'utf8')"]);
  const [data, resident] = ['VmData', 'VmRSS'].map(
    (field) => new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1],
  );
  return (data - resident) * 1024;
}

const headOf = (path, bytes) => `POST ${path} HTTP/1.1\r\nhost: gate\r\ncontent-length: ${bytes}\r\n\r\n`;
const times = (count, action) => Promise.all(Array.from({ length: count }, action));

/** Resolves with a socket whose `answer` grows. */
async function send(world, { port }, ...parts) {
  const socket = Object.assign(connect({ host: '127.0.0.1', port, rejectUnauthorized: false }), {
    answer: '',
  });
  socket.on('data', (text) => (socket.answer += text)).on('error', () => {});
  world.defer(() => socket.destroy());
  await once(socket, 'secureConnect');
  for (const part of parts) socket.write(part);
  return socket;
}

/** Calls as the API server and as the scheduler of a large cluster, each on a new connection. */
async function expectServed(world, gate) {
  assert.equal(await isAllowed(world, await webhookClient(world, gate.port), 'big-0'), false);
  const others = Array.from({ length: 5000 }, (_, index) => `worker-${index}.region.example.com`);
  const call = { Pod: await world.client.get('Pod', 'big'), NodeNames: [world.name('a'), ...others] };
  const reply = await (await webhookClient(world, gate.port)).request('POST', '/filter', call);
  assert.deepEqual(reply.NodeNames, others);
}

function expectWithinLimit({ child }) {
  if (!IS_LINUX) return;
  const peakMib = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024;
  assert.ok(peakMib < 384, `the gate took ${peakMib} MiB`);
}

describe("the gate's port", () => {
  scenario('refuses most of 200 large uploads that never end, and serves others meanwhile', async (world) => {
    const { gate } = await readyGate(world, CAPPED);
    const body = Buffer.alloc(3 * MIB, ' ');
    const uploads = await times(200, () => send(world, gate, headOf('/filter', 4 * MIB), body));
    await eventually(() => uploads.filter(({ answer, closed }) => answer || closed).length >= 185);
    assert.ok(uploads.some(({ answer }) => /^HTTP\/1.1 429 [^]*retry-after: 1/.test(answer)));
    await expectServed(world, gate);
    expectWithinLimit(gate);
    assert.equal(gate.lines(/the port is at a limit.*memory/).length, 1);
  });

  scenario('counts what a body takes in memory, and not only its length', async (world) => {
    const { gate, client } = await readyGate(world, CAPPED);
    const chunked = 'POST /filter HTTP/1.1\r\nhost: gate\r\ntransfer-encoding: chunked\r\n\r\n';
    const dripping = await send(world, gate, chunked, '1\r\n \r\n'.repeat(200_000));
    await eventually(() => dripping.answer !== '');
    assert.match(dripping.answer, /^HTTP\/1.1 429 /);

    const Pod = await world.client.get('Pod', 'big');
    const preempt = (victims) =>
      client.request('POST', '/preempt', { Pod, NodeNameToMetaVictims: { b: victims } });
    await assert.rejects(preempt(Array(500_000).fill({})), { status: 413 });
    const text = '\\"[{,'.repeat(500_000);
    assert.equal((await preempt(text)).NodeNameToMetaVictims.b, text);
    expectWithinLimit(gate);
  });

  scenario('makes room for a new connection at the cost of the address that has the most', async (world) => {
    const { gate } = await readyGate(world);
    const oldest = await send(world, gate);
    // Only Linux has more than one loopback address by default.
    const localAddress = IS_LINUX ? '127.0.0.2' : undefined;
    const idle = await times(600, async () => {
      const socket = connectTcp({ host: '127.0.0.1', port: gate.port, localAddress });
      world.defer(() => socket.destroy());
      await once(socket, 'connect');
      return socket.on('error', () => {}).resume();
    });
    await eventually(() => idle.filter(({ closed }) => closed).length >= 100);
    await expectServed(world, gate);
    await gate.logged(/the port is at a limit.*connections/);
    assert.equal(oldest.closed, !IS_LINUX);
  });

  scenario('closes a connection that sends a request before the last one is answered', async (world) => {
    const { gate } = await readyGate(world);
    const metadata = { uid: 'u', annotations: { 'volume.kubernetes.io/selected-node': 'a' } };
    const review = JSON.stringify({ request: { uid: 'u', operation: 'UPDATE', object: { metadata } } });
    const socket = await send(world, gate, (headOf('/validate', review.length) + review).repeat(100));
    await eventually(() => socket.closed || socket.answer !== '');
    assert.equal(socket.answer, '');
    await expectServed(world, gate);
  });
});
