// What every command needs to know about the way in which it was started.
import { FatalError } from '../basics/errors.ts';

export type Environment = Record<string, string | undefined>;

/** A flag, an argument or an environment variable is wrong. */
export class BadUsage extends FatalError {}
