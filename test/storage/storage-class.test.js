import assert from 'node:assert/strict';
import { isJudgedByGate, storageClassOf } from '../../src/storage/storage-class.ts';

describe('the gate, for a StorageClass without tracking,', () => {
  for (const [title, settings, expected, { hasObjects, volumeBindingMode = 'WaitForFirstConsumer' } = {}] of [
    ['is off by default', {}, false],
    ['is turned on by a size', { size: '20Gi' }, true],
    ['is turned on by a size of zero', { size: '0' }, true],
    ['stays off if it says so', { size: '20Gi', gate: 'off' }, false],
    ['stays off with Immediate binding', { size: '20Gi' }, false, { volumeBindingMode: 'Immediate' }],
    [
      'is not turned on by an invalid size, which would leave every pod without room',
      { size: '20GB' },
      false,
    ],
    ['is not turned off by a size that has become invalid', { size: '20GB' }, true, { hasObjects: true }],
  ]) {
    it(title, () => {
      const annotations = Object.fromEntries(
        Object.entries(settings).map(([name, value]) => [`csi-capacity/${name}`, value]),
      );
      const storageClass = storageClassOf({ metadata: { name: 'fast', annotations }, volumeBindingMode });
      assert.equal(isJudgedByGate(storageClass, false, hasObjects), expected);
    });
  }
});
