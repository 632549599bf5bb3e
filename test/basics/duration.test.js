import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseDuration } from '../../src/basics/duration.ts';

describe('a duration', () => {
  const SPELLINGS = {
    0: 0,
    '90s': 90_000,
    '1m30s': 90_000,
    '1.5h': 5_400_000,
    '200ms': 200,
    '8760h': 31_536_000_000,
    '.5s': 500,
    '+1s': 1000,
    '-1s': -1000,
    '2000µs': 2,
  };
  for (const [text, ms] of Object.entries(SPELLINGS))
    it(`${text} is ${ms} ms`, () => assert.equal(parseDuration(text), ms));

  it('is refused where Go refuses it', () => {
    for (const text of ['', '-', '60', 's', '.s', '1d', '1 s', '1S', '1m30', '1s-1s', '1e3s', '9999999h'])
      assert.equal(parseDuration(text), undefined, text);
  });

  it('is the sum of its parts, and is refused with anything between them', () => {
    const part = fc.tuple(
      fc.nat(9999),
      fc.constantFrom(['h', 3_600_000], ['m', 60_000], ['s', 1000], ['ms', 1]),
    );
    const property = fc.property(
      fc.array(part, { minLength: 2 }),
      fc.constantFrom(' ', ',', '-', 'x'),
      (parts, junk) => {
        const texts = parts.map(([amount, [unit]]) => amount + unit);
        assert.equal(
          parseDuration(texts.join('')),
          parts.reduce((sum, [amount, [, ms]]) => sum + amount * ms, 0),
        );
        assert.equal(parseDuration(texts.join(junk)), undefined);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
