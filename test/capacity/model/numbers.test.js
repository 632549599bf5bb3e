// Under random claims, volumes, bulk work and faults of the driver, no number is ever higher than what is known,
// and no event waits for the bulk work. `Trial` checks both all along.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { assertAllIsForgotten } from '../../support/virtual/tables.js';
import { checkSequences, RUNS } from './sequences.js';
import { Trial } from './trial.js';

const className = fc.constantFrom('fast', 'twin');
const zone = fc.constantFrom('n0', 'n0', 'n1');
const index = fc.nat(5);

const FAULTS = {
  none: () => undefined,
  allFail: () => 'Internal',
  allHang: () => 'DeadlineExceeded',
  oneClassFails: (pair) => (pair.startsWith('twin/') ? 'Internal' : undefined),
  halfHang: (pair) => (/\/n\d*[13579]$/.test(pair) ? 'DeadlineExceeded' : undefined),
};

function withClaim(trial, at, isEligible, action) {
  const eligible = trial.claims.filter((claim) => claim.goneAt === undefined && isEligible(claim));
  if (eligible.length > 0) action(eligible[at % eligible.length]);
}

function addClaim(trial, className, zone, bytes) {
  const claim = { name: `c${trial.claims.length}`, className, zone, bytes, at: trial.now };
  const shown = Number(trial.rig.table()[`${className}/${zone}`]);
  // The scheduler would not send it there.
  if (!(shown >= bytes)) return;
  trial.claims.push(claim);
  trial.rig.addClaim(claim.name, String(bytes), zone, className);
}

function provision(trial, at) {
  withClaim(
    trial,
    at,
    ({ provisionedAt }) => provisionedAt === undefined,
    (claim) => {
      claim.provisionedAt = trial.now;
      claim.wasAtZero = Object.entries(trial.rig.table()).some(
        ([pair, shown]) => pair.endsWith(`/${claim.zone}`) && shown === '0',
      );
      trial.rig.provision(claim.name, claim.zone);
    },
  );
}

const claimStep = [className, zone, fc.constantFrom(5, 20, 45), addClaim];
const STEPS = {
  claim: claimStep,
  anotherClaim: claimStep,
  provision: [index, provision],
  provisionAnother: [index, provision],
  remove: [
    index,
    (trial, at) =>
      withClaim(
        trial,
        at,
        () => true,
        (claim) => {
          claim.goneAt = trial.now;
          trial.rig.removeClaim(claim.name);
          if (claim.provisionedAt !== undefined) trial.rig.storage.delete('PersistentVolume', claim);
        },
      ),
  ],
  headroom: [
    className,
    fc.constantFrom(0, 10, 30),
    (trial, className, bytes) => {
      trial.headrooms.push({ className, bytes, at: trial.now });
      trial.rig.annotate(className, { headroom: bytes ? String(bytes) : null });
    },
  ],
  fault: [fc.constantFrom(...Object.keys(FAULTS)), (trial, name) => (trial.fault = FAULTS[name])],
  restart: [(trial) => trial.restart()],

  driverReturns: [({ rig }) => (rig.driver.leave(), rig.driver.comeBack())],
  addClass: [({ rig }) => rig.storage.find('StorageClass', { name: 'extra' }) ?? rig.addClass('extra')],
  volumeAnywhere: [({ rig }) => rig.addVolume(`v${rig.storage.version}`)],

  nodeJoins: [
    (trial) => {
      const name = `new${trial.rig.storage.version}`;
      trial.rig.addNode(name);
      trial.expectNext('call', `fast/${name}`);
    },
  ],
  // Once in a sequence, so that no pause merges it with an earlier one.
  loneEvent: [
    fc.constantFrom('call', 'write'),
    (trial, what) => {
      const hasHung = trial.rig.calls.some(
        ({ pair, answer }) => pair.endsWith('/n2') && answer === 'DeadlineExceeded',
      );
      if (trial.hadLoneEvent || hasHung) return;
      trial.hadLoneEvent = true;
      if (what === 'call') trial.rig.addVolume('lone', 'n2');
      else addClaim(trial, 'fast', 'n2', 1);
      if (what === 'call' || trial.claims.at(-1)?.zone === 'n2') trial.expectNext(what, 'fast/n2');
    },
  ],
};

const SEQUENCES = {
  setUp: {
    lagMs: fc.constantFrom(0, 8000),
    lagShare: fc.constantFrom(0, 0.5, 1),
    pooled: fc.boolean(),
    callMs: fc.constantFrom(1, 100),
  },
  steps: STEPS,
  waitsMs: [60, 500, 500, 1500, 4000, 15_000],
};

describe('the model', () => {
  it(`finds no number too high and no event held up, in ${RUNS} random sequences`, async function () {
    this.timeout(0);
    await checkSequences(SEQUENCES, async (settings, steps) => {
      const trial = new Trial(settings);
      await trial.advance(4000);
      for (const [waitMs, step] of steps) {
        step(trial);
        await trial.advance(waitMs);
      }
      trial.fault = FAULTS.none;
      await trial.advance(75_000);
      for (const [pair, shown] of Object.entries(trial.rig.table()))
        assert.equal(Number(shown), trial.expected(pair), pair);
      await assertAllIsForgotten(trial.rig, [trial.sidecar]);
      trial.sidecar.kill();
    });
  });
});
