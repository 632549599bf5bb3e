// Uses one Lease as a lock. It knows who holds the Lease, and sends the requests that take, renew and release it.
import type { Clock } from '../basics/clock.ts';
import type { Api } from './client/api.ts';
import { unlessNotFound } from './client/errors.ts';
import { type LeaseObject, LEASES, type Target } from './resources.ts';
import type { Labels } from './selectors.ts';
import type { RequestLimits } from './client/exchange.ts';

export interface LeaseOptions {
  namespace: string;
  name: string;
  identity: string;
  labels: Labels;
  durationMs: number;
}

/** This annotation names the holder while the holder cannot do its work. */
const UNFIT = 'csi-capacity/without-driver';
/** This annotation names a replica that offers to take over from such a holder. */
const SUCCESSOR = 'csi-capacity/successor';

type HandoverAnnotations = Partial<Record<typeof UNFIT | typeof SUCCESSOR, string>>;

export class Lease {
  readonly target: Target<LeaseObject>;
  /** It is undefined if the Lease does not exist. */
  private object: LeaseObject | undefined;
  /** This is kept when the Lease is deleted, because its holder may not know that yet. */
  private lastSeen: { spec: LeaseObject['spec']; at: number } | undefined;

  constructor(
    private readonly api: Api,
    private readonly options: LeaseOptions,
    private readonly clock: Clock,
  ) {
    this.target = { resource: LEASES, namespace: options.namespace, name: options.name };
  }

  get exists(): boolean {
    return this.object !== undefined;
  }

  get holder(): string {
    return this.lastSeen?.spec?.holderIdentity ?? '';
  }

  get isOurs(): boolean {
    return this.holder === this.options.identity;
  }

  /** It is undefined unless the holder has asked to be replaced, and empty until a replica has offered to take over. */
  get successor(): string | undefined {
    return this.object && successorOf(this.object);
  }

  /**
   * The time is measured on our own clock from the last change that we saw, because the holder's clock may be wrong.
   */
  get msUntilFree(): number {
    if (!this.lastSeen || this.holder === '' || this.isOurs) return 0;
    const seconds = this.lastSeen.spec?.leaseDurationSeconds ?? this.options.durationMs / 1000;
    return Math.max(0, this.lastSeen.at + seconds * 1000 - this.clock.now());
  }

  async read(limits: RequestLimits): Promise<void> {
    this.object = await unlessNotFound(this.api.get(this.target, limits));
    if (this.object) this.observe(this.object);
  }

  /** Takes or renews the Lease. It fails with 409 or 404 if the Lease has changed since it was read. */
  async hold(limits: RequestLimits, isFit: boolean): Promise<void> {
    const { identity } = this.options;
    await this.giveTo(identity, limits, isFit ? {} : { [UNFIT]: identity });
  }

  async offerToSucceed(limits: RequestLimits): Promise<void> {
    await this.write(limits, this.object?.spec, { [UNFIT]: this.holder, [SUCCESSOR]: this.options.identity });
  }

  async giveTo(identity: string, limits: RequestLimits, handover: HandoverAnnotations = {}): Promise<void> {
    const { durationMs } = this.options;
    const before = this.object?.spec;
    const now = microTime();
    const isRenewal = before?.holderIdentity === identity;
    await this.write(
      limits,
      {
        holderIdentity: identity,
        leaseDurationSeconds: Math.ceil(durationMs / 1000),
        acquireTime: isRenewal ? before.acquireTime : now,
        renewTime: now,
        leaseTransitions: (before?.leaseTransitions ?? 0) + (before && !isRenewal ? 1 : 0),
      },
      handover,
    );
  }

  async release(limits: RequestLimits): Promise<void> {
    await this.read(limits);
    if (!this.object || !this.isOurs) return;
    await this.write(limits, {
      ...this.object.spec,
      holderIdentity: '',
      leaseDurationSeconds: 1,
      renewTime: microTime(),
    });
  }

  private async write(
    limits: RequestLimits,
    spec: LeaseObject['spec'],
    handover: HandoverAnnotations = {},
  ): Promise<void> {
    const { name, labels } = this.options;
    const metadata = {
      name,
      ...this.object?.metadata,
      labels: { ...this.object?.metadata.labels, ...labels },
      annotations: {
        ...this.object?.metadata.annotations,
        [UNFIT]: handover[UNFIT],
        [SUCCESSOR]: handover[SUCCESSOR],
      },
    };
    const body = { apiVersion: LEASES.apiVersion, kind: 'Lease', metadata, spec };
    const written = this.object
      ? await this.api.write('update', this.target, body, limits)
      : await this.api.write('create', { ...this.target, name: undefined }, body, limits);
    this.observe(written);
  }

  private observe(object: LeaseObject): void {
    this.object = object;
    const { spec } = object;
    const known = this.lastSeen?.spec;
    const isSame =
      known && known.holderIdentity === spec?.holderIdentity && known.renewTime === spec?.renewTime;
    if (!isSame) this.lastSeen = { spec, at: this.clock.now() };
  }
}

/**
 * The annotations count only for the holder that they name. An earlier release leaves them in place when it takes the
 * Lease.
 */
export function successorOf({ metadata: { annotations = {} }, spec }: LeaseObject): string | undefined {
  return annotations[UNFIT] && annotations[UNFIT] === spec?.holderIdentity
    ? (annotations[SUCCESSOR] ?? '')
    : undefined;
}

let lastMicroseconds = 0;

/**
 * Returns a time that is always later than the previous one, even if the wall clock stands still or steps back. Other
 * replicas recognise a renewal only by its new time.
 */
function microTime(): string {
  lastMicroseconds = Math.max(lastMicroseconds + 1, Date.now() * 1000);
  const belowMs = String(lastMicroseconds % 1000).padStart(3, '0');
  return new Date(Math.floor(lastMicroseconds / 1000)).toISOString().replace('Z', `${belowMs}Z`);
}
