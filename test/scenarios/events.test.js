import assert from 'node:assert/strict';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const POLL = '--capacity-poll-interval=100ms';

/** Those of the class `fast`, by reason. */
async function eventsOf(world) {
  const { uid } = (await world.client.get('StorageClass', world.name('fast'))).metadata;
  const { items } = await world.client.request('GET', '/api/v1/namespaces/default/events');
  return Object.fromEntries(
    items.filter(({ involvedObject }) => involvedObject.uid === uid).map((event) => [event.reason, event]),
  );
}

async function problemsOf(world) {
  const { stdout } = await world.inspect(['check', `--driver=${world.driver.name}`, '-o', 'json']);
  return stdout.includes('"driver-failing"') ? stdout : undefined;
}

describe('a failing driver', () => {
  scenario(
    'is an Event on the class, with its text but no parameter, and a problem in check until it ends',
    async (world) => {
      await world.addCsiDriver();
      await world.addNodes('a', 'b');
      await world.addClass('fast', { parameters: { pool: 'fast', password: 'hunter2' } });
      const sidecar = world.start([POLL]);
      await world.expectFast({ a: '10Gi', b: '10Gi' });

      const error = grpcError(GRPC.PERMISSION_DENIED, 'the array refuses hunter2\u001b[2J');
      world.driver.answer = ({ pair }) => (pair === 'fast/a' ? Promise.reject(error) : GI);
      const { type, message } = await eventually(async () => (await eventsOf(world)).DriverFailing ?? false);
      assert.equal(type, 'Warning');
      assert.match(
        message,
        /^GetCapacity fails for 1 of 2 segments \(\S+\/node=\w\) since \S+: PermissionDenied: the array refuses \[parameter\]\\u001b\[2J$/,
      );
      assert.match(await problemsOf(world), /the array refuses/);

      await sidecar.stop('SIGKILL');
      world.driver.answer = () => GI;
      world.start([POLL]);
      await eventually(async () => (await eventsOf(world)).DriverRecovered ?? false);
      assert.equal(await problemsOf(world), undefined);
    },
  );

  scenario('in local mode is an Event that names the node', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    world.startLocal('a');
    await world.expectFast({ a: '10Gi' });
    world.driver.stop();
    const { source, message } = await eventually(async () => (await eventsOf(world)).DriverFailing ?? false);
    assert.equal(source.host, world.name('a'));
    assert.match(message, /has been away/);
  });
});
