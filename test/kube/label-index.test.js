import assert from 'node:assert/strict';
import { LabelIndex } from '../../src/kube/label-index.ts';

const among = (key, ...values) => ({ key, operator: 'In', values });

describe('the index of labels', () => {
  const [a, b, c] = [{ zone: '1', host: 'a' }, { zone: '1', host: 'b' }, { host: 'c' }].map((labels) => ({
    labels,
  }));

  it('follows the changes before and after a key is first asked for', () => {
    const index = new LabelIndex();
    index.add(a);
    assert.deepEqual(index.matching([among('zone', '1')]), [a]);
    index.add(b);
    index.add(c);
    index.delete(a);
    assert.deepEqual(index.matching([among('zone', '1')]), [b]);
    assert.deepEqual(index.matching([among('host', 'a', 'c', 'c')]), [c]);
  });

  it('applies every requirement, also those that it has no index for', () => {
    const index = new LabelIndex();
    for (const item of [a, b, c]) index.add(item);
    assert.deepEqual(index.matching([among('zone', '1'), among('host', 'b', 'c')]), [b]);
    assert.deepEqual(index.matching([{ key: 'zone', operator: 'DoesNotExist' }]), [c]);
    assert.deepEqual(index.matching([]), [a, b, c]);
  });
});
