// Elects a leader among the replicas by means of a Lease. Its requests never wait for a rate limit or for a free
// connection.
import { type Cancel, sleep } from '../basics/clock.ts';
import { messageOf } from '../basics/errors.ts';
import { hasStatus, retryDelay } from './client/errors.ts';
import { Lease, type LeaseOptions, successorOf } from './lease.ts';
import type { LeaseObject } from './resources.ts';
import type { RequestLimits } from './client/exchange.ts';
import { Informers } from './informer/informers.ts';
import type { WatchContext, WatchEvent } from './informer/watcher.ts';

export interface ElectionOptions extends LeaseOptions {
  renewDeadlineMs: number;
  retryPeriodMs: number;
}

/** One unbroken period in which this process is the only writer. */
export interface Leadership {
  signal: AbortSignal;
  /** Throws once the leadership has ended, also if the process was paused and no timer has fired yet. */
  guard: () => void;
}

const RELEASE_SILENCE_MS = 600;
const SECOND_TRY_SHARE = 0.3;
/** A wait after a failure takes at most this share of the time that is left until the renew deadline. */
const LONGEST_WAIT_SHARE = 1 / 3;
const SHORTEST_TIMEOUT_MS = 250;
const STUCK_AFTER_MS = 20_000;

export class Election {
  private readonly lease: Lease;
  private leading: { controller: AbortController; until: number; cancelDeadline: Cancel } | undefined;
  private wakeUp = new AbortController();
  private nextTurnAt: number;
  private answeredAt: number;
  private announcedHolder = '';
  private isFit = true;
  private lastWriteMs = 0;

  constructor(
    private readonly options: ElectionOptions,
    private readonly context: WatchContext,
  ) {
    this.lease = new Lease(context.api, options, context.clock);
    this.nextTurnAt = this.answeredAt = context.clock.now();
  }

  /** Whether the election's loop has stopped running. An unreachable API server does not stop it. */
  get isStuck(): boolean {
    return this.context.clock.now() > this.nextTurnAt + this.options.durationMs + STUCK_AFTER_MS;
  }

  /** The time since a turn last succeeded. Every replica takes a turn in each retry period. */
  get unansweredMs(): number {
    return this.context.clock.now() - this.answeredAt;
  }

  /**
   * Says whether this replica can do its work. An unfit leader goes on leading until a fit replica offers to take over.
   */
  setFit(isFit: boolean): void {
    if (isFit === this.isFit) return;
    this.isFit = isFit;
    this.wakeUp.abort();
  }

  /** Calls `lead` each time this process becomes the leader. When the context ends, it releases the Lease. */
  async run(lead: (leadership: Leadership) => void): Promise<void> {
    const { signal, clock, log } = this.context;
    signal.addEventListener('abort', () => {
      this.stepDown('the process is ending');
      this.wakeUp.abort();
    });
    this.watchHolder();

    while (!signal.aborted) {
      this.wakeUp = new AbortController();
      const waitMs = await this.turn(lead);
      this.nextTurnAt = clock.now() + waitMs;
      await sleep(clock, waitMs, this.wakeUp.signal);
    }
    const release = (): Promise<void> => this.lease.release({ silenceMs: RELEASE_SILENCE_MS });
    // There is no time for a back-off, but one more try may spare the others the whole lease duration.
    await release()
      .catch(release)
      .catch((error: unknown) => log.warn('could not release the Lease', { cause: messageOf(error) }));
  }

  // The watch only wakes the loop, which then reads the Lease itself. So a late event decides nothing.
  private watchHolder(): void {
    const { identity } = this.options;
    const apply = (event: WatchEvent<boolean>): void => {
      const isOwnRenewal = event.type === 'changed' && event.item === true && this.leading;
      if (!isOwnRenewal) this.wakeUp.abort();
    };
    const project = (lease: LeaseObject): boolean =>
      lease.spec?.holderIdentity === identity && !successorOf(lease);
    new Informers(this.context).start({ ...this.lease.target, fromCache: true, project }, { apply });
  }

