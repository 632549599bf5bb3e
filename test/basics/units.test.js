import assert from 'node:assert/strict';
import fc from 'fast-check';
import { readableBytes, readableRoom } from '../../src/basics/units.ts';

/** In tenths of a byte. */
function valueOf(text) {
  const [, number, prefix = ' '] = /^([\d.]+)(?:(\w)i)?$/.exec(text);
  return BigInt(Math.round(number * 10)) * 1024n ** BigInt(' KMGTPE'.indexOf(prefix));
}

describe('sizes', () => {
  it('round room down and a need up', () => {
    const sizes = [0n, 1023n, 1536n * 2n ** 30n, 2n ** 30n - 1n, 2n ** 63n - 1n];
    assert.deepEqual(
      sizes.map((bytes) => readableBytes(bytes)),
      ['0', '1023', '1.5Ti', '1023.9Mi', '7.9Ei'],
    );
    assert.equal(readableBytes(2n ** 30n + 1n, 'up'), '1.1Gi');
  });

  it('compare in print as they do in bytes', () => {
    // Two sizes close to each other, and often to the border between two units.
    const near = fc.bigInt(-2000n, 2000n);
    const close = fc
      .tuple(fc.bigInt(1n, 6n), fc.constantFrom(1n, 7n), near, near)
      .map(([power, times, ...offsets]) => {
        const unit = 1024n ** power;
        return offsets.map((offset) => times * unit + (offset * unit) / 8192n);
      });
    fc.assert(
      fc.property(
        close,
        ([room, need]) =>
          valueOf(readableRoom(room, need)) >= valueOf(readableBytes(need, 'up')) === room >= need,
      ),
      { numRuns: 5000 },
    );
  });
});
