// Random bursts of pods with priorities, CPU, owners and namespaces; deletions, volumes that are never made, numbers that
// lag, thin pools, and a restart of the gate at any step. Each sequence runs with the gate and without it.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { checkSequences, RUNS } from '../capacity/model/sequences.js';
import { Trial } from './trial.js';

const sometimes = (times) => fc.nat(times - 1).map((number) => number === times - 1);
const delay = fc.constantFrom(0, 30, 200);
const PLAIN = {
  sizes: fc.array(fc.integer({ min: 1, max: 8 }), { minLength: 1, maxLength: 3 }),
  priority: fc.nat(2),
  namespace: fc.constantFrom('app', 'batch', 'web'),
  ownerKind: fc.constantFrom(undefined, 'StatefulSet', 'ReplicaSet'),
};
const BUSY = { ...PLAIN, cpu: fc.constantFrom(0, 1, 3), preempts: fc.boolean() };
const SET_UP = { setup: fc.constantFrom('webhook', 'extender', 'untracked'), reserves: fc.boolean() };
const DELAYS = { claimDelayMs: delay, numberDelayMs: delay, podDelayMs: delay };
const WAITS_MS = [0, 10, 300, 2000, 12_000];

function stepsFor(fields) {
  const pod = fc.record(fields);
  const remove = (trial, index) => trial.remove(trial.pods.get(`pod-${index % trial.pods.size}`));
  return {
    burst: [
      fc.array(pod, { minLength: 1, maxLength: 4 }),
      (trial, pods) => pods.forEach((each) => trial.addPod(each)),
    ],
    remove: [fc.nat(100), remove],
    replace: [fc.nat(100), pod, (trial, index, next) => [remove(trial, index), trial.addPod(next)]],
  };
}

// It strikes a while after its step, so also between two requests for one pod.
const restart = [fc.nat(5000), (trial, ms) => trial.clock.after(ms, () => trial.restart())];
const copy = [
  fc.constantFrom(9, 24, 500_000),
  fc.constantFrom('a', 'b', 'c'),
  (trial, size, node) => trial.addCopy(size, node),
];

/** They keep the disks full: each starts its next small job as soon as the last has ended. */
function addWorkers(trial, size) {
  const start = (worker, job) => {
    const onEnd = () => trial.clock.now() < 200_000 && start(worker, job + 1);
    const runsMs = 20_000 + worker * 1700;
    trial.addPod({ name: `worker${worker}job${job}`, sizes: [size], priority: -1, runsMs, onEnd });
  };
  for (let worker = 0; worker * size < 60; worker++) start(worker, 0);
}

const EVERYTHING = {
  setUp: {
    ...SET_UP,
    ...DELAYS,
    lagMs: fc.constantFrom(0, 2000, 60_000),
    maxWaitingPods: fc.constantFrom(Infinity, Infinity, 4),
  },
  steps: { ...stepsFor({ ...BUSY, isDoomed: sometimes(10) }), copy, restart },
  waitsMs: WAITS_MS,
};
const CURRENT = { setUp: SET_UP, steps: stepsFor(PLAIN), waitsMs: WAITS_MS };
const JOBS = {
  // With many jobs, most waits have an excuse.
  setUp: { ...SET_UP, ...DELAYS, workerSize: fc.constantFrom(5, 6, 8), mostJobs: fc.constantFrom(1, 2, 10) },
  steps: {
    job: [
      fc.record({ ...BUSY, runsMs: fc.constantFrom(5000, 15_000) }),
      (trial, pod) => {
        if (trial.jobsLeft-- > 0) trial.addPod({ ...pod, name: `job${trial.jobsLeft}` });
      },
    ],
    copy,
    restart,
  },
  waitsMs: WAITS_MS,
  // The workers make each run long.
  runs: Math.ceil(RUNS / 2),
};

async function compare(settings, steps) {
  const gated = await new Trial(settings).run(steps);
  const plain = await new Trial({ ...settings, setup: 'none' }).run(steps);
  return { gated, plain };
}

/** This checks for leaks, so it alone looks into the gate. */
async function expectNothingLeft({ rig, clock }) {
  for (const { metadata } of rig.list('pods')) rig.remove('pods', metadata.name);
  await clock.advance(20_000);
  assert.deepEqual(rig.gate.holds.table.all(), []);
  assert.equal(rig.gate.waiting.size, 0);
}

/** How long the pod waited while no pod that may go before it had room, or was about to get it. */
function unexcusedWaitMs({ pods, clock }, pod) {
  const goesBefore = (other) =>
    other !== pod && (other.priority - pod.priority || pod.createdAt - other.createdAt) >= 0;
  const others = [...pods.values()].filter(goesBefore);
  const hasRoomAt =
    (at) =>
    ({ createdAt, startedAt = Infinity, endedAt = Infinity }) =>
      Math.max(createdAt, startedAt - 30_000) <= at && at < endedAt;
  let waitMs = 0;
  for (let at = pod.createdAt; at < (pod.startedAt ?? clock.now()); at += 1000)
    if (!others.some(hasRoomAt(at))) waitMs += 1000;
  return waitMs;
}

