// The settings and services that all stages of the controller share while this process is the leader.
import type { Backoff } from '../basics/backoff.ts';
import type { Clock } from '../basics/clock.ts';
import type { Rate } from '../queue/throttle.ts';
import type { QueueObserver } from '../queue/work-queue.ts';
import type { Log } from '../basics/log.ts';

export interface ControllerSettings {
  threads: number;
  /** If it is set, a call that has taken this long no longer counts against `threads`. */
  overtakeAfterMs?: number;
  timeoutMs: number;
  pollIntervalMs: number;
  /** How long the driver's number may take to show a change. */
  driverLagMs: number;
  /** How long calls may fail before zero is published. If it is undefined, the last value stays for ever. */
  maxAgeMs: number | undefined;
  skipEmpty: boolean;
  retry: Backoff;
  writeRate: Rate;
}

export type WriteResult = 'success' | 'conflict' | 'error';

export interface ControllerObserver {
  askQueue: QueueObserver;
  askRetried(): void;
  wrote(verb: 'create' | 'update' | 'delete', result: WriteResult, sinceTriggerMs: number): void;
}

export interface Context {
  settings: ControllerSettings;
  /** This clock's timers are cancelled when the leadership ends. */
  clock: Clock;
  signal: AbortSignal;
  log: Log;
  observer: ControllerObserver;
}
