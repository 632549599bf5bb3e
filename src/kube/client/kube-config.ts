// Takes the API server's address, trust and credentials from a KubeConfig of @kubernetes/client-node.
// That package is never imported here, because the host program passes in an object of whichever version it has.
import type { RequestOptions } from 'node:https';
import { type Clock, resolvesWithin } from '../../basics/clock.ts';
import { isRecord } from '../../basics/text.ts';
import { checkedAuthority, checkedKeyPair, expiryWarning } from '../auth/certificates.ts';
import { headerValue } from '../auth/login.ts';
import { BadClusterConfig, hostOf, parseServer } from '../config/config.ts';
import { parseProxy } from '../config/proxy.ts';
import { type Access, CredentialCache } from './credential-cache.ts';
import type { DialRoute } from './dial.ts';

interface HostCluster {
  server?: string;
  skipTLSVerify?: boolean;
  tlsServerName?: string;
  proxyUrl?: string;
}

export interface HostKubeConfig {
  getCurrentCluster(): HostCluster | null;
  getCurrentUser?(): { name: string } | null;
  applyToHTTPSOptions?(options: RequestOptions): Promise<void>;
  /** Early versions of client-node spell the method like this. */
  applytoHTTPSOptions?(options: RequestOptions): Promise<void>;
}

export function isKubeConfig(value: unknown): value is HostKubeConfig {
  return (
    isRecord(value) &&
    typeof value.getCurrentCluster === 'function' &&
    typeof (value.applyToHTTPSOptions ?? value.applytoHTTPSOptions) === 'function'
  );
}

/** Up to 1.0, client-node drops `proxy-url`. Its loader sets every field that it knows, even one that the file lacks. */
export function mayHaveDroppedProxy(kubeConfig: HostKubeConfig): boolean {
  const cluster = kubeConfig.getCurrentCluster() ?? {};
  return 'caData' in cluster && 'caFile' in cluster && !('proxyUrl' in cluster);
}

// client-node sets no deadline for an exec plugin, and one that hangs would hold up every later request.
const DEADLINE_MS = 30_000;

export class KubeConfigCredentials extends CredentialCache {
  readonly server: URL;

  constructor(
    private readonly kubeConfig: HostKubeConfig,
    clock: Clock,
  ) {
    super('kubeConfig', clock);
    this.server = this.currentCluster().server;
  }

  // client-node has no call that drops a cached token, so this resets the private fields of its FileAuth and ExecAuth.
  // Early versions keep them on the class. test/package checks the oldest and the newest version.
  protected override forget(): void {
    const { kubeConfig } = this;
    const authenticators: unknown =
      Reflect.get(kubeConfig, 'authenticators') ?? Reflect.get(kubeConfig.constructor, 'authenticators');
    const user = kubeConfig.getCurrentUser?.();
    for (const cache of [authenticators].flat().filter(isRecord)) {
      if (cache.lastRead instanceof Date) cache.lastRead = null;
      if (user && isRecord(cache.tokenCache)) cache.tokenCache[user.name] = null;
    }
  }

  protected async read(): Promise<{ access: Access }> {
    const options = await this.requestOptions();
    const { cluster, server } = this.currentCluster();
    // The credentials of another cluster must never be sent to this one.
    if (server.href !== this.server.href)
      throw new Error(
        `its current cluster is now at ${server.origin}, but the publisher was started for ${this.server.origin}`,
      );

    // To client-node, socks:// means version 5.
    const proxyUrl = cluster.proxyUrl?.replace(/^socks:/, 'socks5:');
    const route: DialRoute = {
      server,
      proxy: proxyUrl ? parseProxy(proxyUrl, 'its proxyUrl') : undefined,
      names: [[options.servername, cluster.tlsServerName].find(Boolean) ?? hostOf(server)],
      isVerified: options.rejectUnauthorized ?? !cluster.skipTLSVerify,
      allowsHttp2: true,
    };
    const [ca, cert, key] = [textOf(options.ca), textOf(options.cert), textOf(options.key)];
    const authority = ca && route.isVerified ? checkedAuthority(ca) : undefined;
    const keyPair =
      cert || key ? checkedKeyPair({ cert, key }, 'the client certificate', 'the client key') : undefined;
    const dial = this.dialFor(route, { authority, keyPair });
    return {
      access: { dial, headers: headersOf(options), unauthorizedHint: keyPair && expiryWarning(keyPair) },
    };
  }

  private currentCluster(): { cluster: HostCluster; server: URL } {
    const cluster = this.kubeConfig.getCurrentCluster();
    if (!cluster?.server)
      throw new BadClusterConfig(
        'kubeConfig has no current cluster; call loadFromCluster() or another of its loaders first',
      );
    return { cluster, server: parseServer(cluster.server, 'the server of kubeConfig', 'https') };
  }

  private async requestOptions(): Promise<RequestOptions> {
    const { kubeConfig } = this;
    const options: RequestOptions = { headers: {} };
    const applied = kubeConfig.applyToHTTPSOptions?.(options) ?? kubeConfig.applytoHTTPSOptions?.(options);
    if (await resolvesWithin(this.clock, DEADLINE_MS, Promise.resolve(applied))) return options;
    throw new Error(`it did not supply them within ${DEADLINE_MS / 1000} s`);
  }
}

function textOf(pem: RequestOptions['ca' | 'cert' | 'key']): string {
  const parts = [pem ?? []].flat();
  return parts
    .map((part) => (typeof part === 'string' || Buffer.isBuffer(part) ? part : part.pem).toString())
    .join('\n');
}

/** HTTP/2 needs the names in lower case. As in node:https, an Authorization header wins over `auth`. */
function headersOf({ headers = {}, auth }: RequestOptions): Access['headers'] {
  const all: Access['headers'] = auth
    ? { authorization: `Basic ${Buffer.from(auth).toString('base64')}` }
    : {};
  for (const [name, value] of Object.entries(headers)) {
    const checked = (text: unknown): string => headerValue(String(text), `its ${name} header`);
    if (value !== undefined)
      all[name.toLowerCase()] = Array.isArray(value) ? value.map(checked) : checked(value);
  }
  return all;
}
