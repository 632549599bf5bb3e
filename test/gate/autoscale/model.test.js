// Random bursts of pods, with a model of the scheduler, the autoscaler and drivers that start late. Meanwhile the gate
// restarts and pods are replaced. With odd seeds the autoscaler is Karpenter, which removes an empty node at once.
import assert from 'node:assert/strict';
import { matches } from '../../../src/kube/selectors.ts';
import { seededRandom } from '../../support/virtual/clock.js';
import { OrderRig, termsOf } from './rig.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 500) / 50;
const FIRST_SEED = Number(process.env.MODEL_SEED ?? 1) * 1000;
const DISKS = { small: 10, large: 25 };
const MANAGED = { 'karpenter.sh/nodepool': 'storage' };

async function run(seed) {
  const random = seededRandom(seed);
  const upTo = (most) => Math.floor(random() * (most + 1));
  const isKarpenter = seed % 2 === 1;
  const rig = new OrderRig({
    declared: 'large=25Gi',
    autoscaler: isKarpenter ? 'karpenter' : 'cluster-autoscaler',
  });
  rig.addFullNode('s0', 'small', { labels: MANAGED });
  await rig.start();

  const kinds = Array.from({ length: 1 + upTo(2) }, () =>
    Array.from({ length: 1 + upTo(1) }, () => 2 + upTo(7)),
  );
  /** From the name of a pod to the gibibytes of its volumes. */
  const waiting = new Map();
  let serial = 0;
  const addPod = (sizes) => {
    waiting.set(`pod${++serial}`, sizes);
    rig.addPod(
      `pod${serial}`,
      sizes.map((size) => `${size}Gi`),
    );
  };
  const count = 1 + upTo(11);
  for (let index = 0; index < count; index++) addPod(kinds[upTo(kinds.length - 1)]);

  const machines = [];
  const fits = (placeholder, { name, pool }) =>
    placeholder.spec.nodeSelector.pool === pool &&
    termsOf(placeholder).some(({ matchExpressions }) =>
      matches(rig.storage.get('Node', { name }).metadata.labels, matchExpressions),
    );
  const hasPlaceholder = ({ name }) => rig.placeholders.some(({ spec }) => spec.nodeName === name);
  for (let second = 0; second < 600 && (waiting.size > 0 || rig.placeholders.length > 0); second++) {
    for (const machine of machines.filter(({ readyAt, isRemoved }) => second >= readyAt && !isRemoved)) {
      const { name, pool, readyAt, driverAt } = machine;
      if (second === readyAt) rig.addNode(name, pool, { labels: { ...MANAGED, node: undefined } });
      if (second === driverAt) {
        rig.storage.patch('Node', { name }, { metadata: { labels: { node: name } } });
        rig.publish(name, `${(machine.free = DISKS[pool])}Gi`);
      }
      // The next placeholder can follow when the last has gone, or has exited after a few seconds.
      const isVacant = isKarpenter ? !hasPlaceholder(machine) : second >= (machine.vacantAt ?? readyAt);
      const next = rig.pending.find((each) => fits(each, machine));
      if (next && isVacant) {
        rig.land(next, name);
        machine.vacantAt = second + 2 + upTo(8);
      }
      if (isKarpenter && !machine.isUsed && !hasPlaceholder(machine)) {
        rig.removeNode(name);
        Object.assign(machine, { isRemoved: true, free: 0 });
      }
    }
    for (const pool of second % 10 === 0 ? Object.keys(DISKS) : []) {
      const upcoming = machines.filter((each) => each.pool === pool && each.readyAt > second).length;
      for (
        let lacking = rig.ordered.filter((each) => each === pool).length - upcoming;
        lacking > 0;
        lacking--
      ) {
        const readyAt = second + 20 + upTo(40);
        machines.push({ name: `n${machines.length}`, pool, readyAt, driverAt: readyAt + upTo(30), free: 0 });
      }
    }
    for (const [pod, sizes] of waiting) {
      const total = sizes.reduce((a, b) => a + b);
      const machine = machines.find(({ free }) => free >= total);
      if (machine && random() < 0.3) {
        rig.place(pod, machine.name, `${(machine.free -= total)}Gi`);
        machine.isUsed = waiting.delete(pod);
      } else if (random() < 0.005) {
        rig.removePod(pod);
        waiting.delete(pod);
        addPod(sizes);
      }
    }
    await (random() < 0.01 ? rig.start(900) : rig.settle(1000));
  }
  rig.stop();
  return { count, kinds, waiting, machines, placeholders: rig.placeholders };
}

describe('a model of autoscaling', () => {
  it('places every pod, and has no more nodes added than there are pods', async () => {
    for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
      const { count, kinds, waiting, machines, placeholders } = await run(seed);
      assert.deepEqual([[...waiting], placeholders], [[], []], `seed ${seed}`);
      assert.ok(machines.length <= count, `seed ${seed}`);
      // With several sizes, a small pod can take a large node that comes first, and leave its own unused.
      if (kinds.length === 1)
        assert.ok(
          machines.every(({ isUsed }) => isUsed),
          `seed ${seed}`,
        );
    }
  });
});
