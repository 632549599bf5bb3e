// The real kube-scheduler judges the filter's verdict on each node of a random cluster, and then each remedy of `explain`.
// JUDGE_RUNS asks for more clusters, and JUDGE_SEED for others.
import assert from 'node:assert/strict';
import PQueue from 'p-queue';
import { Court } from '../support/judge/court.js';
import { drawCluster } from '../support/judge/draw.js';
import { follow } from '../support/judge/follow.js';
import { Trial } from '../support/judge/trial.js';
import { eventually } from '../support/wait.js';

const RUNS = Number(process.env.JUDGE_RUNS ?? 40);
const FIRST_SEED = Number(process.env.JUDGE_SEED ?? 1);
const SIDE_BY_SIDE = 6;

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

describe('the real scheduler', () => {
  const court = new Court();
  before(() => court.open());
  after(() => court.close());

  /** Runs the body for each seed, and returns how often it has noted each thing. */
  async function forEachSeed(runs, body) {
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
    return seen;
  }

  it('passes the nodes that the filter passes, and places the pod after each remedy', async function () {
    this.timeout(Math.max(this.timeout(), RUNS * 6000));
    const seen = await forEachSeed(RUNS, async (seed, note) => {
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
    for (const thing of ['yes', 'no', 'resources', 'lift', 'provide', 're-create'])
      assert.ok(seen[thing], thing);
  });
});
