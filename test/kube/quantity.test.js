import assert from 'node:assert/strict';
import fc from 'fast-check';
import { formatQuantity, MAX_INT64, parseQuantity } from '../../src/kube/quantity.ts';

const SEEDED = { seed: 1, numRuns: 500 };

describe('a quantity', () => {
  const SPELLINGS = {
    0: 0n,
    '+1': 1n,
    '-2Ki': -2048n,
    '1.5Gi': 3n * 2n ** 29n,
    '.5Ki': 512n,
    '5.': 5n,
    '1k': 1000n,
    '1E': 10n ** 18n,
    '1E3': 1000n,
    '12e-1': 2n,
    '1500m': 2n,
    '1n': 1n,
    '0.1Ki': 103n,
    '8Ei': MAX_INT64,
    '1e999999999': MAX_INT64,
    '1e-999999999': 1n,
    '0e99': 0n,
  };
  for (const [text, bytes] of Object.entries(SPELLINGS))
    it(`${text} is ${bytes}`, () => assert.equal(parseQuantity(text), bytes));

  it('is refused in other spellings', () => {
    for (const text of [
      '',
      'Gi',
      '.',
      '1K',
      '1gi',
      '1GB',
      '1 Gi',
      '1e',
      '1e1.5',
      '1Ki1',
      '0x10',
      '1,5Gi',
      '1\n',
    ])
      assert.equal(parseQuantity(text), undefined, text);
  });

  it('survives formatting, for every int64', () => {
    const bytes = fc
      .tuple(fc.bigInt(0n, MAX_INT64), fc.bigInt(0n, 62n))
      .map(([value, zeros]) => (value >> zeros) << zeros);
    fc.assert(
      fc.property(bytes, (value) => parseQuantity(formatQuantity(value)) === value),
      SEEDED,
    );
  });

  it('has one value however its decimal point and exponent are placed', () => {
    const property = fc.property(fc.bigInt(0n, MAX_INT64), fc.nat(25), (value, shift) => {
      const digits = String(value).padStart(shift + 1, '0');
      const point = digits.length - shift;
      return (
        parseQuantity(`${digits.slice(0, point)}.${digits.slice(point)}e${shift}`) === value &&
        parseQuantity(`${value}000m`) === value
      );
    });
    fc.assert(property, SEEDED);
  });

  it('is in range or refused, for any text', () => {
    const text = fc.string({ unit: fc.constantFrom(...'0123456789.+-eEKMimk') });
    fc.assert(
      fc.property(text, (given) => (parseQuantity(given) ?? 0n) <= MAX_INT64),
      SEEDED,
    );
  });
});
