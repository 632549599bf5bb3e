// A call that breaks the connection to the driver must not starve the other pairs. In virtual time.
import assert from 'node:assert/strict';
import { CallFailed } from '../../../src/csi/types.ts';
import { Rig } from '../../support/virtual/rig.js';

const RECONNECT_MS = 260;
const TIMEOUT_MS = 10_000;
const SILENCE_MS = 25_000;

/** Each call for one of the `bad` nodes drops the connection, or makes the driver stop answering until that is noticed. */
function start({ nodes, bad, how, threads }) {
  const rig = new Rig().fill(nodes);
  const { clock, driver } = rig;
  const inFlight = new Set();
  const counts = { connections: 1 };
  let isStuck = false;
  const drop = () => {
    isStuck = false;
    for (const fail of inFlight) fail('Unavailable');
    driver.leave();
    clock.after(RECONNECT_MS, () => (counts.connections++, driver.comeBack()));
  };
  driver.getCapacity = ({ accessibleTopology }) =>
    new Promise((resolve, reject) => {
      const fail = (code) => (inFlight.delete(fail), reject(new CallFailed(code, 'broken')));
      inFlight.add(fail);
      if (bad.has(accessibleTopology.segments.zone) && !isStuck) {
        isStuck = true;
        clock.after(how === 'drops' ? 1 : SILENCE_MS, drop);
      }
      clock.after(TIMEOUT_MS, () => fail('DeadlineExceeded'));
      clock.after(50, () => !isStuck && inFlight.delete(fail) && resolve({ capacity: 1n }));
    });
  rig.start(`--capacity-threads=${threads}`, '--capacity-poll-interval=8760h');
  return { rig, clock, counts };
}

describe('a call that', () => {
  for (const how of ['drops', 'silences']) {
    for (const threads of [1, 4, 16]) {
      for (const names of [['n0'], ['n1', 'n2', 'n7']]) {
        it(`${how} the connection for ${names} starves no other pair, with ${threads} threads`, async () => {
          const bad = new Set(names);
          const { rig, clock, counts } = start({ nodes: 20, bad, how, threads });
          await clock.advance(how === 'drops' ? 60_000 : 1_800_000);
          assert.equal(Object.keys(rig.table()).length, 20 - bad.size);

          // The reconnections back off, and the pair gets its object once the driver is cured.
          await clock.advance(1_800_000);
          const before = counts.connections;
          await clock.advance(600_000);
          assert.ok(
            counts.connections - before <= 3 * bad.size,
            `${counts.connections - before} connections`,
          );
          bad.clear();
          await clock.advance(330_000);
          assert.equal(Object.keys(rig.table()).length, 20);
        });
      }
    }
  }
});
