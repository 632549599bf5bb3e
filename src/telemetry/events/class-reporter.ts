// Keeps the Events of one StorageClass up to date with the driver's condition and with its invalid annotations. It
// limits how often it writes.
import { isDeepStrictEqual } from 'node:util';
import { timestamp } from '../../basics/text.ts';
import type { Backoff } from '../../basics/backoff.ts';
import { type Cancel, type Clock, sleep } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import type { DriverClass } from '../../capacity/view/classes.ts';
import { REASONS, RENEWAL_MS } from '../../storage/events.ts';
import { hasStatus, retryDelay } from '../../kube/client/errors.ts';
import { type Rate, Throttle } from '../../queue/throttle.ts';
import { type Condition, describe, type BadCondition } from './condition.ts';
import type { Recorder } from './recorder.ts';

export interface ReporterContext {
  recorder: Recorder;
  clock: Clock;
  conditionOf(className: string): Condition;
  failed(error: unknown): void;
}

/**
 * What the Events currently say about the driver. It starts as unknown, because an earlier leader may have written any.
 */
type OnRecord = 'unknown' | 'well' | { trouble: BadCondition | undefined; at: number; count: number };

// A report waits this long, because segments tend to fail together, and a restarting driver is often back by then.
const GATHER_MS = 1000;
const PACE: Rate = { perSecond: 1 / 3, burst: 5 };
const RETRY: Backoff = { startMs: 1000, maxMs: RENEWAL_MS };
// A restarting API server answers 403 for a moment. After this many in a row, the permission is really missing.
const MOST_REFUSALS = 5;
// The API server drops an Event after an hour. In local mode every copy renews this one, so renewals are rare.
const ANNOTATION_RENEWAL_MS = 20 * 60_000;

export class ClassReporter {
  private readonly throttle: Throttle;
  private onRecord: OnRecord = 'unknown';
  private problemsOnRecord: { message: string; since: Date; at: number; count: number } | undefined;
  private failures = 0;
  private cancelNextUpdate: Cancel | undefined;

  constructor(
    /** It is undefined once the StorageClass has been deleted. */
    public storageClass: DriverClass | undefined,
    private readonly context: ReporterContext,
  ) {
    this.throttle = new Throttle(PACE, context.clock);
  }

  /** Schedules an update of the Events. Calls that come close together share one update. */
  readonly updateSoon = coalesce(async () => {
    const { clock } = this.context;
    await sleep(clock, GATHER_MS);
    await this.throttle.take();
    this.cancelNextUpdate?.();
    const waitMs = this.storageClass && (await this.update(this.storageClass));
    if (waitMs !== undefined) this.cancelNextUpdate = clock.after(waitMs, () => void this.updateSoon());
  });

  /** Updates the Events. It returns the delay after which they must be updated again even if nothing changes. */
  private async update(storageClass: DriverClass): Promise<number | undefined> {
    const { clock } = this.context;
    const condition = this.context.conditionOf(storageClass.name);
    try {
      await this.reportAnnotations(storageClass);
      if (condition.state === 'well') await this.reportWell(storageClass);
      else if (condition.state !== 'unknown') await this.reportTrouble(storageClass, condition);
    } catch (error) {
      this.context.failed(error);
      const delayMs = retryDelay(error, RETRY, ++this.failures, clock);
      if (!hasStatus(error, 403) || this.failures < MOST_REFUSALS) return delayMs;
      if ('since' in condition) return RENEWAL_MS;
      return storageClass.settings.problems.length > 0 ? ANNOTATION_RENEWAL_MS : undefined;
    }
    this.failures = 0;
    if (condition.state === 'unknown' && this.onRecord !== 'well') return 0;
    const renewAt = Math.min(
      typeof this.onRecord === 'string' ? Infinity : this.onRecord.at + RENEWAL_MS,
      this.problemsOnRecord ? this.problemsOnRecord.at + ANNOTATION_RENEWAL_MS : Infinity,
    );
    return renewAt === Infinity ? undefined : renewAt - clock.now();
  }

  private async reportAnnotations(storageClass: DriverClass): Promise<void> {
    const { recorder, clock } = this.context;
    const { problems } = storageClass.settings;
    const message = `Ignored: ${problems.join('. ')}`;
    if (this.problemsOnRecord?.message !== message) this.problemsOnRecord = undefined;
    const [last, at] = [this.problemsOnRecord, clock.now()];
    if (problems.length === 0 || (last && at < last.at + ANNOTATION_RENEWAL_MS)) return;
    const report = { message, since: last?.since ?? new Date(), count: (last?.count ?? 0) + 1 };
    await recorder.record(storageClass, { ...report, reason: REASONS.badAnnotation });
    this.problemsOnRecord = { ...report, at };
  }

  private async reportTrouble(storageClass: DriverClass, trouble: BadCondition): Promise<void> {
    const { recorder, clock } = this.context;
    const at = clock.now();
    const last = typeof this.onRecord === 'string' ? undefined : this.onRecord;
    if (last && isDeepStrictEqual(last.trouble, trouble) && at < last.at + RENEWAL_MS) return;
    const count = (last?.count ?? 0) + 1;
    const since = new Date(Date.now() - (at - trouble.since));
    const message = describe(trouble, timestamp(since));
    // This is noted before the write, because a write whose reply is lost may still have taken effect.
    this.onRecord = { trouble: undefined, at, count: count - 1 };
    await recorder.record(storageClass, { reason: REASONS.failing, message, since, count });
    this.onRecord = { trouble, at, count };
  }

  private async reportWell(storageClass: DriverClass): Promise<void> {
    const { recorder } = this.context;
    if (this.onRecord === 'well') return;
    if (this.onRecord !== 'unknown' || (await recorder.findsFailure(storageClass))) {
      // The first write removes the label that shows a failure. If the second one fails, only this note remembers that
      // the recovery is still to be recorded.
      const last = this.onRecord === 'unknown' ? { at: 0, count: 0 } : this.onRecord;
      this.onRecord = { ...last, trouble: undefined };
      await recorder.endFailure(storageClass);
      const report = { reason: REASONS.recovered, message: 'GetCapacity works again for all segments' };
      await recorder.record(storageClass, { ...report, since: new Date(), count: 1 });
    }
    this.onRecord = 'well';
  }
}
