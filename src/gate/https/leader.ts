// Every replica of the gate is Ready and gets requests, but the holds of a burst must be in one place. So a standby passes
// each request on to the holder of the Lease, whose identity ends with its address.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { text as textOf } from 'node:stream/consumers';
import { checkServerIdentity } from 'node:tls';
import { messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import { LEASES } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import type { HttpsReply } from './server.ts';

/** A request with this header has been passed on already, and is answered by whoever gets it. */
export const FORWARDED = 'x-csi-capacity-forwarded';

/** A replica proves itself to another as it does to the API server. */
export interface Trust {
  caBundle: string;
  host: string;
}

export class Leader {
  readonly ownIdentity: string;
  readonly holders = new Store<string>();
  private readonly agent = new Agent({ keepAlive: true, timeout: 60_000 });
  private wasReachable = true;

  constructor(
    namespace: string,
    { host, port }: { host: string; port: number },
    informers: Informers,
    private readonly log: Log,
  ) {
    this.ownIdentity = `${hostname()}_${randomUUID()}@${isIPv6(host) ? `[${host}]` : host}:${port}`;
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

  private get holder(): string {
    return this.holders.get(GATE_NAME) ?? '';
  }

  /** Returns undefined if there is no other holder, or if that does not answer in time. */
  async ask(
    path: string,
    body: string,
    { caBundle, host }: Trust,
    ms: number,
  ): Promise<HttpsReply | undefined> {
    if (!this.isAnotherReplica || this.isOldRelease) return undefined;
    const address = this.holder.slice(this.holder.lastIndexOf('@') + 1);
    try {
      const sent = request(`https://${address}${path}`, {
        method: 'POST',
        headers: { [FORWARDED]: 'true' },
        agent: this.agent,
        ca: caBundle,
        checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
        signal: AbortSignal.timeout(ms),
      });
      const responses: unknown[] = await once(sent.on('error', () => undefined).end(body), 'response');
      const [response] = responses;
      const text = response instanceof IncomingMessage && (await textOf(response));
      if (!text || response.statusCode !== 200) throw new Error('it gave no answer');
      this.wasReachable = true;
      return { status: 200, body: text, isJson: true };
    } catch (error) {
      if (this.wasReachable)
        this.log.warn('cannot reach the holder of the Lease, so this replica answers by itself', {
          address,
          cause: messageOf(error),
        });
      this.wasReachable = false;
      return undefined;
    }
  }
}
