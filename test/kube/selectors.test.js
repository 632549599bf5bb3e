import assert from 'node:assert/strict';
import { canMatch, formatTerm, satisfies } from '../../src/kube/selectors.ts';

const requirement = (key, operator, ...values) => ({ key, operator, values });

describe('a requirement', () => {
  const labels = { zone: 'a', disks: '4', empty: '' };
  // Whether it holds, and whether it could for a node with more labels.
  const CASES = [
    [requirement('zone', 'In', 'a', 'b'), true, true],
    [requirement('zone', 'In', 'b'), false, false],
    [requirement('rack', 'In', 'b'), false, true],
    [requirement('empty', 'In', ''), true, true],
    [requirement('zone', 'NotIn', 'a'), false, false],
    [requirement('rack', 'NotIn', 'a'), true, true],
    [requirement('empty', 'Exists'), true, true],
    [requirement('constructor', 'Exists'), false, true],
    [requirement('zone', 'DoesNotExist'), false, false],
    [requirement('disks', 'Gt', '3'), true, true],
    [requirement('disks', 'Lt', '4'), false, false],
    [requirement('zone', 'Gt', '3'), false, false],
  ];
  for (const [given, holds, could] of CASES) {
    it(`${formatTerm([given])} is ${holds}`, () =>
      assert.deepEqual([satisfies(labels, given), canMatch(labels, [[given]])], [holds, could]));
  }
});
