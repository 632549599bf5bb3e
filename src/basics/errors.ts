// Classifies errors, and turns them into text.

/** An error that no retry can cure, so it ends the process. Its message names the cause and the remedy. */
export class FatalError extends Error {}

const BUG_TYPES = [TypeError, RangeError, ReferenceError, URIError];
// Node.js uses the same types for bad input, such as an invalid URL, and tells the cases apart by their code.
const BUG_CODES: unknown[] = [undefined, 'ERR_INVALID_ARG_TYPE', 'ERR_OUT_OF_RANGE'];

/** Returns the text for a log or a terminal. For a bug, it includes the stack on the same line. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // Node.js reports a failure on every address of a host as one error without a message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  const isBug = BUG_TYPES.some((type) => error instanceof type) && BUG_CODES.includes(codeOf(error));
  if (!isBug) return error.message;
  // API objects are not validated against their schema, so a malformed one looks just like a bug.
  const cause = 'this is a bug, or a reply or a file has a malformed field';
  return `${error.name}: ${error.message}; ${cause}; ${framesOf(error).join(', ')}`;
}

/** Returns frames such as `at valueOf (csi-capacity.cjs:12:34)`. The folder is the same in all, so it is left out. */
function framesOf({ stack = '' }: Error): string[] {
  const frames = stack.match(/(?<=^ +)at .*/gm) ?? [];
  return frames.map((frame) => frame.replace(/(?<=[( ])(file:|[A-Z]:)?[/\\].*[/\\]/, ''));
}

/** Returns the `code` of a system error, such as ENOENT. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}
