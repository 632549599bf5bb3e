import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { messageOf } from '../../src/basics/errors.ts';

function messageFrom(faultyStep) {
  try {
    faultyStep();
  } catch (error) {
    return messageOf(error);
  }
  assert.fail('nothing was thrown');
}

describe('the message of an error', () => {
  for (const [start, faultyStep] of [
    ["TypeError: Cannot read properties of undefined (reading 'name')", () => [][0].name],
    ['RangeError: The number 0.5 cannot be converted', () => BigInt(0.5)],
    ['ReferenceError: missing is not defined', new Function('missing')],
    ['TypeError: The "path" argument must be', () => readFileSync(undefined)],
  ]) {
    it(`has the stack, on the same line, for the bug ${start}`, () => {
      const message = messageFrom(faultyStep);
      assert.ok(message.startsWith(start), message);
      assert.match(message, /^.* at messageFrom \(errors\.test\.js:\d+:\d+\).*$/);
    });
  }

  it('is only the message for a fault outside the program', () => {
    assert.match(
      messageFrom(() => readFileSync('/nonexistent')),
      /^ENOENT: .*'\/nonexistent'$/,
    );
    assert.equal(
      messageFrom(() => new URL('::')),
      'Invalid URL',
    );
    assert.equal(messageOf(new AggregateError([new Error('refused')])), 'refused');
  });
});
