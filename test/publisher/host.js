// A host program that watches what the built library does to its process. It never calls process.exit, so it ends only if
// the library leaves nothing running. Its argument is JSON, and SIGUSR2 aborts the publisher's signal.
import assert from 'node:assert/strict';
import http from 'node:http';
import https from 'node:https';
// The package's main file would take a second to load.
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';

const { kubeconfig, driverName, abortAfterTicks, ...options } = JSON.parse(process.argv[2]);
const kubeConfig = new KubeConfig();
kubeConfig.loadFromFile(kubeconfig);
const abort = new AbortController();
process.on('SIGUSR2', () => abort.abort());

const sharedState = () => ({
  listeners: process.eventNames().map((name) => [name, process.listenerCount(name)]),
  globals: Reflect.ownKeys(globalThis),
  errors: [Error.stackTraceLimit, Error.prepareStackTrace],
  agents: [http.globalAgent, https.globalAgent],
  exitCode: process.exitCode,
});
const before = sharedState();

const variablesRead = [];
process.env = new Proxy(process.env, {
  get(variables, name) {
    const caller = new Error().stack.split('\n')[2];
    if (caller.includes('/dist/library/')) variablesRead.push(name);
    return variables[name];
  },
});

const { publishCapacity } = await import('csi-capacity');
// The second segment never answers, so a call is running when the publisher stops.
let calls = 0;
const getCapacity = () => (calls++ === 0 ? { capacity: 2 ** 30 } : new Promise(() => {}));
const start = (signal) =>
  publishCapacity({ kubeConfig, driver: { name: driverName, getCapacity }, signal, ...options });

for (let ticks = 0; ticks < abortAfterTicks; ticks++) {
  const early = new AbortController();
  const started = start(early.signal);
  for (let tick = 0; tick < ticks; tick++) await (tick < abortAfterTicks / 2 || new Promise(setImmediate));
  early.abort();
  await started.then(({ stopped }) => stopped).catch((error) => assert.equal(error.name, 'AbortError'));
}

if (!abortAfterTicks) {
  try {
    const publisher = await start(abort.signal);
    assert.deepEqual(sharedState(), before);
    console.log('started');
    await publisher.stopped;
  } catch (error) {
    if (error !== abort.signal.reason) throw error;
    console.log('aborted');
  }
}
assert.deepEqual(sharedState(), before);
assert.deepEqual(variablesRead, []);
