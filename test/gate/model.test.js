// Random bursts of pods with priorities, deletions at the same moment, restarts of the gate, numbers that lag, and thin
// pools. Each sequence runs with the gate and without it.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { isPromise } from '../../src/gate/holds/hold.ts';
import { checkSequences, RUNS } from '../capacity/model/sequences.js';
import { DISKS, nodeOf, sizeOf, total, Trial } from './trial.js';

const delay = fc.constantFrom(0, 30, 200);
const pod = fc.record({
  sizes: fc.array(fc.integer({ min: 1, max: 8 }), { minLength: 1, maxLength: 3 }),
  priority: fc.nat(2),
});
const MODEL = {
  setUp: {
    lagMs: fc.constantFrom(0, 2000, 60_000),
    reserves: fc.boolean(),
    claimDelayMs: delay,
    numberDelayMs: delay,
    podDelayMs: delay,
  },
  steps: {
    burst: [
      fc.array(pod, { minLength: 1, maxLength: 4 }),
      (trial, pods) => pods.forEach((each) => trial.addPod(each)),
    ],
    remove: [fc.nat(100), (trial, index) => trial.remove(index)],
    replace: [fc.nat(100), pod, (trial, index, next) => [trial.remove(index), trial.addPod(next)]],
    restart: [(trial) => trial.restart()],
  },
  waitsMs: [0, 10, 300, 2000, 12_000],
};
const { burst, remove, replace } = MODEL.steps;
const CURRENT = { ...MODEL, setUp: { reserves: fc.boolean() }, steps: { burst, remove, replace } };

async function compare(settings, steps) {
  const gated = await new Trial({ ...settings, isGated: true }).run(steps);
  const plain = await new Trial({ ...settings, isGated: false }).run(steps);
  return { gated, plain };
}

async function expectNothingLeft({ rig, clock }) {
  assert.deepEqual(rig.gate.holds.table.all(), []);
  for (const { metadata } of rig.list('pods')) rig.remove('pods', metadata.name);
  await clock.advance(1000);
  assert.equal(rig.gate.waiting.size, 0);
}

describe('a model of a cluster with the gate and without it', function () {
  this.timeout(60_000 + RUNS * 1000);

  it('strands no pod, keeps none from room that is free, and places more', async () => {
    const counts = { gated: 0, plain: 0, strandedWithout: 0 };
    await checkSequences(MODEL, async (settings, steps) => {
      const { gated, plain } = await compare(settings, steps);
      assert.deepEqual(gated.podsThatAre('stranded'), []);
      const mostFree = Math.max(...Object.values(gated.free));
      for (const name of gated.podsThatAre('pending'))
        assert.ok(total(gated.pods.get(name).sizes) > mostFree, `${name} waits beside ${mostFree}Gi`);
      await expectNothingLeft(gated);
      counts.gated += gated.podsThatAre('running').length;
      counts.plain += plain.podsThatAre('running').length;
      counts.strandedWithout += plain.podsThatAre('stranded').length;
    });
    assert.ok(counts.gated > counts.plain && counts.strandedWithout > 0, JSON.stringify(counts));
  });

  it('places the same pods in a thin pool', async () => {
    // With a longer lag, the sidecar's reservations would spread the pods over more time than a trial has.
    const thin = { ...MODEL, setUp: { ...MODEL.setUp, lagMs: fc.constantFrom(0, 2000) } };
    await checkSequences(thin, async (settings, drawn) => {
      // The gate cannot know that a pool is thin until it has seen one volume made there.
      const steps = [
        [
          12_000,
          (trial) => trial.rig.addClaim('first', '1Gi', 'fast', 'a') && trial.spawn(trial.provision('first')),
        ],
        ...drawn,
      ];
      const { gated, plain } = await compare({ ...settings, isThin: true }, steps);
      assert.deepEqual(gated.podsThatAre('running'), plain.podsThatAre('running'));
      await expectNothingLeft(gated);
    });
  });

  it('lets no pod overtake a waiting one of a higher priority while the numbers are current', async () => {
    await checkSequences(CURRENT, async (settings, steps) => {
      const trial = await new Trial({ ...settings, isGated: true }).run(steps);
      assert.deepEqual(trial.overtakers, []);
    });
  });

  it('counts each volume exactly once while the numbers are current', async () => {
    let checks = 0;
    await checkSequences(CURRENT, async (settings, steps) => {
      const trial = new Trial({ ...settings, isGated: true });
      const { rig } = trial;
      await trial.run(steps, () => {
        const isBusy = rig.list('persistentvolumes').some(({ status }) => status.phase === 'Released');
        if (isBusy || [...trial.volumes.keys()].some((name) => !rig.claim(name).spec.volumeName)) return;
        checks++;
        for (const node of Object.keys(DISKS)) {
          const coming = rig
            .list('persistentvolumeclaims')
            .filter((claim) => nodeOf(claim) === node && !claim.spec.volumeName);
          const promised = rig.holds.filter((hold) => isPromise(hold) && hold.node.name === node);
          const taken = total([...coming.map(sizeOf), ...promised.map(({ bytes }) => Number(bytes >> 30n))]);
          const [object] = rig.gate.cluster.capacitiesFor('fast', rig.gate.cluster.nodes.get(node));
          const offered = Number((object.capacity - rig.gate.holds.table.heldIn(object)) >> 30n);
          assert.equal(Math.max(0, offered), Math.max(0, trial.free[node] - taken), `the room on ${node}`);
        }
      });
    });
    assert.ok(checks > RUNS, `the room was checked only ${checks} times`);
  });
});
