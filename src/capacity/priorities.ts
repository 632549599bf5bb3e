// Decides which work goes first. Every job carries its cause, and only this file turns a cause into a queue level.
import type { Job } from '../queue/lanes.ts';

/** Each list of levels runs from the most urgent to the least urgent. */
export const ASK_LEVELS = ['event', 'node', 'repair', 'bulk', 'poll'] as const;
export const HANGING_LEVELS = ['hanging-event', 'hanging'] as const;
export const WRITE_LEVELS = ['event', 'node', 'repair', 'missing', 'bulk', 'owner'] as const;
/** A cleanup waits for the reads that confirm it, so cleanups may occupy only some of the write queue's workers. */
export const CLEANUP_LEVELS = ['cleanup'] as const;

type AskLevel = (typeof ASK_LEVELS)[number] | (typeof HANGING_LEVELS)[number];
type WriteLevel = (typeof WRITE_LEVELS)[number] | (typeof CLEANUP_LEVELS)[number];

// prettier-ignore
const LEVELS = {
  /** A PV, PVC, snapshot or reservation has changed in a known segment. */
  event:   { ask: 'event',  write: 'event' },
  /** A segment is new. Nodes often join by the hundred, so they have a level of their own. */
  node:    { ask: 'node',   write: 'node' },
  /** Someone else has changed or deleted an object. */
  repair:  { ask: 'repair', write: 'repair' },
  /** A call is retried for the first time, or one pair has failed for longer than --capacity-max-age. */
  failure: { ask: 'repair', write: 'repair' },
  /** A healthy pair is asked for, to find out whether one pair or the whole driver is failing. */
  witness: { ask: 'event',  write: 'bulk' },
  /** This process has become the writer. */
  start:   { ask: 'bulk',   write: 'bulk' },
  /** The driver has gone, or has returned. */
  driver:  { ask: 'bulk',   write: 'bulk' },
  /** A StorageClass was created, deleted or changed. */
  class:   { ask: 'bulk',   write: 'bulk' },
  /** The owner of the objects has changed. */
  owner:   { ask: 'bulk',   write: 'bulk' },
  /** A change could concern many segments. */
  sweep:   { ask: 'bulk',   write: 'bulk' },
  /** The poll interval has passed. Every retry after the first also has this cause. */
  poll:    { ask: 'poll',   write: 'bulk' },
} as const satisfies Record<string, { ask: AskLevel; write: (typeof WRITE_LEVELS)[number] }>;

export type Cause = keyof typeof LEVELS;
export type AskJob = Job<AskLevel> & { cause: Cause };
export type WriteJob = Job<WriteLevel> & { cause: Cause };

/** Why a write is needed. */
export type Purpose = 'missing' | 'value' | 'owner' | 'cleanup';

/** A pair whose calls hang or break the connection waits behind all other pairs, whatever the cause. */
export function askLevel(cause: Cause, isDisruptive: boolean): AskLevel {
  const level = LEVELS[cause].ask;
  if (!isDisruptive) return level;
  return cause === 'event' || cause === 'repair' ? 'hanging-event' : 'hanging';
}

/**
 * In bulk work, missing objects are created before outdated ones are updated. Writes that cannot change a decision of
 * kube-scheduler go last.
 */
export function writeLevel(cause: Cause, purpose: Purpose): WriteLevel {
  if (purpose === 'owner' || purpose === 'cleanup') return purpose;
  const level = LEVELS[cause].write;
  return level === 'bulk' && purpose === 'missing' ? 'missing' : level;
}

export function moreUrgentToWrite(a: Cause, b: Cause): Cause {
  return WRITE_LEVELS.indexOf(LEVELS[b].write) < WRITE_LEVELS.indexOf(LEVELS[a].write) ? b : a;
}
