// The ask queue. It calls GetCapacity for each queued pair, stores the reading, and retries the calls that fail.
import { backoffDelay } from '../../basics/backoff.ts';
import { Emitter } from '../../basics/emitter.ts';
import { messageOf } from '../../basics/errors.ts';
import { type Fields, summarised } from '../../basics/log.ts';
import { type Amounts, CallFailed, type DriverPresence } from '../../csi/types.ts';
import { WorkQueue } from '../../queue/work-queue.ts';
import type { Context } from '../context.ts';
import type { Health, PairState, PairStates } from '../pair-state.ts';
import { ASK_LEVELS, type AskJob, askLevel, type Cause, HANGING_LEVELS } from '../priorities.ts';
import { withoutParameters } from '../view/classes.ts';
import { sameAmounts } from '../view/object.ts';
import { type Pair, splitPairKey } from '../view/pairs.ts';
import { inOrderAfterLoss, Suspects } from './suspects.ts';

export interface ReadingSource extends DriverPresence {
  /** Resolves with undefined if there is no number yet. Such a source says by itself when to ask again. */
  read(pair: Pair): Promise<Amounts | undefined>;
}

export interface AskResult {
  state: PairState;
  job: AskJob;
  askedAt: number;
  /** The reading before this call. */
  previous: Amounts | undefined;
  outcome: 'changed' | 'same' | 'failed';
}

const ANSWERING: Health = { state: 'answering' };
const LONGEST_TEXT = 1000;

export class Asker {
  /** Lets telemetry know that a pair has started or stopped failing, or now fails with another code. */
  readonly healthChanged = new Emitter<PairState>();
  readonly queue: WorkQueue<AskJob>;
  private readonly suspects: Suspects;
  private readonly logs: Record<'failing' | 'recovered' | 'negative', (fields: Fields) => void>;

  constructor(
    private readonly states: PairStates,
    private readonly source: ReadingSource,
    private readonly context: Context,
    private readonly onAsked: (result: AskResult) => void,
  ) {
    const { settings, clock, signal, log, observer } = context;
    this.queue = new WorkQueue<AskJob>({
      levels: ASK_LEVELS,
      slow: { levels: HANGING_LEVELS, concurrency: Math.ceil(settings.threads / 2) },
      concurrency: settings.threads,
      overtakeAfterMs: settings.overtakeAfterMs,
      clock,
      signal,
      observer: observer.askQueue,
      work: (job) => this.call(job),
      reconsider: ({ key, cause, since }) => this.jobFor(key, cause, since),
    });
    this.suspects = new Suspects(() => clock.now());
    this.logs = {
      failing: summarised(log.warn, 'GetCapacity fails, so the last value stays published', clock),
      recovered: summarised(log.info, 'GetCapacity works again', clock),
      negative: summarised(log.warn, 'the driver reports a negative number, so zero is published', clock),
    };
  }

  /** Queues a call for the pair. Returns whether the driver will be asked. */
  ask(key: string, cause: Cause, since = this.context.clock.now()): boolean {
    const state = this.states.get(key);
    if (!state || state.health.state === 'refused') return false;
    this.queue.add(this.jobFor(key, cause, since));
    return true;
  }

  /**
   * Asks for all pairs after the driver has returned. That includes those it refused, because it may be a new version
   * that implements GetCapacity.
   */
  askAllAfterReconnect(): void {
    const { clock, settings } = this.context;
    for (const state of [...this.states].sort(inOrderAfterLoss)) {
      if (state.health.state === 'refused') state.health = { ...state.health, state: 'failing' };
      const isSuspectedAnew = this.suspects.reassess(state);
      // A pair that is suspected repeatedly waits for a back-off. Its jitter separates the call that breaks the
      // connection from calls that only happened to run at the same time.
      if (state.suspicions < 2) this.ask(state.pair.key, 'driver');
      else if (isSuspectedAnew)
        this.retryIn(backoffDelay(settings.retry, state.suspicions - 1, clock), state, 'driver');
    }
  }

  private jobFor(key: string, cause: Cause, since: number): AskJob {
    return { key, cause, since, level: askLevel(cause, this.states.get(key)?.isDisruptive ?? false) };
  }

  private retryIn(ms: number, state: PairState, cause: Cause): void {
    state.cancelRetry?.();
    state.cancelRetry = this.context.clock.after(ms, () => void this.ask(state.pair.key, cause));
  }

  private async call(job: AskJob): Promise<void> {
    const state = this.states.get(job.key);
    if (!state || state.health.state === 'refused') return;
    const askedAt = this.context.clock.now();
    const isSent = this.source.isConnected;
    const answer = await this.source.read(state.pair).catch(asCallFailed);
    // If the StorageClass was re-created during the call, the answer is for the old parameters and is dropped.
    if (this.states.get(job.key) !== state || this.context.signal.aborted || !answer) return;

    if (!(answer instanceof CallFailed)) this.suspects.answered(state, askedAt);
    else if (isSent) this.suspects.failed(state);

    const { reading: previous, failure } = state;
    state.cancelRetry?.();
    state.cancelRetry = undefined;
    const outcome =
      answer instanceof CallFailed ? this.fail(state, answer, askedAt) : this.succeed(state, answer);
    if (state.failure?.code !== failure?.code) this.healthChanged.emit(state);
    this.onAsked({ state, job, askedAt, previous, outcome });
  }

  private succeed(state: PairState, answer: Amounts): AskResult['outcome'] {
    const { clock, log } = this.context;
    const { key } = state.pair;
    log.verbose(5)?.('GetCapacity answered', { ...splitPairKey(key), ...answer });
    if (state.failure) this.logs.recovered(splitPairKey(key));
    if (isNegative(answer) && !(state.reading && isNegative(state.reading)))
      this.logs.negative({ ...splitPairKey(key), ...answer });

    const isSame = state.reading !== undefined && sameAmounts(state.reading, answer) && !state.isExpired;
    state.health = ANSWERING;
    state.readAt = clock.now();
    state.isExpired = false;
    if (!isSame) state.reading = answer;
    return isSame ? 'same' : 'changed';
  }

  private fail(state: PairState, { code, details }: CallFailed, askedAt: number): 'failed' {
    const { clock, settings, observer } = this.context;
    const { key, storageClass } = state.pair;
    const endedAt = clock.now();
    const text = withoutParameters(details, storageClass).slice(0, LONGEST_TEXT);
    const wasSlow = endedAt - askedAt >= settings.timeoutMs / 2;
    const { since = endedAt, count = 0 } = state.failure ?? {};
    const kind = code === 'Unimplemented' ? 'refused' : wasSlow ? 'hanging' : 'failing';
    const failure = (state.health = { state: kind, code, text, since, count: count + 1 });
    if (failure.count === 1) this.logs.failing({ ...splitPairKey(key), code, cause: text });
    if (failure.state === 'refused') return 'failed';

    const cause = failure.count === 1 ? 'failure' : 'poll';
    this.retryIn(backoffDelay(settings.retry, failure.count, clock), state, cause);
    observer.askRetried();
    return 'failed';
  }
}

function isNegative({ capacity, maximumVolumeSize = 0n }: Amounts): boolean {
  return capacity < 0n || maximumVolumeSize < 0n;
}

function asCallFailed(error: unknown): CallFailed {
  return error instanceof CallFailed ? error : new CallFailed('Unknown', messageOf(error));
}
