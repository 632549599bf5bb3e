// Turns a cluster and a user into headers and a connection pool, and follows their files as they rotate.
import http from 'node:http';
import https from 'node:https';
import { checkServerIdentity } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { HttpProxyAgent, HttpsProxyAgent } from 'hpagent';
import { SocksProxyAgent } from 'socks-proxy-agent';
import type { Clock } from '../basics/clock.ts';
import { messageOf } from '../basics/errors.ts';
import { readTextFile } from '../basics/text.ts';
import type { ClusterConfig } from './kubeconfig.ts';

export interface Access {
  headers: Record<string, string>;
  agent: http.Agent;
}

type TlsOptions = Pick<https.AgentOptions, 'ca' | 'cert' | 'key' | 'servername' | 'rejectUnauthorized'>;

export class CredentialsUnavailable extends Error {}

// As in client-go. A rejection has the files read sooner.
const REREAD_MS = 60_000;
// Keeps a server that rejects everything from having an exec plugin run for every request.
const REREAD_AFTER_REJECTION_MS = 1000;
const IDLE_CONNECTION_MS = 90_000;

export class Credentials {
  private kubeConfig: KubeConfig | undefined;
  private pool: { tls: TlsOptions; agent: http.Agent } | undefined;
  private loading: Promise<Access> | undefined;
  private loaded: Access | undefined;
  private expiresAt = -Infinity;
  private rejectedAt = -Infinity;

  constructor(
    private readonly config: ClusterConfig,
    private readonly clock: Clock,
  ) {}

  current(): Promise<Access> {
    if (this.loaded && this.clock.now() < this.expiresAt) return Promise.resolve(this.loaded);
    this.loading ??= this.load().finally(() => (this.loading = undefined));
    return this.loading;
  }

  /** Reports that the server turned this access down, or that its own certificate did not verify. */
  reject(access: Access): void {
    const now = this.clock.now();
    if (access !== this.loaded || now < this.rejectedAt + REREAD_AFTER_REJECTION_MS) return;
    this.rejectedAt = now;
    this.expiresAt = now;
    // It caches what an exec plugin returned.
    this.kubeConfig = undefined;
  }

  private async load(): Promise<Access> {
    const options: https.RequestOptions = {};
    const headers: Record<string, string> = {};
    try {
      await (this.kubeConfig ??= this.createKubeConfig()).applyToHTTPSOptions(options);
      for (const [name, value] of Object.entries(options.headers ?? {})) headers[name] = String(value).trim();
      if (options.auth) headers.Authorization = `Basic ${Buffer.from(options.auth).toString('base64')}`;
      if (this.config.tokenFile)
        headers.Authorization = `Bearer ${readTextFile(this.config.tokenFile).trim()}`;
    } catch (error) {
      // The parser's message would quote the plugin's output, token and all.
      const cause =
        error instanceof SyntaxError ? 'the exec plugin did not print JSON' : messageOf(error).trim();
      throw new CredentialsUnavailable(`cannot load the credentials of ${this.config.origin}: ${cause}`);
    }
    const { ca, cert, key, servername, rejectUnauthorized = true } = options;
    this.loaded = {
      headers,
      agent: this.agentFor({ ca, cert, key, rejectUnauthorized, ...(servername && { servername }) }),
    };
    this.expiresAt = this.clock.now() + REREAD_MS;
    return this.loaded;
  }

  private createKubeConfig(): KubeConfig {
    const { cluster, user, server } = this.config;
    const kubeConfig = new KubeConfig();
    // client-node refuses plain HTTP, as to `kubectl proxy`, unless verification is off.
    const skipTLSVerify = cluster.skipTLSVerify || server.protocol === 'http:';
    kubeConfig.loadFromClusterAndUser({ ...cluster, server: server.href, skipTLSVerify }, user);
    return kubeConfig;
  }

  // client-node's own agent lasts for one request. This one lasts until the certificates change.
  private agentFor(tls: TlsOptions): http.Agent {
    if (!this.pool || !isDeepStrictEqual(this.pool.tls, tls))
      this.pool = { tls, agent: this.createAgent(tls) };
    return this.pool.agent;
  }

  private createAgent(tls: TlsOptions): http.Agent {
    const options = { ...tls, keepAlive: true, timeout: IDLE_CONNECTION_MS };
    const isSecure = this.config.server.protocol === 'https:';
    const proxy = this.config.cluster.proxyUrl;
    if (!proxy) return isSecure ? new https.Agent(options) : new http.Agent(options);
    if (proxy.startsWith('socks')) {
      // This agent drops the host, so an IP address would be verified as the proxy's name.
      const name = tls.servername ?? this.config.server.hostname.replace(/^\[|\]$/g, '');
      const checked: https.AgentOptions = {
        ...options,
        checkServerIdentity: (_, cert) => checkServerIdentity(name, cert),
      };
      // The proxy resolves names, as it does for kubectl.
      return new SocksProxyAgent(proxy.replace(/^socks5:/, 'socks5h:'), checked);
    }
    return isSecure ? new HttpsProxyAgent({ ...options, proxy }) : new HttpProxyAgent({ ...options, proxy });
  }
}
