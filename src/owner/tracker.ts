// This folder finds the object that should own the CSIStorageCapacity objects, so that Kubernetes deletes them when the
// driver is removed. `chain.ts` finds it among the pod's controllers, `node.ts` uses the Node, and this file keeps the
// result up to date.
//
// If the owner cannot be confirmed, no owner reference is written. The garbage collector deletes an object whose owner
// is missing, but keeps one that has none.
import { isDeepStrictEqual } from 'node:util';
import { type Backoff, backoffDelay } from '../basics/backoff.ts';
import { type Cancel, type Clock, sleep } from '../basics/clock.ts';
import { coalesce } from '../basics/coalesce.ts';
import { FatalError, messageOf } from '../basics/errors.ts';
import { Emitter } from '../basics/emitter.ts';
import { retryDelay } from '../kube/client/errors.ts';
import { Throttle } from '../queue/throttle.ts';
import type { Log } from '../basics/log.ts';
import { ENDING, type OwnerLookup, OPEN, type Ownership } from './ownership.ts';

export interface Owner {
  readonly current: Ownership;
  readonly changed: Emitter;
  /** Looks the owner up again. Resolves when `current` comes from a look-up that began after this call. */
  recheck(): Promise<void>;
  /** Reports that an object has lost its owner reference, which may mean that the owner is being deleted. */
  reportOrphan(): void;
}

/** Stands in for the tracker when --capacity-ownerref-level is -1. */
export const NO_OWNER: Owner = {
  current: OPEN,
  changed: new Emitter(),
  recheck: () => Promise.resolve(),
  reportOrphan: () => undefined,
};

const LOOK_UP_RATE = { perSecond: 1, burst: 3 };
const RETRY: Backoff = { startMs: 500, maxMs: 30_000 };
// When the garbage collector orphans an owner's dependents, it may reach the pod last. Until then the chain looks
// intact, so a look-up is trusted only after this time.
const SETTLE_MS = 3000;

export class OwnerTracker implements Owner {
  current = OPEN;
  readonly changed = new Emitter();
  private readonly throttle: Throttle;
  private lastUid: string | undefined;
  private lastProblem: string | undefined;
  private settledAt = -Infinity;
  private misses = 0;
  private cancelNextUpdate: Cancel | undefined;

  constructor(
    private readonly find: () => Promise<OwnerLookup>,
    /** The ownership that applies while look-ups fail. */
    private readonly whenUnsure: Ownership,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.throttle = new Throttle(LOOK_UP_RATE, clock);
  }

  /** Makes the first look-up. At the start, a broken chain is a mistake in the manifest, so it is fatal. */
  async start(): Promise<void> {
    for (let failures = 1; ; failures++) {
      const lookup = await this.find().catch((error: unknown) =>
        sleep(this.clock, this.delayAfter(error, failures)),
      );
      if (lookup?.state === 'orphaned' || lookup?.state === 'missing') throw new FatalError(lookup.problem);
      if (lookup) {
        this.accept(lookup, Infinity);
        return;
      }
    }
  }

  readonly recheck = coalesce(async () => {
    await this.throttle.take();
    const startedAt = this.clock.now();
    try {
      this.accept(await this.find(), startedAt);
    } catch (error) {
      this.suspend(this.whenUnsure);
      this.lookAgainIn(this.delayAfter(error, ++this.misses));
    }
  });

  reportOrphan(): void {
    this.settledAt = this.clock.now() + SETTLE_MS;
    this.suspend(OPEN);
    this.lookAgainIn(SETTLE_MS);
  }

  private accept(lookup: OwnerLookup, startedAt: number): void {
    if (lookup.state !== 'owned') {
      const isOrphan = lookup.state === 'orphaned';
      const message = isOrphan ? 'publishing without an owner' : 'creating no objects';
      if (lookup.problem !== this.lastProblem) this.log.warn(message, { cause: lookup.problem });
      this.lastProblem = lookup.problem;
      this.set(isOrphan ? { state: 'orphaned', formerUid: this.lastUid } : ENDING);
      this.lookAgainIn(backoffDelay(RETRY, ++this.misses, this.clock));
    } else if (startedAt < this.settledAt) {
      this.lookAgainIn(this.settledAt - this.clock.now());
    } else {
      const { kind, name, uid } = lookup.owner;
      if (uid !== this.lastUid || this.lastProblem) this.log.info('found the owner', { kind, name, uid });
      this.lastUid = uid;
      this.lastProblem = undefined;
      this.misses = 0;
      this.cancelNextUpdate?.();
      this.set(lookup);
    }
  }

  private suspend(meanwhile: Ownership): void {
    if (this.current.state === 'owned') this.set(meanwhile);
  }

  private set(ownership: Ownership): void {
    if (isDeepStrictEqual(ownership, this.current)) return;
    this.current = ownership;
    this.changed.emit();
  }

  private lookAgainIn(ms: number): void {
    this.cancelNextUpdate?.();
    this.cancelNextUpdate = this.clock.after(ms, () => void this.recheck());
  }

  private delayAfter(error: unknown, failures: number): number {
    this.log.warn('cannot look up the owner', { cause: messageOf(error) });
    return retryDelay(error, RETRY, failures, this.clock);
  }
}
