// Which work goes first. A job carries its cause, and only this file turns that into a level.
import type { Job } from '../queue/lanes.ts';

/** From the most urgent to the least. */
export const ASK_LEVELS = ['event', 'node', 'repair', 'bulk', 'poll'] as const;
export const HANGING_LEVELS = ['hanging-event', 'hanging'] as const;
export const WRITE_LEVELS = ['event', 'node', 'repair', 'missing', 'bulk', 'owner'] as const;
/** These wait for the reads that confirm them, so they may take only some of the writers. */
export const CLEANUP_LEVELS = ['cleanup'] as const;

type AskLevel = (typeof ASK_LEVELS)[number] | (typeof HANGING_LEVELS)[number];
type WriteLevel = (typeof WRITE_LEVELS)[number] | (typeof CLEANUP_LEVELS)[number];

// prettier-ignore
const LEVELS = {
  /** A volume, claim, snapshot or reservation in a known place. */
  event:   { ask: 'event',  write: 'event' },
  /** A new segment. Nodes often join by the hundred, so they have a lane of their own. */
  node:    { ask: 'node',   write: 'node' },
  /** Someone else has changed or deleted an object. */
  repair:  { ask: 'repair', write: 'repair' },
  /** The first retry of a call, or the end of one pair's --capacity-max-age. */
  failure: { ask: 'repair', write: 'repair' },
  /** The call that tells a failing pair from a failing driver. */
  witness: { ask: 'event',  write: 'bulk' },
  /** This process has become the writer. */
  start:   { ask: 'bulk',   write: 'bulk' },
  /** The driver has gone, or has returned. */
  driver:  { ask: 'bulk',   write: 'bulk' },
  /** A class has come, gone or changed. */
  class:   { ask: 'bulk',   write: 'bulk' },
  owner:   { ask: 'bulk',   write: 'bulk' },
  /** An event that could concern many segments. */
  sweep:   { ask: 'bulk',   write: 'bulk' },
  /** Also each retry after the first. */
  poll:    { ask: 'poll',   write: 'bulk' },
} as const satisfies Record<string, { ask: AskLevel; write: (typeof WRITE_LEVELS)[number] }>;

export type Cause = keyof typeof LEVELS;
export type AskJob = Job<AskLevel> & { cause: Cause };
export type WriteJob = Job<WriteLevel> & { cause: Cause };

/** What a write is for. */
export type Purpose = 'missing' | 'value' | 'owner' | 'cleanup';

/** A pair whose calls hang or break the connection goes behind all others, whatever the cause. */
export function askLevel(cause: Cause, isDisruptive: boolean): AskLevel {
  const level = LEVELS[cause].ask;
  if (!isDisruptive) return level;
  return cause === 'event' || cause === 'repair' ? 'hanging-event' : 'hanging';
}

/** In bulk, a missing object goes before an outdated one. What changes no decision of the scheduler goes last. */
export function writeLevel(cause: Cause, purpose: Purpose): WriteLevel {
  if (purpose === 'owner' || purpose === 'cleanup') return purpose;
  const level = LEVELS[cause].write;
  return level === 'bulk' && purpose === 'missing' ? 'missing' : level;
}

export function moreUrgentToWrite(a: Cause, b: Cause): Cause {
  return WRITE_LEVELS.indexOf(LEVELS[b].write) < WRITE_LEVELS.indexOf(LEVELS[a].write) ? b : a;
}