  /** Tries once to take or renew the Lease, and returns how long to wait before the next try. */
  private async turn(lead: (leadership: Leadership) => void): Promise<number> {
    const { retryPeriodMs } = this.options;
    const { clock, log, signal } = this.context;
    const startedAt = clock.now();
    try {
      await this.contend({ silenceMs: this.requestTimeoutMs(), signal }, lead);
      this.answeredAt = clock.now();
      // The renew deadline counts from when the request was sent, so the retry period must too.
      if (this.lease.isOurs) return Math.max(retryPeriodMs / 10, startedAt + retryPeriodMs - clock.now());
      return Math.min(retryPeriodMs, this.lease.msUntilFree);
    } catch (error) {
      if (!signal.aborted) log.warn('a request for the Lease failed', { cause: messageOf(error) });
      return this.waitAfterFailure(error);
    }
  }

  private waitAfterFailure(error: unknown): number {
    const { retryPeriodMs } = this.options;
    const { clock } = this.context;
    const usualMs = this.leading ? retryPeriodMs / 10 : retryPeriodMs;
    const waitMs = retryDelay(error, { startMs: usualMs, maxMs: usualMs }, 1, clock);
    // An API server that is shutting down may ask for a pause that would cost the leadership, although another server
    // may be ready.
    const leftMs = (this.leading?.until ?? Infinity) - clock.now();
    return Math.min(waitMs, Math.max(usualMs, leftMs * LONGEST_WAIT_SHARE));
  }

  // A renewal on a dead connection must time out early enough for a second try, unless the server is too slow for two.
  private requestTimeoutMs(): number {
    if (!this.leading) return this.options.renewDeadlineMs;
    const leftMs = this.leading.until - this.context.clock.now();
    const reserveMs = leftMs * SECOND_TRY_SHARE;
    return Math.max(this.lastWriteMs < reserveMs ? leftMs - reserveMs : leftMs, SHORTEST_TIMEOUT_MS);
  }

  private async contend(limits: RequestLimits, lead: (leadership: Leadership) => void): Promise<void> {
    const { lease } = this;
    if (this.leading && !lease.successor && (await this.tryToHold(limits, lead))) return;
    await lease.read(limits);
    if (!lease.isOurs) this.stepDown('another process holds the Lease');

    const { successor } = lease;
    if (lease.isOurs && successor && !this.isFit) {
      this.stepDown('this replica cannot do its work, and another replica can take over');
      await lease.giveTo(successor, limits);
    } else if (lease.msUntilFree === 0) {
      if (!(await this.tryToHold(limits, lead))) await lease.read(limits);
    } else if (successor === '' && this.isFit) {
      // A conflict needs no retry here, because the change that caused it wakes the loop.
      await lease.offerToSucceed(limits).catch((error: unknown) => {
        if (!hasStatus(error, 409)) throw error;
      });
    }
    this.announceHolder();
  }

  private async tryToHold(limits: RequestLimits, lead: (leadership: Leadership) => void): Promise<boolean> {
    const { clock, log, signal } = this.context;
    // The deadline counts from now, because the other replicas may start counting as soon as the server has the write.
    const sentAt = clock.now();
    const until = sentAt + this.options.renewDeadlineMs;
    const exists = this.lease.exists;
    try {
      await this.lease.hold(limits, this.isFit);
      this.lastWriteMs = clock.now() - sentAt;
    } catch (error) {
      if (hasStatus(error, 409) || (exists && hasStatus(error, 404))) return false;
      throw error;
    }
    this.checkDeadline();
    if (signal.aborted || clock.now() >= until) return true;

    const previous = this.leading;
    previous?.cancelDeadline();
    const controller = previous?.controller ?? new AbortController();
    const cancelDeadline = clock.after(until - clock.now(), () =>
      this.stepDown('the renew deadline has passed'),
    );
    this.leading = { controller, until, cancelDeadline };
    if (!previous) {
      log.info('became the leader', { lease: this.options.name, identity: this.options.identity });
      const guard = (): void => {
        this.checkDeadline();
        controller.signal.throwIfAborted();
      };
      lead({ signal: controller.signal, guard });
    }
    return true;
  }

  private checkDeadline(): void {
    if (this.leading && this.context.clock.now() >= this.leading.until)
      this.stepDown('the renew deadline has passed');
  }

  private stepDown(reason: string): void {
    const { leading } = this;
    if (!leading) return;
    this.leading = undefined;
    leading.cancelDeadline();
    leading.controller.abort(new Error(reason));
    this.context.log.info('no longer the leader', { reason });
  }

  private announceHolder(): void {
    const { holder, isOurs } = this.lease;
    if (holder !== this.announcedHolder && !isOurs) this.context.log.info('standing by', { leader: holder });
    this.announcedHolder = holder;
  }
}
