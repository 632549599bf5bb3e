// The ways in which a request to the API server fails.
import { type Backoff, backoffDelay } from '../../basics/backoff.ts';
import type { Clock } from '../../basics/clock.ts';

export const MAX_OBJECT_BYTES = 16 * 1024 * 1024;
const LONGEST_RETRY_AFTER_MS = 300_000;

/** The server answered with a status other than success. */
export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}

/** No complete answer came. The request may or may not have taken effect. */
export class ApiUnreachable extends Error {}

/** A watch was ended although nothing is wrong: its connection is being closed, or a proxy found it idle. */
export class WatchDisplaced extends ApiUnreachable {
  constructor() {
    super('the watch was displaced');
  }
}

/** Its message never quotes the reply, which may hold the parameters of a StorageClass. */
export class MalformedReply extends Error {}

export class ReplyTooLarge extends Error {
  constructor() {
    super(`the API server sent an object over the limit of ${MAX_OBJECT_BYTES / 2 ** 20} MiB`);
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** Whether the server has not yet reached the resource version that a request named. */
export function isVersionAhead(error: unknown): boolean {
  return hasStatus(error, 504) && /too large resource version/i.test(error.message);
}

/** Returns the delay that the server has asked for with Retry-After, up to five minutes. */
export function retryAfterMs(error: unknown): number {
  const askedMs = error instanceof ApiError ? error.retryAfterMs : 0;
  return askedMs > 0 ? Math.min(askedMs, LONGEST_RETRY_AFTER_MS) : 0;
}

/** Returns the back-off after this many failures in a row, but never less than `retryAfterMs`. */
export function retryDelay(error: unknown, backoff: Backoff, failures: number, clock: Clock): number {
  return Math.max(retryAfterMs(error), backoffDelay(backoff, failures, clock));
}

/** Whether the server as a whole is in trouble, rather than one request. */
export function isOutage(error: unknown): boolean {
  return error instanceof ApiUnreachable || hasStatus(error, 429, 502, 503, 504) || retryAfterMs(error) > 0;
}

export function unlessNotFound<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error: unknown) => {
    if (hasStatus(error, 404)) return undefined;
    throw error;
  });
}
