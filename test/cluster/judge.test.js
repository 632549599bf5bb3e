// The real kube-scheduler judges the filter's verdict on each node of a random cluster, each remedy of `explain`, and
// its answers to what-if questions.
// JUDGE_RUNS asks for more clusters, and JUDGE_SEED for others.
import assert from 'node:assert/strict';
import PQueue from 'p-queue';
import { whatIf } from '../../src/inspect/what-if/what-if.ts';
import { Court } from '../support/judge/court.js';
import { drawCluster } from '../support/judge/draw.js';
import { follow } from '../support/judge/follow.js';
import { Operator, statefulSetOf } from '../support/judge/operator.js';
import { Trial } from '../support/judge/trial.js';
import { eventually } from '../support/wait.js';

const RUNS = Number(process.env.JUDGE_RUNS ?? 40);
const FIRST_SEED = Number(process.env.JUDGE_SEED ?? 1);
const SIDE_BY_SIDE = 6;
const REPLICAS = 4;

/** Resolves with the pod's explanation. */
async function compareVerdicts(trial) {
  const answer = await trial.explainPod(trial.drawn.pod);
  const closed = answer.excluded.flatMap(({ nodes }) => nodes);
  const open = answer.nodesWithRoom.filter((node) => !closed.includes(node));
  // The scheduler's cache may be behind at first, so a verdict counts only if the next one is the same.
  await eventually(
    async () => {
      for (let times = 0; times < 2; times++) {
        const passed = await trial.verdictOn(trial.drawn.pod);
        const doubted = answer.uncheckedRules.length > 0 ? open.filter((node) => !passed.includes(node)) : [];
        assert.deepEqual(
          [...passed, ...doubted].sort(),
          open,
          `the scheduler passes [${passed}]. ${answer.summary}`,
        );
      }
    },
    { patienceMs: 20_000 },
  );
  return answer;
}

/** Resolves with how many pods were placed. */
async function keepsPromise(operator, forecast, names, note) {
  const { fittingPods, mostFittingPods, uncheckedRules, summary } = forecast;
  const placed = await operator.settle(names, uncheckedRules.length > 0 ? 0 : fittingPods).catch((error) => {
    throw new Error(`${summary} ${error.message}`);
  });
  assert.ok(placed <= mostFittingPods, `${summary} But ${placed} are placed.`);
  const outcome = placed === 0 ? 'none' : placed === names.length ? 'all' : 'some';
  note(uncheckedRules.length > 0 ? 'unchecked' : fittingPods === mostFittingPods ? outcome : 'by chance');
  return placed;
}

async function scaleAndRetire(trial, note) {
  const { id, client, court } = trial;
  const operator = new Operator(trial);
  court.gates.set(id, (pod, node) => operator.hasRoom(pod, node));
  await trial.create('StatefulSet', statefulSetOf(trial.drawn, 0));
  const subjects = [{ kind: 'StatefulSet', name: id }];
  const scaled = await trial.explain(
    { form: 'scale', subjects, namespace: 'one', replicas: REPLICAS },
    whatIf,
  );
  await client.patch('StatefulSet', id, { spec: { replicas: REPLICAS } });
  const names = Array.from({ length: REPLICAS }, (_, index) => `${id}-${index}`);
  const placed = await keepsPromise(operator, scaled, names, (thing) => note(`scaled: ${thing}`));

  await client.patch('StatefulSet', id, { spec: { replicas: placed } });
  await eventually(async () => (await client.get('StatefulSet', id)).status.replicas === placed);
  // No garbage collector runs, so its pods stay.
  await client.delete('StatefulSet', id);
  const { nodeName } = placed > 0 ? (await client.get('Pod', names[0])).spec : trial.drawn.running[0].spec;
  const retired = await trial.explain({ form: 'retire', nodes: [nodeName] }, whatIf);
  const moving = await operator.retire(
    nodeName,
    retired.lostVolumes.map(({ claim }) => claim),
  );
  assert.deepEqual(retired.pods.map(({ name }) => name).sort(), moving.sort());
  await keepsPromise(operator, retired, moving, (thing) => note(`retired: ${thing}`));
}

describe('the real scheduler', () => {
  const court = new Court();
  before(() => court.open());
  after(() => court.close());

  /** Runs the body for each seed, which must have noted each of the `expected` things if they are the usual seeds. */
  async function forEachSeed(runs, expected, body) {
    const [seen, failures] = [{}, []];
    const note = (thing) => (seen[thing] = (seen[thing] ?? 0) + 1);
    const seeds = Array.from({ length: runs }, (_, index) => FIRST_SEED + index);
    await new PQueue({ concurrency: SIDE_BY_SIDE }).addAll(
      seeds.map(
        (seed) => () => body(seed, note).catch((error) => failures.push(`seed ${seed}: ${error.message}`)),
      ),
    );
    if (process.env.JUDGE_RUNS) console.log(seen);
    assert.deepEqual(failures, []);
    if (!process.env.JUDGE_SEED) for (const thing of expected) assert.ok(seen[thing], thing);
  }

  it('passes the nodes that the filter passes, and places the pod after each remedy', async function () {
    this.timeout(Math.max(this.timeout(), RUNS * 6000));
    const expected = ['yes', 'no', 'resources', 'lift', 'provide', 're-create'];
    await forEachSeed(RUNS, expected, async (seed, note) => {
      const { cause, excluded, uncheckedRules } = await Trial.run(
        court,
        drawCluster(seed, `s${seed}`),
        compareVerdicts,
      );
      for (const { reason } of excluded) note(reason);
      note(uncheckedRules.length > 0 ? 'unchecked' : cause ? 'no' : 'yes');
      if (uncheckedRules.length > 0)
        assert.doesNotMatch(cause?.remedy ?? '', /is then lost|no longer needed/);
      for (const [index, plan] of (uncheckedRules.length > 0 ? [] : (cause?.plans ?? [])).entries()) {
        // Each plan gets the cluster as it was, under another name.
        const id = `s${seed}p${index}`;
        const renamed = JSON.parse(JSON.stringify(plan).replaceAll(`s${seed}`, id));
        await Trial.run(court, drawCluster(seed, id), async (trial) => {
          await trial.place(await follow(trial, renamed), [renamed.node]).catch((error) => {
            throw new Error(`after ${JSON.stringify(plan)}: ${error.message}`);
          });
        });
        for (const action of new Set(plan.changes.map((change) => change.action))) note(action);
      }
    });
  });

  it('places as many replicas, and as many pods of a retired node, as explain promises', async function () {
    this.timeout(Math.max(this.timeout(), RUNS * 6000));
    await forEachSeed(Math.ceil(RUNS / 2), ['scaled: some', 'retired: all'], async (seed, note) => {
      const drawn = drawCluster(seed, `w${seed}`);
      for (const { spec } of drawn.running) spec.nodeSelector = { cluster: drawn.id };
      // It was drawn to be tight for one pod.
      for (const { allocatable } of drawn.nodes)
        Object.assign(allocatable, { cpu: String(2 * allocatable.cpu), memory: '16Gi' });
      // The stand-in for the gate knows nothing of free PVs.
      if (drawn.pod.claims.length > 1) drawn.freeVolumes = [];
      await Trial.run(court, drawn, (trial) => scaleAndRetire(trial, note));
    });
  });
});
