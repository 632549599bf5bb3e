// Calls another replica of the gate.
import { once } from 'node:events';
import { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { text } from 'node:stream/consumers';
import { checkServerIdentity } from 'node:tls';

/** The header of a request that a replica has passed on. Its value is a `Hop`. */
export const FORWARDED = 'x-csi-capacity-forwarded';
/** Whoever gets a request for the leader answers it. Earlier releases know only that value. */
export const HOPS = { toLeader: 'true', toStandIn: 'stand-in' } as const;
export type Hop = (typeof HOPS)[keyof typeof HOPS];

/** A replica proves itself to another as it does to the API server. */
export interface Trust {
  caBundle: string;
  host: string;
}

export class Peers {
  private readonly agent = new Agent({ keepAlive: true, timeout: 60_000 });

  constructor(private readonly trust: () => Trust) {}

  /** Sends a GET unless there is something to post. It fails unless the status is 200. */
  async call(address: string, path: string, ms: number, post?: { body: string; hop: Hop }): Promise<string> {
    const { caBundle, host } = this.trust();
    const sent = request(`https://${address}${path}`, {
      ...(post && { method: 'POST', headers: { [FORWARDED]: post.hop } }),
      agent: this.agent,
      ca: caBundle,
      // As in Go, an intermediate authority in the bundle is enough.
      allowPartialTrustChain: true,
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
      signal: AbortSignal.timeout(ms),
    });
    const responses: unknown[] = await once(sent.on('error', () => undefined).end(post?.body), 'response');
    const [response] = responses;
    if (!(response instanceof IncomingMessage)) throw new Error('it gave no answer');
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(`it answered ${response.statusCode}: ${body}`);
    return body;
  }
}
