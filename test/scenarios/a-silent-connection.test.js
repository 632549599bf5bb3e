// It takes half a minute of waiting, so it has a file of its own, which is the first to start.
import { GI } from '../support/driver.js';
import { scenario } from '../support/scenario.js';

describe('connections that go silent without closing', () => {
  scenario('are replaced, the idle ones too', async (world) => {
    const sidecar = await world.publish(['a', 'b']);
    await world.watching('nodes', 'csinodes', 'storageclasses', 'csistoragecapacities');
    world.front.silence();
    world.driver.answer = () => GI;
    await world.remove('Node', 'b');
    await world.addNode('c');
    await world.expectFast({ a: '10Gi', c: '1Gi' });
    await sidecar.logged(/was silent for/);
  });
});
