import assert from 'node:assert/strict';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

function expectMetrics(sidecar, expected) {
  return eventually(async () => {
    const metrics = await sidecar.metrics();
    assert.deepEqual(
      Object.fromEntries(Object.keys(expected).map((series) => [series, metrics[series]])),
      expected,
    );
    return metrics;
  });
}

describe('metrics', () => {
  scenario("have the Go sidecar's names, and describe each class", async (world) => {
    await world.addNodes('big', 'small', 'full', 'broken');
    await world.addClass('fast');
    await world.addObject('stuck', 'gone', { node: 'big' }, '1Gi');
    world.front.refuse({ verb: 'delete' }, 403);
    const answers = { 'fast/big': 8n * GI, 'fast/small': GI, 'fast/full': 0n };
    world.driver.answer = ({ pair }) => answers[pair] ?? Promise.reject(grpcError(GRPC.FAILED_PRECONDITION));
    const sidecar = world.start(['--retry-interval-start=1h', '--retry-interval-max=1h']);

    const fast = `{storage_class="${world.name('fast')}"}`;
    const call = `driver_name="${world.driver.name}",method_name="/csi.v1.Controller/GetCapacity"`;
    const metrics = await expectMetrics(sidecar, {
      csistoragecapacities_desired_goal: 4,
      csistoragecapacities_desired_current: 3,
      csistoragecapacities_obsolete: 1,
      'workqueue_adds_total{name="csistoragecapacity"}': 4,
      'workqueue_depth{name="csistoragecapacity"}': 0,
      'workqueue_retries_total{name="csistoragecapacity"}': 1,
      'workqueue_queue_duration_seconds_count{name="csistoragecapacity"}': 4,
      'workqueue_work_duration_seconds_count{name="csistoragecapacity"}': 4,
      'workqueue_unfinished_work_seconds{name="csistoragecapacity"}': 0,
      'workqueue_longest_running_processor_seconds{name="csistoragecapacity"}': 0,
      [`csi_sidecar_operations_seconds_count{${call},grpc_status_code="OK"}`]: 3,
      [`csi_sidecar_operations_seconds_count{${call},grpc_status_code="FailedPrecondition"}`]: 1,
      [`csi_capacity_largest_bytes${fast}`]: 8 * 2 ** 30,
      [`csi_capacity_smallest_bytes${fast}`]: 0,
      [`csi_capacity_published_largest_bytes${fast}`]: 8 * 2 ** 30,
      [`csi_capacity_empty_segments${fast}`]: 1,
      [`csi_capacity_failing_pairs${fast}`]: 1,
      'csi_capacity_writes_total{verb="create",result="success"}': 3,
      'csi_capacity_writes_total{verb="delete",result="error"}': 1,
      csi_capacity_trigger_to_write_seconds_count: 3,
      csi_capacity_leader: 1,
    });
    assert.ok(metrics[`csi_capacity_oldest_reading_age_seconds${fast}`] > 0);

    world.front.watches('nodes')[0].response.destroy();
    await expectMetrics(sidecar, { 'csi_capacity_watch_restarts_total{resource="nodes",reason="error"}': 1 });
  });

  scenario('do not grow with the number of nodes', async (world) => {
    const sidecar = await world.publish(['a']);
    const before = Object.keys(await sidecar.metrics());
    await world.addNodes('b', 'c');
    const after = await expectMetrics(sidecar, { csistoragecapacities_desired_current: 3 });
    assert.deepEqual(Object.keys(after), before);
  });

  scenario('have a series for each pair if asked to, at the path that is asked for', async (world) => {
    const sidecar = await world.publish(['a', 'b'], ['--metrics-per-segment', '--metrics-path=/stats']);
    const series = (node) =>
      `csi_capacity_segment_bytes{storage_class="${world.name('fast')}",segment="${world.key('node')}=${node}"} ${10n * GI}`;
    const scrape = async () =>
      (await (await sidecar.fetch('/stats')).text())
        .split('\n')
        .filter((line) => line.startsWith('csi_capacity_segment_bytes'));
    assert.deepEqual((await scrape()).sort(), [series('a'), series('b')]);
    await world.remove('Node', 'b');
    await eventually(async () => assert.deepEqual(await scrape(), [series('a')]));
    assert.equal((await sidecar.fetch('/metrics')).status, 404);
  });
});
