// One HTTP/2 connection, which carries many requests at once and is pinged when it is quiet.
import http2 from 'node:http2';
import type { Socket } from 'node:net';
import type { Cancel, Clock } from '../../basics/clock.ts';
import { Emitter } from '../../basics/emitter.ts';
import type { Abandon, BreakKind, Connection, ConnectionEvents, Listener, Outgoing } from './connection.ts';

const PING_AFTER_MS = 10_000;
const PING_TIMEOUT_MS = 5000;
// An unused connection is closed after this long. That exceeds a watcher's back-off, so that retries during an outage
// cost the server no new handshakes.
const UNUSED_MS = 35_000;
// This is client-go's window size. Chunks are consumed as they come, so a wide window costs no memory.
const WINDOW_BYTES = 4 * 2 ** 20;

const { NGHTTP2_CANCEL, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;

export class Http2Connection implements Connection {
  readonly isMultiplexed = true;
  repliedAt = -Infinity;
  private readonly session: http2.ClientHttp2Session;
  private readonly greeted = new Emitter();
  private streams = 0;
  private streamLimit = 0;
  private usedAt: number;
  private pongAt: number;
  private cancelCheck: Cancel;
  private isRetired = false;
  private isSilent = false;
  private failure: Error | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly server: URL,
    private readonly clock: Clock,
    events: ConnectionEvents,
  ) {
    this.usedAt = this.pongAt = clock.now();
    this.cancelCheck = clock.after(PING_AFTER_MS, () => this.check());
    this.session = http2.connect(server.origin, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: WINDOW_BYTES },
    });
    this.session.on('connect', () => {
      if (!this.session.destroyed) this.session.setLocalWindowSize(WINDOW_BYTES);
    });
    this.session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }: http2.Settings) => {
      this.streamLimit = maxConcurrentStreams;
      this.greeted.emit();
    });
    this.session.on('goaway', () => {
      this.retire();
      events.draining(this);
    });
    this.session.on('error', (error: Error) => (this.failure ??= error));
    this.session.on('close', () => {
      this.cancelCheck();
      this.greeted.emit();
      events.closed(this);
    });
  }

  /** Resolves when the server has said how many requests it takes at once. */
  async ready(): Promise<void> {
    await this.greeted.next();
    if (this.hasRoom) return;
    this.destroy();
    throw this.failure ?? new Error('the connection takes no requests');
  }

  get hasRoom(): boolean {
    return this.streams < this.streamLimit && !this.isRetired && this.isOpen;
  }

  send({ method, path, headers, body }: Outgoing, listener: Listener): Abandon {
    headers[':method'] = method;
    headers[':path'] = path;
    headers[':authority'] = this.server.host;
    const stream = this.session.request(headers, { endStream: body === undefined });
    this.streams++;
    const hadWorked = this.repliedAt > -Infinity;
    let isAnswered = false;
    let failure: Error | undefined;
    stream.on('response', (head) => {
      isAnswered = true;
      this.repliedAt = this.clock.now();
      listener.head(head[':status'] ?? 0, head);
      // This listener is added only now, because a stream that is already flowing may emit `data` before `response`.
      stream.on('data', (chunk: Buffer) => {
        this.repliedAt = this.clock.now();
        listener.data(chunk);
      });
    });
    stream.on('error', (error: Error) => (failure = error));
    // This waits for `close`, because Node.js emits `end` even for a reply that was cut short.
    stream.on('close', () => {
      this.usedAt = this.clock.now();
      if (--this.streams === 0 && this.isRetired) this.destroy();
      if (isAnswered && !failure && stream.rstCode === NGHTTP2_NO_ERROR) {
        listener.end();
      } else {
        const cause =
          this.failure ?? failure ?? (this.isOpen ? 'the request was reset' : 'the connection was closed');
        listener.broke(cause, this.breakKindOf(stream.rstCode, isAnswered, hadWorked));
      }
    });
    if (body !== undefined) stream.end(body);
    return () => stream.close(NGHTTP2_CANCEL);
  }

  retire(): void {
    this.isRetired = true;
    if (this.streams === 0) this.destroy();
  }

  destroy(cause?: Error): void {
    this.failure ??= cause;
    this.cancelCheck();
    this.session.destroy(cause);
    // Otherwise the session would wait for the other side to close the socket.
    this.socket.destroy();
  }

  private get isOpen(): boolean {
    return !this.session.closed && !this.session.destroyed;
  }

  private get heardAt(): number {
    return Math.max(this.repliedAt, this.pongAt);
  }

  private breakKindOf(code: number, isAnswered: boolean, hadWorked: boolean): BreakKind {
    if (isAnswered) return this.isOpen ? 'reset' : 'broken';
    if (code === NGHTTP2_REFUSED_STREAM) return 'refused';
    return hadWorked && !this.isSilent ? 'stale' : 'broken';
  }

  private check(): void {
    const now = this.clock.now();
    const leftMs = this.heardAt + PING_AFTER_MS - now;
    if (this.streams === 0 && now - this.usedAt >= UNUSED_MS) {
      this.destroy();
    } else if (leftMs > 0) {
      this.cancelCheck = this.clock.after(leftMs, () => this.check());
    } else if (this.isOpen) {
      this.session.ping((error) => {
        if (!error) this.pongAt = this.clock.now();
      });
      this.cancelCheck = this.clock.after(PING_TIMEOUT_MS, () => this.expectHeardSince(now));
    }
  }

  private expectHeardSince(pingedAt: number): void {
    this.isSilent = this.heardAt < pingedAt;
    const seconds = (PING_AFTER_MS + PING_TIMEOUT_MS) / 1000;
    if (this.isSilent)
      this.destroy(new Error(`the connection was silent for ${seconds} s, and answered no ping`));
    else this.check();
  }
}
