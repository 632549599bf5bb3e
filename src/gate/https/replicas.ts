// Decides which replica answers a request. Every replica gets requests, but the holds of a burst must be in one place.
//
// 1. A replica that cannot see the cluster passes its requests to one that can, its stand-in.
// 2. Any other replica passes them to the holder of the Lease.
// 3. If that brings no answer, the replica answers by itself.
import { type Clock, resolvesWithin, sleep } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { Emitter } from '../../basics/emitter.ts';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { BLIND_MS } from '../cluster/watches.ts';
import { type Hop, HOPS, type Peers } from './peers.ts';
import type { HttpsReply } from './server.ts';

/** A replica answers a GET of this path with its `outOfTouchMs`. */
export const SIGHT_PATH = '/sight';
/** The replica that has passed the request on then answers it. */
export const NOT_JUDGING: HttpsReply = { status: 503, body: 'This replica cannot judge at the moment.' };

export interface ReplicaOptions {
  peers: Pick<Peers, 'call'>;
  /** For how long this replica may have missed changes to the cluster. */
  outOfTouchMs(): number;
  /** The addresses of the other replicas. Some of them may have ended. */
  others(): string[];
  /** The address of the leader, unless that is this replica. */
  leader(): string | undefined;
}

export interface Forwarding {
  path: string;
  body: string;
  /** The header with which the request came, if another replica has passed it on. */
  hop: unknown;
  ms: number;
}

const LOOK = { everyMs: 500, timeoutMs: 2000 };
// When the API server itself goes, the replicas lose it up to a second apart. Neither must then give way to the other.
const LEAD_MS = 1500;
// A stand-in that is busy with a burst misses a look now and then, and is still better than a replica that cannot see.
const GRACE_MS = 4000;

export class Replicas {
  readonly standInChanged = new Emitter();
  /** It is undefined while this replica can see, and until it has looked for a stand-in. */
  private found: { standIn: string | undefined } | undefined;
  private foundAt = -Infinity;
  private wasAnswered = true;

  constructor(
    private readonly options: ReplicaOptions,
    private readonly context: { clock: Clock; log: Log },
  ) {}

  get hasStandIn(): boolean {
    return this.found?.standIn !== undefined;
  }

  async watchSight(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.look();
      await sleep(this.context.clock, LOOK.everyMs, signal);
    }
  }

  /** Returns undefined if this replica must answer. */
  async forward(request: Forwarding): Promise<HttpsReply | undefined> {
    // A process that was paused gets its requests before its timers.
    if (this.isBlind && !this.found) await resolvesWithin(this.context.clock, LOOK.everyMs, this.look());
    const standIn = this.found?.standIn;
    const leader = this.options.leader();
    // The stand-in of a leader must not send the request back.
    if (standIn)
      return request.hop ? NOT_JUDGING : this.ask(standIn, leader ? HOPS.toStandIn : HOPS.toLeader, request);
    return leader && request.hop !== HOPS.toLeader ? this.ask(leader, HOPS.toLeader, request) : undefined;
  }

  private get isBlind(): boolean {
    return this.options.outOfTouchMs() >= BLIND_MS;
  }

  private readonly look = coalesce(async () => {
    const { clock, log } = this.context;
    let standIn = this.isBlind ? await this.findStandIn() : undefined;
    if (standIn) this.foundAt = clock.now();
    else if (clock.now() - this.foundAt < GRACE_MS) standIn = this.found?.standIn;
    const hadStandIn = this.hasStandIn;
    this.found = this.isBlind ? { standIn } : undefined;
    if (this.hasStandIn === hadStandIn) return;
    if (hadStandIn) log.info('this replica answers again');
    else log.warn('this replica cannot see the cluster, so another answers for it', { address: standIn });
    this.standInChanged.emit();
  });

  private findStandIn(): Promise<string | undefined> {
    const { options } = this;
    const ifSeeing = async (address: string): Promise<string> => {
      const ms = parseInt(await options.peers.call(address, SIGHT_PATH, LOOK.timeoutMs));
      if (ms < Math.min(BLIND_MS, options.outOfTouchMs() - LEAD_MS)) return address;
      throw new Error('it sees no better');
    };
    return Promise.any(options.others().map(ifSeeing)).catch(() => undefined);
  }

  private async ask(
    address: string,
    hop: Hop,
    { path, body, ms }: Forwarding,
  ): Promise<HttpsReply | undefined> {
    try {
      const reply = await this.options.peers.call(address, path, ms, { body, hop });
      this.wasAnswered = true;
      return { status: 200, body: reply, isJson: true };
    } catch (error) {
      const whom = this.hasStandIn ? 'the replica that can see' : 'the holder of the Lease';
      const fields = { address, cause: messageOf(error) };
      if (this.wasAnswered)
        this.context.log.warn(`cannot reach ${whom}, so this replica answers by itself`, fields);
      this.wasAnswered = false;
      return undefined;
    }
  }
}
