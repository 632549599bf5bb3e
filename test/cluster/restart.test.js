import assert from 'node:assert/strict';
import { directKubeconfig } from '../support/client.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { GI } from '../support/driver.js';
import { inWorld } from '../support/scenario.js';

describe('a real API server that is killed and started again', () => {
  it('causes no wrong write, and no change is missed', async () => {
    const controlPlane = await startControlPlane({ controllers: false });
    try {
      await inWorld(controlPlane.access, async (world) => {
        const kubeconfig = world.writeFile('direct', JSON.stringify(directKubeconfig(controlPlane.access)));
        const sidecar = await world.publish(
          ['a', 'b'],
          [`--kubeconfig=${kubeconfig}`, '--capacity-poll-interval=200ms'],
        );
        const { uid } = (await world.object('fast/a')).metadata;
        await controlPlane.killApiServer();
        world.driver.answer = () => GI;
        await sidecar.logged(/a write failed/);

        await controlPlane.startApiServer();
        await world.remove('Node', 'b');
        await world.addNode('c');
        await world.expectFast({ a: '1Gi', c: '1Gi' });
        assert.equal((await world.object('fast/a')).metadata.uid, uid);
      });
    } finally {
      await controlPlane.stop();
    }
  });
});
