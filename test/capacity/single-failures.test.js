// One failed request must not change the outcome. Each request of a scenario is failed in turn, once, in virtual time.
import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import { Rig } from '../support/virtual/rig.js';

const FAILURES = {
  'a 429 with Retry-After: 5': { fault: 429, retryAfter: 5 },
  'a 403': { fault: 403 },
  'a 500': { fault: 500 },
  'a 503': { fault: 503 },
  'a refused connection': { fault: 'down' },
  'a lost reply': { fault: 'unanswered' },
};
// Longer than the wait after any one failure.
const STEP_MS = 9000;

// `start` starts a sidecar, and `step` lets time pass. No poll comes to put a mistake right.
const SCENARIOS = {
  'two replicas with reservations': {
    flags: ['--leader-election', '--capacity-reserve-pending', '--capacity-ownerref-level=2'],
    shown: { 'fast/n0': ['none', '10Gi', '4Gi', '3Gi'], 'fast/n1': ['none', '10Gi', 'none'] },
    events: ['DriverFailing', 'DriverRecovered', 'InvalidAnnotation'],
    leaderships: [1, 1],
    async play(rig, start, step) {
      rig.fill(2).addOwnerChain('Deployment', 'ReplicaSet');
      const first = start();
      await step();
      rig.addClaim('a', '6Gi');
      rig.annotate('fast', { headroom: 'lots' });
      rig.answer = (pair) => (pair === 'fast/n1' ? 'Internal' : 10n * GI);
      rig.driver.comeBack();
      await step();
      start();
      first.stop();
      rig.answer = () => 10n * GI;
      await step();
      rig.answer = (pair) => (pair === 'fast/n0' ? 3n : 10n) * GI;
      rig.provision('a');
      rig.storage.delete('Node', { name: 'n1' });
      await step();
    },
  },
  'a copy in local mode': {
    flags: ['--node-deployment', '--capacity-owner=node'],
    shown: { 'fast/here': ['none', '10Gi', '9Gi', '8Gi'], 'slow/here': ['none', '10Gi', 'none'] },
    events: [],
    leaderships: [0],
    async play(rig, start, step) {
      rig.fill(0).addNode('node');
      rig.addClass('slow');
      start();
      await step();
      for (const left of [9n, 8n]) {
        rig.answer = (pair) => (pair === 'fast/here' ? left : 10n) * GI;
        rig.addVolume(`v${left}`, 'here');
        await step();
      }
      rig.storage.delete('StorageClass', { name: 'slow' });
      await step();
    },
  },
};

/** Plays the scenario, and fails the request with this index. */
async function play(scenario, failure, index) {
  const rig = new Rig();
  rig.answer = () => 10n * GI;
  const shown = Object.fromEntries(Object.keys(scenario.shown).map((pair) => [pair, rig.record(pair)]));
  const [sidecars, requests] = [[], []];
  const start = () => {
    const sidecar = rig.start('--capacity-poll-interval=8760h', ...scenario.flags);
    Object.assign(sidecar.network, failure, {
      isAffected: (request) => requests.push(request) - 1 === index,
    });
    sidecars.push(sidecar);
    return sidecar;
  };
  await scenario.play(rig, start, () => rig.clock.advance(STEP_MS));
  const requestCount = requests.length;
  await rig.clock.advance(STEP_MS);

  const outcome = {
    shown,
    objects: rig.storage
      .list('CSIStorageCapacity')
      .map(({ metadata, capacity }) => [metadata.name, capacity, metadata.ownerReferences]),
    events: rig.storage
      .list('Event')
      .map(
        ({ reason, metadata }) => `${reason}${metadata.labels?.['csi-capacity/ongoing'] ? ', ongoing' : ''}`,
      )
      .sort(),
    leaderships: sidecars.map(({ log }) => log.filter((line) => /became the leader/.test(line)).length),
    writers: sidecars.map(({ state }) => state.controller !== undefined),
  };
  for (const sidecar of sidecars) sidecar.kill();
  return { outcome, requestCount, failed: requests[index] };
}

for (const [title, scenario] of Object.entries(SCENARIOS)) {
  describe(`${title}: the numbers, objects, Events and leader are the same after`, () => {
    for (const [how, failure] of Object.entries(FAILURES)) {
      it(`${how}, whichever request gets it`, async () => {
        const { outcome: expected, requestCount } = await play(scenario);
        for (const part of ['shown', 'events', 'leaderships'])
          assert.deepEqual(expected[part], scenario[part]);
        for (let index = 0; index < requestCount; index++) {
          const { outcome, failed } = await play(scenario, failure, index);
          const request = `${failed.verb} ${failed.resource} at ${Math.round(failed.at)} ms`;
          assert.deepEqual({ [request]: outcome }, { [request]: expected });
        }
      });
    }
  });
}
