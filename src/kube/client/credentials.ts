// Turns a cluster's configuration into request headers and a way to connect. It picks up new credentials when files or
// exec plugins rotate them.
import type { Clock } from '../../basics/clock.ts';
import { messageOf } from '../../basics/errors.ts';
import { checkedAuthority, checkedKeyPair, expiryWarning } from '../auth/certificates.ts';
import { readPem } from '../auth/login.ts';
import type { ClusterConfig } from '../config/config.ts';
import { type Access, CredentialCache } from './credential-cache.ts';
import type { Certificates } from './dial.ts';

const WITHHELD =
  'the credentials were withheld, because http would carry them in the clear; use an https server address';

export class Credentials extends CredentialCache {
  private files: Certificates | undefined;

  constructor(
    private readonly config: ClusterConfig,
    clock: Clock,
  ) {
    super(config.origin, clock);
  }

  protected override forget(): void {
    this.config.login?.forget?.();
  }

  protected async read(): Promise<{ access: Access; expiresAt?: number }> {
    const { route, login, clientCertificate, impersonation } = this.config;
    if (route.server.protocol === 'http:') {
      const unauthorizedHint = (login ?? clientCertificate) ? WITHHELD : undefined;
      return { access: { dial: this.dialFor(route, {}), headers: impersonation, unauthorizedHint } };
    }

    const { files, warning: fileWarning } = this.readFiles();
    const { authorization, keyPair = files.keyPair, expiresAt, warning } = (await login?.credentials()) ?? {};
    const access = {
      dial: this.dialFor(route, { authority: files.authority, keyPair }),
      headers: { ...impersonation, ...(authorization && { authorization }) },
      unauthorizedHint: warning ?? fileWarning ?? (keyPair && expiryWarning(keyPair)),
    };
    return { access, expiresAt };
  }

  // During a rotation, a file may be missing or a certificate may not match its key. The last good ones then stay in
  // use.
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
}
