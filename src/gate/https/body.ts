// Reads the body of a request, and charges the budget for what it will take in memory.
import type { IncomingMessage } from 'node:http';
import type { Clock } from '../../basics/clock.ts';
import type { Budget, Share } from './budget.ts';

export interface BodyRefusal {
  status: number;
  body: string;
}

// A chunk of one byte and a JSON value of two take far more memory than their text.
const OVERHEAD = { chunk: 256, value: 32 };
// A pod's managedFields are about 15 levels deep, and a call to `preempt` of the largest size has about 200,000 values.
const MOST = { levels: 100, values: 300_000 };

const BUSY = { status: 429, body: 'The gate has no memory to spare for this request. Try again.' };
const BROKEN = { status: 400, body: 'The request broke off.' };
const TOO_MANY_VALUES = { status: 413, body: `The request has more than ${MOST.values} JSON values.` };
const TOO_DEEP = {
  status: 400,
  body: `The request is not an AdmissionReview or a call to the extender: it is nested more than ${MOST.levels} levels deep.`,
};

/** After a refusal, the rest of the body stays unread. */
export function readBody(
  request: IncomingMessage,
  mostMebibytes: number,
  { budget, share, clock }: { budget: Budget; share: Share; clock: Clock },
): Promise<string | BodyRefusal> {
  const tooLarge = { status: 413, body: `The request is larger than ${mostMebibytes} MiB.` };
  let bytesLeft = mostMebibytes * 2 ** 20;
  if (Number(request.headers['content-length']) > bytesLeft) return Promise.resolve(tooLarge);

  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    const finish = (result: string | BodyRefusal): void => {
      request.off('data', onData).off('end', onEnd).off('close', onClose).pause();
      chunks.length = 0;
      share.waiting = undefined;
      resolve(result);
    };
    const onData = (chunk: Buffer): void => {
      bytesLeft -= chunk.length;
      if (bytesLeft < 0) finish(tooLarge);
      else if (budget.take(share, chunk.length + OVERHEAD.chunk)) chunks.push(chunk);
    };
    const onEnd = (): void => {
      const body = Buffer.concat(chunks);
      const { levels, values } = shapeOf(body);
      if (levels > MOST.levels) finish(TOO_DEEP);
      else if (values > MOST.values) finish(TOO_MANY_VALUES);
      else if (budget.take(share, values * OVERHEAD.value)) finish(body.toString());
    };
    const onClose = (): void => finish(BROKEN);
    share.waiting = { since: clock.now(), cutOff: () => finish(BUSY) };
    request.on('data', onData).on('end', onEnd).on('close', onClose);
  });
}

const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, OPEN_OBJECT, CLOSE_LIST, CLOSE_OBJECT] = Buffer.from('"\\,[{]}');

/** Measures JSON without parsing it, because JSON.parse takes no limits. */
function shapeOf(json: Buffer): { levels: number; values: number } {
  let [levels, values, level, isInString] = [0, 0, 0, false];
  for (let index = 0; index < json.length; index++) {
    const byte = json[index];
    if (byte === QUOTE) isInString = !isInString;
    else if (isInString) index += byte === BACKSLASH ? 1 : 0;
    else if (byte === COMMA) values++;
    else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) level--;
    else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      values++;
      levels = Math.max(levels, ++level);
    }
  }
  return { levels, values };
}
