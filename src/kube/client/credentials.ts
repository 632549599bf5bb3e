// Turns a configuration into headers and a way to connect, and follows its files and plugins as they rotate.
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import { checkedAuthority, checkedKeyPair, expiryWarning } from '../auth/certificates.ts';
import { readPem } from '../auth/login.ts';
import type { ClusterConfig } from '../config/config.ts';
import { type Certificates, createDial, type Dial } from './dial.ts';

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

const WITHHELD =
  'the credentials were withheld, because http would carry them in the clear; use an https server address';

export class Credentials {
  private files: Certificates | undefined;
  private connector: { certificates: Certificates; dial: Dial } | undefined;
  /** The last load, whether it is running, has succeeded or has failed. */
  private loading: Promise<Access> | undefined;
  private loaded: Access | undefined;
  private reloadAt = Infinity;
  private rejectedAt = -Infinity;

  constructor(
    private readonly config: ClusterConfig,
    private readonly clock: Clock,
  ) {}

  current(): Promise<Access> {
    if (!this.loading || this.clock.now() >= this.reloadAt) this.loading = this.load();
    return this.loading;
  }

  /** Reports that the server turned this access down, or that its own certificate did not verify. */
  reject(access: Access): void {
    const now = this.clock.now();
    if (access !== this.loaded || now < this.rejectedAt + PAUSE_MS) return;
    this.rejectedAt = this.reloadAt = now;
    this.config.login?.forget?.();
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
      throw new CredentialsUnavailable(
        `cannot load the credentials of ${this.config.origin}: ${messageOf(error)}`,
      );
    }
  }

  private async read(): Promise<{ access: Access; expiresAt?: number }> {
    const { route, login, clientCertificate, impersonation } = this.config;
    if (route.server.protocol === 'http:') {
      const unauthorizedHint = (login ?? clientCertificate) ? WITHHELD : undefined;
      return { access: { dial: this.dialFor({}), headers: impersonation, unauthorizedHint } };
    }

    const { files, warning: fileWarning } = this.readFiles();
    const { authorization, keyPair = files.keyPair, expiresAt, warning } = (await login?.credentials()) ?? {};
    const access = {
      dial: this.dialFor({ authority: files.authority, keyPair }),
      headers: { ...impersonation, ...(authorization && { authorization }) },
      unauthorizedHint: warning ?? fileWarning ?? (keyPair && expiryWarning(keyPair)),
    };
    return { access, expiresAt };
  }

  // In the middle of a rotation a file is missing, or a certificate does not fit its key. The last ones then stay in use.
  private readFiles(): { files: Certificates; warning?: string } {
    const { authority, clientCertificate: client } = this.config;
    try {
      const pair = client && { cert: readPem(client.cert), key: readPem(client.key) };
      this.files = {
        authority: authority && checkedAuthority(readPem(authority)),
        keyPair: pair && checkedKeyPair(pair, 'the client-certificate', 'the client-key'),
      };
      return { files: this.files };
    } catch (error) {
      if (!this.files) throw error;
      return { files: this.files, warning: messageOf(error) };
    }
  }

  private dialFor(certificates: Certificates): Dial {
    if (!this.connector || !isDeepStrictEqual(this.connector.certificates, certificates)) {
      this.connector = { certificates, dial: createDial(this.config.route, certificates) };
    }
    return this.connector.dial;
  }
}
