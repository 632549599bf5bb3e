// What all errors have in common.

/** Something that no retry can cure. The message names the cause and the remedy, and ends the process. */
export class FatalError extends Error {}

export function messageOf(error: unknown): string {
  // Node.js reports a failure on every address of a host as one error without a message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as ENOENT. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}
