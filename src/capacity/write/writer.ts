// The write queue. It holds the keys of pairs and not finished writes, so each write has the newest number at the
// moment when it is sent.
import { isDeepStrictEqual } from 'node:util';
import { type Backoff, backoffDelay } from '../../basics/backoff.ts';
import { messageOf } from '../../basics/errors.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import { hasStatus, isOutage, retryAfterMs } from '../../kube/client/errors.ts';
import { controllerOf } from '../../kube/resources.ts';
import { Throttle } from '../../queue/throttle.ts';
import { WorkQueue } from '../../queue/work-queue.ts';
import type { Context } from '../context.ts';
import {
  type Cause,
  CLEANUP_LEVELS,
  moreUrgentToWrite,
  WRITE_LEVELS,
  type WriteJob,
  writeLevel,
} from '../priorities.ts';
import { sameAmounts } from '../view/object.ts';
import { splitPairKey } from '../view/pairs.ts';
import type { ObjectChange } from '../view/published.ts';
import type { Write } from './diff.ts';
import type { Requests } from './requests.ts';
import { Retries } from './retries.ts';

export interface Planner {
  /** Returns the next write that the pair needs, according to the watches. */
  plan(key: string): Write | undefined;
  /** Whether a consistent read confirms that the pair has an obsolete or duplicate object. */
  confirmCleanup(key: string): Promise<boolean>;
  /** Brings the watches up to date, after such a read has shown that they are behind. */
  relist(): void;
}

interface WriteInFlight {
  write: Write;
  /** The most urgent cause since this write was queued. If another write has to follow, it gets this cause. */
  cause: Cause;
}

const CONCURRENCY = 16;
const OUTAGE_PAUSE: Backoff = { startMs: 250, maxMs: 5000 };
// A single conflict is only a race with another writer, and the watch is about to report its result.
const CONFLICTS_BEFORE_WARNING = 3;

export class Writer {
  readonly queue: WorkQueue<WriteJob>;
  readonly retries: Retries;
  private readonly throttle: Throttle;
  private readonly inFlight = new Map<string, WriteInFlight>();
  private readonly logFailing: (fields: Fields) => void;
  private outages = 0;

  constructor(
    private readonly planner: Planner,
    private readonly requests: Requests,
    private readonly context: Context,
  ) {
    const { settings, clock, signal, log } = context;
    this.throttle = new Throttle(settings.writeRate, clock);
    this.retries = new Retries(settings.retry, clock);
    this.logFailing = summarised(log.warn, 'a write failed and will be retried', clock);
    this.queue = new WorkQueue<WriteJob>({
      levels: WRITE_LEVELS,
      slow: { levels: CLEANUP_LEVELS, concurrency: CONCURRENCY / 2, takesTurns: true },
      concurrency: CONCURRENCY,
      clock,
      signal,
      admit: () => this.throttle.take(),
      work: (job) => this.write(job),
    });
  }

  /** Queues the pair if it needs a write. */
  sync(key: string, cause: Cause, since = this.context.clock.now()): void {
    const flight = this.inFlight.get(key);
    if (flight) flight.cause = moreUrgentToWrite(flight.cause, cause);
    const write = this.planner.plan(key);
    if (!write) {
      if (!flight) this.retries.forget(key);
    } else if (!this.mustWait(key, write)) {
      this.queue.add({ key, cause, since, level: writeLevel(cause, write.purpose) });
    }
  }

  /** Whether the change is our own write, which the watch has reported before the reply arrived. */
  isEcho({ key, before, after }: ObjectChange): boolean {
    const write = this.inFlight.get(key)?.write;
    if (!write) return false;
    if (write.verb === 'delete') return !after && before?.uid === write.object.uid;
    const base = write.verb === 'update' ? write.object : write;
    const amounts = write.verb === 'update' ? (write.value?.amounts ?? write.object) : write.value.amounts;
    return (
      after !== undefined &&
      sameAmounts(after, amounts) &&
      controllerOf(after.owners)?.uid === controllerOf(write.owners ?? base.owners)?.uid
    );
  }

  private mustWait(key: string, write: Write): boolean {
    return removes(write) && this.retries.isWaiting(key);
  }

  private async write({ key, cause, since }: WriteJob): Promise<void> {
    const write = this.planner.plan(key);
    if (!write) this.retries.forget(key);
    if (!write || this.mustWait(key, write)) return;
    const flight = { write, cause };
    this.inFlight.set(key, flight);
    try {
      if (write.purpose !== 'cleanup' || (await this.isStillDue(key, write)))
        await this.send(key, write, since);
    } catch (error) {
      if (!this.context.signal.aborted) this.fail(key, flight, error);
      return;
    } finally {
      this.inFlight.delete(key);
    }
    this.outages = 0;
    this.retries.forget(key);
    // The value may have changed in the meantime, and duplicates are deleted one at a time.
    this.sync(key, flight.cause);
  }

  /**
   * Confirms a cleanup by reading from the API server. Returns false if the watches changed the plan during the reads.
   */
  private async isStillDue(key: string, cleanup: Write): Promise<boolean> {
    const isConfirmed = await this.planner.confirmCleanup(key);
    if (!isDeepStrictEqual(this.planner.plan(key), cleanup)) return false;
    if (isConfirmed) return true;
    this.planner.relist();
    throw new Error(
      'the object is not deleted, because the watches show it as obsolete but a direct read does not',
    );
  }

  private async send(key: string, write: Write, since: number): Promise<void> {
    const { clock, log, observer } = this.context;
    const outcome = await this.requests.send(write, this.throttle);
    observer.wrote(write.verb, outcome === 'written' ? 'success' : 'conflict', clock.now() - since);
    log.verbose(2)?.(outcome, {
      verb: write.verb,
      ...splitPairKey(key),
      ...('value' in write && write.value?.amounts),
    });
  }

  private fail(key: string, { write, cause }: WriteInFlight, error: unknown): void {
    const { clock, observer } = this.context;
    const { verb } = write;
    const isConflict = hasStatus(error, 409) || (verb === 'update' && hasStatus(error, 404));
    observer.wrote(verb, isConflict ? 'conflict' : 'error', 0);

    if (isOutage(error)) {
      if (!this.throttle.isPaused) this.throttle.pause(backoffDelay(OUTAGE_PAUSE, ++this.outages, clock));
      this.throttle.pause(retryAfterMs(error));
    }
    const failures = this.retries.schedule(key, error, () => this.sync(key, cause));
    if (failures === (isConflict ? CONFLICTS_BEFORE_WARNING : 1))
      this.logFailing({ verb, ...splitPairKey(key), cause: messageOf(error) });
  }
}

/** For kube-scheduler, setting an obsolete object to zero has the same effect as deleting it. */
function removes({ verb, purpose }: Write): boolean {
  return verb === 'delete' || purpose === 'cleanup';
}
