import assert from 'node:assert/strict';
import fc from 'fast-check';
import { withoutParameters } from '../../../src/capacity/view/classes.ts';
import { objectName } from '../../../src/capacity/view/identity.ts';
import { managerName } from '../../../src/storage/labels.ts';
import { isLabel, isObjectName } from '../../../src/kube/names.ts';
import { segmentOf } from '../../../src/topology/segment.ts';

const identity = { driverName: 'csi.example.com', manager: 'external-provisioner' };
const nameOf = (name, labels, attempt = 0) =>
  objectName(identity, { storageClass: { name }, segment: segmentOf(labels) }, attempt);

describe('the managed-by label', () => {
  const CASES = [
    [undefined, 'external-provisioner'],
    ['n'.repeat(42), `external-provisioner-${'n'.repeat(42)}`],
    ['n'.repeat(43), `external-p-53f40b57-${'n'.repeat(43)}`],
    [
      'ip-10-120-131-142.eu-central-1.compute.internal',
      'extern-53f40b57-ip-10-120-131-142.eu-central-1.compute.internal',
    ],
    ['n'.repeat(52), `e-53f40b57-${'n'.repeat(52)}`],
    ['n'.repeat(53), 'external-provisioner-698d23b8'],
  ];
  for (const [node, label] of CASES) {
    it(`for a node name of ${node?.length ?? 'no'} characters is ${label}`, () => {
      assert.equal(managerName(node), label);
      assert.ok(isLabel('key', label));
    });
  }
});

describe("an object's name", () => {
  it('never changes between releases, since two versions must derive the same one', () => {
    assert.equal(nameOf('fast.ssd', { zone: 'EU_1', rack: 'r7' }), 'csisc-fast-ssd-r7-eu-1-ec13b67c97');
    assert.equal(nameOf('fast.ssd', { zone: 'EU_1', rack: 'r7' }, 1), 'csisc-fast-ssd-r7-eu-1-68cb96e550');
  });

  it('is valid, and differs for pairs that read alike', () => {
    const text = fc.stringMatching(/^[A-Za-z0-9._-]{0,200}$/, { size: 'max' });
    const property = fc.property(text, text, (name, value) => {
      assert.ok(isObjectName(nameOf(name, { a: value })));
      assert.notEqual(nameOf(name, { a: value }), nameOf(name, { b: value }));
    });
    fc.assert(property, { seed: 1 });
  });
});

describe("a driver's error", () => {
  it('loses a value of the largest size that the API allows', () => {
    const bundle = 'x'.repeat(250_000);
    assert.equal(withoutParameters(`bad ${bundle}`, { parameters: { bundle } }), 'bad [parameter]');
  });

  it('loses parameter values, and short ones only as whole words', () => {
    const parameters = { replicas: '3', url: 'http://a.b/?c', empty: '' };
    assert.equal(
      withoutParameters('3 of 300 at http://a.b/?c', { parameters }),
      '[parameter] of 300 at [parameter]',
    );
  });
});
