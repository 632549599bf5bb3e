// Keeps the credentials for the API server between requests, and loads them again when they expire or are rejected.
import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../../basics/clock.ts';
import { FatalError, messageOf } from '../../basics/errors.ts';
import { type Certificates, createDial, type Dial, type DialRoute } from './dial.ts';

export interface Access {
  /** A list is sent as one header line for each item. */
  headers: Record<string, string | string[]>;
  /** The same function until the CA or the client certificate changes. */
  dial: Dial;
  /** What to add to the message of a 401. */
  unauthorizedHint: string | undefined;
}

export class CredentialsUnavailable extends Error {}

// As in client-go. A rejection has the files read sooner.
const REREAD_MS = 60_000;
// Keeps an exec plugin from running for every request when it fails, or its credentials are expired or rejected.
const PAUSE_MS = 1000;

export abstract class CredentialCache {
  private connector: { inputs: unknown; dial: Dial } | undefined;
  /** The last load, whether it is running, has succeeded or has failed. */
  private loading: Promise<Access> | undefined;
  private loaded: Access | undefined;
  private reloadAt = Infinity;
  private rejectedAt = -Infinity;

  constructor(
    /** Says in messages where the credentials come from. */
    private readonly origin: string,
    protected readonly clock: Clock,
  ) {}

  /** Loads them for the first time. Later failures are retried, but one at the start is a mistake in the set-up. */
  async check(signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return;
    const loaded = this.current().catch((error: unknown) => {
      throw new FatalError(messageOf(error));
    });
    await (signal ? Promise.race([loaded, once(signal, 'abort')]) : loaded);
  }

  current(): Promise<Access> {
    if (!this.loading || this.clock.now() >= this.reloadAt) this.loading = this.load();
    return this.loading;
  }

  /** Reports that the server turned this access down, or that its own certificate did not verify. */
  reject(access: Access): void {
    const now = this.clock.now();
    if (access !== this.loaded || now < this.rejectedAt + PAUSE_MS) return;
    this.rejectedAt = this.reloadAt = now;
    this.forget?.();
  }

  protected abstract read(): Promise<{ access: Access; expiresAt?: number }>;

  /** Drops whatever the source has cached, because the server has rejected it. */
  protected forget?(): void;

  /** Returns the same function for as long as its inputs stay the same, so that open connections stay in use. */
  protected dialFor(route: DialRoute, certificates: Certificates): Dial {
    const inputs = [route.proxy?.href, route.names, route.isVerified, certificates];
    if (!this.connector || !isDeepStrictEqual(this.connector.inputs, inputs))
      this.connector = { inputs, dial: createDial(route, certificates) };
    return this.connector.dial;
  }

  private async load(): Promise<Access> {
    this.loaded = undefined;
    this.reloadAt = Infinity;
    try {
      const { access, expiresAt = Infinity } = await this.read();
      this.reloadAt = this.clock.now() + Math.max(PAUSE_MS, Math.min(REREAD_MS, expiresAt - Date.now()));
      return (this.loaded = access);
    } catch (error) {
      this.reloadAt = this.clock.now() + PAUSE_MS;
      throw new CredentialsUnavailable(`cannot load the credentials of ${this.origin}: ${messageOf(error)}`);
    }
  }
}
