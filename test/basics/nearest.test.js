import assert from 'node:assert/strict';
import { nearest } from '../../src/basics/nearest.ts';

describe('nearest', () => {
  const words = ['fast', 'fast-ssd', 'standard', 'topolvm-controller', 'a'];
  for (const [slip, word, meant] of [
    ['a dropped letter', 'standrd', 'standard'],
    ['an added letter', 'fasst', 'fast'],
    ['a wrong letter', 'fest', 'fast'],
    ['swapped letters', 'fsat', 'fast'],
    ['two slips in a longer word', 'stnadart', 'standard'],
    ['another case', 'FAST-SSD', 'fast-ssd'],
    ['a part of a name', 'controller', 'topolvm-controller'],
    ['an unrelated word', 'slow', undefined],
    ['an unrelated letter', 'b', undefined],
    ['no word', '', undefined],
  ]) {
    it(`answers ${slip} with ${meant}`, () => assert.equal(nearest(word, words), meant));
  }

  it('prefers the fewest slips, and then the first candidate', () => {
    assert.equal(nearest('node-123', ['node-456', 'node-133', 'node-124']), 'node-133');
    assert.equal(nearest('node-123', new Set(['node-100', 'node-12'])), 'node-12');
  });
});
