// One attempt to send a request on one connection. It passes the reply on, and gives up if the server is silent too
// long.
import type { IncomingHttpHeaders } from 'node:http';
import type { Cancel, Clock } from '../../basics/clock.ts';
import type { Abandon, BreakKind, Connection, Listener, Outgoing } from './connection.ts';
import { WatchDisplaced } from './errors.ts';
import type { Exchange } from './exchange.ts';

export type AttemptResult =
  | { type: 'answered'; status: number; retryAfter: string | undefined }
  | { type: 'broke'; cause: unknown; how: BreakKind }
  /** `isOverdue` is set if the server has not ended a watch at the requested time. */
  | { type: 'silent'; forMs: number; isOverdue: boolean }
  /** The request's signal, the receiver of its reply or the transport has ended it. */
  | { type: 'stopped'; error: unknown };

// A watch is overdue if it is still open this long after the time at which the server should have ended it.
const LATENESS_MS = 3000;
// Many proxies reset a request that has been idle for a while. After this much silence, a reset is not a fault.
const IDLE_MS = 28_000;

export class Attempt implements Listener {
  private status = 0;
  private retryAfter: string | undefined;
  private take: ((chunk: Buffer) => void) | undefined;
  private heardAt: number;
  private dueAt: number | undefined;
  private abandon: Abandon | undefined;
  private cancelCheck: Cancel | undefined;
  private isOver = false;

  constructor(
    readonly exchange: Exchange,
    readonly connection: Connection,
    private readonly clock: Clock,
    private readonly settle: (result: AttemptResult) => void,
  ) {
    this.heardAt = clock.now();
  }

  get isOpenWatch(): boolean {
    return this.dueAt !== undefined;
  }

  start(request: Outgoing): void {
    try {
      this.abandon = this.connection.send(request, this);
      this.check();
    } catch (cause) {
      this.broke(cause, 'broken');
    }
  }

  /** Gives the request up. */
  stop(result: AttemptResult): void {
    if (this.isOver) return;
    this.finish(result);
    this.abandon?.();
  }

  head(status: number, headers: IncomingHttpHeaders): void {
    if (this.isOver) return;
    this.status = status;
    this.retryAfter = headers['retry-after'];
    this.heardAt = this.clock.now();
    this.take = this.exchange.receive(status);
    const { lastsMs } = this.exchange;
    if (lastsMs === undefined || status !== 200) return;
    this.dueAt = this.heardAt + lastsMs;
    this.cancelCheck?.();
    this.check();
  }

  data(chunk: Buffer): void {
    if (this.isOver) return;
    this.heardAt = this.clock.now();
    try {
      this.take?.(chunk);
    } catch (error) {
      this.stop({ type: 'stopped', error });
    }
  }

  end(): void {
    this.finish({ type: 'answered', status: this.status, retryAfter: this.retryAfter });
  }

  broke(cause: unknown, how: BreakKind): void {
    const isIdledOut = how === 'reset' && this.isOpenWatch && this.clock.now() - this.heardAt >= IDLE_MS;
    this.finish(
      isIdledOut ? { type: 'stopped', error: new WatchDisplaced() } : { type: 'broke', cause, how },
    );
  }

  private finish(result: AttemptResult): void {
    if (this.isOver) return;
    this.isOver = true;
    this.cancelCheck?.();
    this.settle(result);
  }

  private check(): void {
    const { dueAt, heardAt, clock } = this;
    const now = clock.now();
    const deadline =
      dueAt === undefined ? heardAt + this.exchange.silenceMs : Math.max(dueAt, heardAt) + LATENESS_MS;
    if (now < deadline) this.cancelCheck = clock.after(deadline - now, () => this.check());
    else this.stop({ type: 'silent', forMs: now - heardAt, isOverdue: this.isOpenWatch });
  }
}
