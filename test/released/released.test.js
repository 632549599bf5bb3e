// The flags and metrics of each release are still offered, and what it stored is adopted.
import assert from 'node:assert/strict';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { startSimulatedServer } from '../support/simulated/server.js';
import { eventually } from '../support/wait.js';
import { World } from '../support/world.js';
import { missingSeries, RELEASES } from './releases.js';

const FLAGS = [
  '--capacity-ownerref-level=1',
  '--metrics-per-segment',
  '--capacity-reserve-pending',
  '--capacity-poll-interval=100ms',
];
const ENV = { POD_NAME: 'pod' };
const DEDUCTED = 'csi-capacity/deducted';

for (const [commit, released] of Object.entries(RELEASES)) {
  // The second format added the annotations and the Events.
  const hasFormat2 = commit !== 'd012c58';

  describe(`of release ${commit}`, () => {
    let server, world;
    // The simulated server numbers its UIDs, so this order gives those of the recording.
    beforeEach(async () => {
      server = await startSimulatedServer();
      world = await World.create(server.access, 'released');
      await world.addNodes('a', 'b');
      const annotations = hasFormat2 ? { 'csi-capacity/headroom': '1Gi' } : {};
      await world.addClass('fast', { metadata: { name: world.name('fast'), annotations } });
      await world.addChain('pod', 'StatefulSet');
      if (hasFormat2) await world.addClaim('pending', 'fast', '2Gi', 'a');
      world.driver.answer = ({ pair }) => (pair === 'fast/a' ? { capacity: 10n * GI, max: GI } : 0n);
    });
    afterEach(async () => {
      await world.destroy();
      await server.stop();
    });

    const start = {
      central: () => world.start([...FLAGS, '--leader-election'], { env: ENV }),
      local: () => world.startLocal('a', FLAGS, ENV),
    };
    const events = async () => (await world.client.request('GET', '/api/v1/namespaces/default/events')).items;

    for (const [mode, stored] of Object.entries(released.stored)) {
      const restore = async () => {
        for (const object of structuredClone(stored)) {
          // Its holder is gone, and waiting for the whole duration would prove nothing more.
          if (object.kind === 'Lease') object.spec.leaseDurationSeconds = 1;
          await world.client.create(object.kind, object);
        }
      };

      it(`what ${mode} mode stored is adopted with no write to the objects`, async () => {
        await restore();
        const before = await world.objects();
        start[mode]();
        await world.polled('fast/a');
        assert.deepEqual([world.front.writes, await world.objects()], [[], before]);
        const leases = await world.client.list('Lease');
        assert.deepEqual(
          leases.map(({ spec, metadata }) => [spec.leaseTransitions, metadata.annotations]),
          mode === 'central' ? [[1, {}]] : [],
        );
        // The failure that the release left on record has ended.
        await eventually(async () =>
          assert.deepEqual(
            (await events()).map(({ reason, metadata }) => [
              reason,
              metadata.labels?.['csi-capacity/ongoing'],
            ]),
            hasFormat2
              ? [
                  ['DriverFailing', undefined],
                  ['DriverRecovered', undefined],
                ]
              : [],
          ),
        );
      });

      it(`${mode} mode still stores the same names, labels and annotations`, async () => {
        start[mode]();
        await world.polled('fast/a');
        // A driver that is away shows on the Lease and in an Event.
        if (hasFormat2) world.driver.stop();
        const formatOf = ({ metadata: { name, labels, annotations = {} } }) =>
          hasFormat2 ? [name, labels, Object.keys(annotations), annotations[DEDUCTED]] : [name, labels];
        await eventually(async () => {
          const now = [await world.objects(), await world.client.list('Lease'), await events()].flat();
          assert.deepEqual(now.map(formatOf).sort(), stored.map(formatOf).sort());
        });
      });

      if (hasFormat2) {
        it(`what ${mode} mode subtracted is not subtracted again while the driver fails`, async () => {
          await restore();
          await world.addClaim('new', 'fast', '3Gi', 'a');
          world.driver.answer = () => Promise.reject(grpcError(GRPC.INTERNAL));
          start[mode]();
          await eventually(async () => assert.equal((await world.object('fast/a')).capacity, '4Gi'));
        });
      }
    }

    it('every metric is served, with its labels', async () => {
      const sidecar = start.central();
      await eventually(async () => (await world.objects()).length === 2);
      world.front.dropConnections();
      await eventually(async () => assert.deepEqual(await missingSeries(released, sidecar), []));
    });

    it('every flag of every command is offered', async () => {
      for (const [command, flags] of Object.entries(released.flags)) {
        const { stdout } = await world.inspect([
          ...(command === 'sidecar' ? [] : command.split(' ')),
          '--help',
        ]);
        const offered = stdout.match(/(?<=^ {2}|^ {2}-\w, )-[\w-]+/gm);
        assert.deepEqual({ [command]: flags.filter((flag) => !offered.includes(flag)) }, { [command]: [] });
      }
    });
  });
}