describe('a model of a cluster with the gate and without it', function () {
  this.timeout(60_000 + RUNS * 2000);

  it('starts no job over a minute later, apart from the time that jobs of a higher priority or older ones take', async () => {
    let compared = 0;
    await checkSequences(JOBS, async (settings, steps) => {
      const begin = (trial) => {
        trial.jobsLeft = settings.mostJobs;
        addWorkers(trial, settings.workerSize);
      };
      const { gated, plain } = await compare(settings, [[10_000, begin], ...steps]);
      for (const { name, createdAt, startedAt, onEnd } of plain.pods.values()) {
        if (startedAt === undefined || onEnd) continue;
        const lateMs = unexcusedWaitMs(gated, gated.pods.get(name)) - (startedAt - createdAt);
        assert.ok(lateMs <= 60_000, `${name} starts ${lateMs} ms later`);
        compared++;
      }
    });
    assert.ok(compared > JOBS.runs, `only ${compared} jobs were compared`);
  });

  it('strands no pod unannounced, keeps none from room that is free, and places more', async () => {
    const counts = { gated: 0, plain: 0, strandedWithout: 0 };
    await checkSequences(EVERYTHING, async (settings, steps) => {
      const { gated, plain } = await compare(settings, steps);
      const announced = gated.rig.events.map(({ involvedObject }) => involvedObject.name);
      assert.deepEqual(
        gated.podsThatAre('stranded').filter((name) => !announced.includes(name)),
        [],
      );
      for (const { name, longestIdleMs } of gated.pods.values())
        assert.ok(
          longestIdleMs <= 100_000 + 2 * settings.lagMs,
          `${name} waits ${longestIdleMs} ms beside room`,
        );
      await expectNothingLeft(gated);
      counts.gated += gated.podsThatAre('running').length;
      counts.plain += plain.podsThatAre('running').length;
      counts.strandedWithout += plain.podsThatAre('stranded').length;
    });
    assert.ok(counts.gated > counts.plain && counts.strandedWithout > 0, JSON.stringify(counts));
  });

  it('places the same pods in a thin pool', async () => {
    // With a longer lag, the sidecar's reservations would spread the pods over more time than a trial has.
    const setUp = { ...SET_UP, ...DELAYS, lagMs: fc.constantFrom(0, 2000) };
    await checkSequences(
      { ...CURRENT, setUp, steps: { ...CURRENT.steps, restart } },
      async (settings, drawn) => {
        // The gate cannot know that a pool is thin until it has seen one volume made there.
        const steps = [
          [
            20_000,
            (trial) =>
              trial.rig.addClaim('first', '1Gi', 'fast', 'a') && trial.spawn(trial.provision('first')),
          ],
          ...drawn,
        ];
        const { gated, plain } = await compare({ ...settings, isThin: true }, steps);
        assert.deepEqual(gated.podsThatAre('running'), plain.podsThatAre('running'));
        await expectNothingLeft(gated);
      },
    );
  });

  it('lets no pod overtake a waiting one of a higher priority while the numbers are current', async () => {
    await checkSequences(CURRENT, async (settings, steps) => {
      const trial = await new Trial(settings).run(steps);
      assert.deepEqual(trial.overtakers, []);
    });
  });

  it('counts each volume exactly once while the numbers are current', async () => {
    let checks = 0;
    await checkSequences(CURRENT, async (settings, steps) => {
      const trial = new Trial(settings);
      const { rig } = trial;
      // No nomination is in the way of this priority.
      const admits = async (sizes, node) => {
        rig.addPod('probe', sizes, { priority: 9 });
        const { outcome } = await rig.ask('probe-0', node, { dryRun: true });
        rig.remove('pods', 'probe');
        for (const name of ['probe-0', 'probe-1']) rig.remove('persistentvolumeclaims', name);
        return outcome === 'admitted';
      };
      await trial.run(steps, async () => {
        const isBusy =
          rig.list('persistentvolumes').some(({ status }) => status.phase === 'Released') ||
          [...trial.volumes.keys()].some((name) => !rig.claim(name).spec.volumeName) ||
          [...trial.pods.values()].some(
            ({ node, admittedAt }) => !node && trial.clock.now() <= admittedAt + 5000,
          );
        for (const node of isBusy ? [] : trial.nodes.filter((each) => trial.roomOn(each) > 1)) {
          checks++;
          const rest = `${trial.roomOn(node) - 1}Gi`;
          const answers = [await admits([rest, '1Gi'], node), await admits([rest, '2Gi'], node)];
          assert.deepEqual(answers, [true, false], `the room on ${node}`);
        }
      });
    });
    assert.ok(checks > RUNS, `the room was checked only ${checks} times`);
  });
});
