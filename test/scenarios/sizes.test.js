// The built program publishes declared sizes, with no driver and no CSINode.
import assert from 'node:assert/strict';
import { GI } from '../support/driver.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

scenario(
  'declared sizes are published by one of two replicas, with an owner, metrics and an Event',
  async (world) => {
    const provisioner = `example.com/${world.id}`;
    const annotations = { 'csi-capacity/size': '20Gi', 'csi-capacity/size-per': world.key('node') };
    await world.addClass('fast', { provisioner, metadata: { name: world.name('fast'), annotations } });
    for (const node of ['a', 'b']) await world.addNode(node, { node }, null);
    const [owner] = await world.addChain('pod', 'StatefulSet');
    const addVolume = (name) =>
      world.addVolume(
        name,
        { node: 'a' },
        { size: '6Gi', storageClassName: world.name('fast'), csi: undefined, hostPath: { path: '/data' } },
      );
    const start = () =>
      world.launch(
        [
          ...[
            '--capacity-controller-deployment-mode=central',
            `--provisioner=${provisioner}`,
            '--leader-election',
          ],
          ...[`--kubeconfig=${world.kubeconfig}`, '--http-endpoint=127.0.0.1:0', '--metrics-per-segment'],
        ],
        { env: { POD_NAME: 'pod' } },
      );
    await addVolume('first');
    const leader = start();
    await world.expectFast({ a: '14Gi', b: '20Gi' });
    await world.expectOwner('fast/a', owner);

    const metrics = await leader.metrics();
    const ofClass = `storage_class="${world.name('fast')}"`;
    assert.deepEqual(
      [
        `size_bytes{${ofClass}}`,
        `used_bytes{${ofClass}}`,
        `segment_used_bytes{${ofClass},segment="${world.key('node')}=a"}`,
      ].map((series) => metrics[`csi_capacity_${series}`] / Number(GI)),
      [40, 6, 6],
    );

    const standby = start();
    await eventually(async () => (await standby.fetch('/readyz')).ok);
    assert.equal(await leader.stop(), 0);
    await addVolume('second');
    await world.client.patch('StorageClass', world.name('fast'), {
      metadata: { annotations: { 'csi-capacity/size': '1TB' } },
    });
    await world.expectFast({ a: '8Gi', b: '20Gi' });
    await eventually(async () => {
      const { items } = await world.client.request('GET', '/api/v1/namespaces/default/events');
      assert.match(
        items.find(({ involvedObject }) => involvedObject.name === world.name('fast')).message,
        /"1TB"/,
      );
    });
  },
);
