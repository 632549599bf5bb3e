import assert from 'node:assert/strict';
import { MINUTE, OrderRig } from './rig.js';

const isEventCreate = ({ verb, resource }) => verb === 'create' && resource === 'events';

describe("the gate's Events", () => {
  it('reach each of 1,200 pods', async () => {
    const rig = new OrderRig({ declared: 'small=10Gi' });
    rig.addPods(1200, ['20Gi']);
    await rig.start();
    rig.stop();
    assert.equal(rig.storage.list('Event').length, 1200);
    assert.equal(rig.network.requests.filter(isEventCreate).length, 1200);
  });

  for (const [fault, attempts] of [
    [500, 3],
    [403, 1],
  ]) {
    it(`are tried ${attempts} times in three minutes while the answer is ${fault}, and come in the end`, async () => {
      const rig = new OrderRig({ declared: 'small=10Gi' });
      rig.addPod('pod', ['20Gi']);
      Object.assign(rig.network, { fault, isAffected: isEventCreate });
      await rig.start(3 * MINUTE);
      assert.equal(rig.network.requests.filter(isEventCreate).length, attempts);
      rig.network.fault = undefined;
      await rig.settle(10 * MINUTE);
      assert.equal(rig.eventsOf('pod').length, 1);
    });
  }
});
