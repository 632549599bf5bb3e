import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

function sized(size) {
  const rig = new GateRig({ a: '10Gi' });
  rig.addClass('fast', { provisioner: 'rancher.io/local-path', annotations: { 'csi-capacity/size': size } });
  return rig;
}

describe('the gate, with a declared size,', () => {
  it('goes on refusing while the size has a mistake', async () => {
    const rig = sized('10GB');
    rig.addPod('db', ['11Gi']);
    assert.match(await rig.schedule('db', 'a'), /refused/);
  });

  it('does not take a publisher that is late for a thin pool', async () => {
    const rig = sized('10Gi');
    rig.addPod('first', ['6Gi']);
    await rig.schedule('first', 'a');
    rig.bind('first-0');
    await rig.clock.advance(30_000);
    assert.equal(await rig.roomOn('a'), 4);
  });
});
