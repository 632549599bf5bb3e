// What the parts of the controller share for the length of one mandate.
import type { Backoff } from '../basics/backoff.ts';
import type { Clock } from '../basics/clock.ts';
import type { Rate } from '../queue/throttle.ts';
import type { QueueObserver } from '../queue/work-queue.ts';
import type { Log } from '../telemetry/log.ts';
import type { Write } from './diff.ts';

export interface ControllerSettings {
  threads: number;
  pollIntervalMs: number;
  /** Undefined keeps the last value for ever. */
  maxAgeMs: number | undefined;
  skipEmpty: boolean;
  retry: Backoff;
  writeRate: Rate;
}

export type WriteResult = 'success' | 'conflict' | 'error';

export interface ControllerObserver {
  askQueue: QueueObserver;
  askRetried(): void;
  wrote(verb: Write['verb'], result: WriteResult, sinceTriggerMs: number): void;
}

export interface Context {
  settings: ControllerSettings;
  /** Its timers end with the mandate. */
  clock: Clock;
  signal: AbortSignal;
  log: Log;
  observer: ControllerObserver;
}
