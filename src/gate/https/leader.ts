// Knows which replica holds the Lease. A holder's identity ends with its address.
import { randomUUID } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import type { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import { LEASES } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';

export class Leader {
  readonly ownAddress: string;
  readonly ownIdentity: string;
  readonly holders = new Store<string>();

  constructor(namespace: string, { host, port }: { host: string; port: number }, informers: Informers) {
    this.ownAddress = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
    this.ownIdentity = `${hostname()}_${randomUUID()}@${this.ownAddress}`;
    informers.start(
      { resource: LEASES, namespace, name: GATE_NAME, project: ({ spec }) => spec?.holderIdentity ?? '' },
      this.holders,
    );
  }

  get isAnotherReplica(): boolean {
    return this.holder !== '' && this.holder !== this.ownIdentity;
  }

  /** A release before 0.3.0 has no address, and lets the API server trust nobody but itself. */
  get isOldRelease(): boolean {
    return this.isAnotherReplica && !this.holder.includes('@');
  }

  /** It is undefined unless another replica holds the Lease, and can be called. */
  get address(): string | undefined {
    if (!this.isAnotherReplica || this.isOldRelease) return undefined;
    return this.holder.slice(this.holder.lastIndexOf('@') + 1);
  }

  private get holder(): string {
    return this.holders.get(GATE_NAME) ?? '';
  }
}
