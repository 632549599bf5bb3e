// These take up to a minute and a half of waiting, so they have a file of their own, which is the first to start.
import assert from 'node:assert/strict';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const FAULTS = [
  ['h2', 'go silent without closing', (front) => front.silence()],
  ['http/1.1', 'go silent without closing', (front) => front.silence()],
  ['h2', 'answer nothing but pings', (front) => front.loseBackEnd()],
];

for (const [protocol, title, begin] of FAULTS) {
  describe(`connections over ${protocol} that ${title}`, function () {
    this.timeout('3m');
    scenario('are replaced, the idle ones too', async (world) => {
      world.front.protocol = protocol;
      const sidecar = await world.publish(['a', 'b']);
      await world.watching('nodes', 'csinodes', 'storageclasses', 'csistoragecapacities');
      begin(world.front);
      await world.remove('Node', 'b');
      await world.addNode('c');
      await eventually(() => assert.match(sidecar.stderr, /was silent for/), { patienceMs: 120_000 });
      await world.expectFast({ a: '10Gi', c: '10Gi' });
    });
  });
}

describe('a leader whose connection goes silent', () => {
  scenario('renews its Lease on a new one, before a ping would have told', async (world) => {
    const sidecar = await world.publish(['a'], ['--leader-election']);
    const renewals = () => world.front.seen({ resource: 'leases', verb: 'update', status: 200 }).length;
    world.front.silence();
    const before = renewals();
    await eventually(() => renewals() >= before + 2);
    assert.deepEqual(sidecar.lines(/answered no ping/), []);
  });
});
