// Opens one verified connection to the API server, directly or through a proxy.
import tls from 'node:tls';
import type { KeyPair } from '../auth/login.ts';
import type { Route } from '../config/config.ts';
import { addressOf, connectTcp, type DialedSocket, startTls } from './sockets.ts';

/**
 * Opens a connection, and offers `protocols` by ALPN. An http:// server gets a plain socket. A TLS error keeps its
 * `code`.
 */
export type Dial = (protocols: string[], signal: AbortSignal) => Promise<DialedSocket>;

export interface Certificates {
  /** The CA certificates in PEM. Without them, the system's roots are trusted. */
  authority?: string[];
  keyPair?: KeyPair;
}

/** Without `systemRoots`, a route trusts what Node.js trusts by default. */
export type DialRoute = Omit<Route, 'systemRoots'> & Partial<Pick<Route, 'systemRoots'>>;

export function createDial(route: DialRoute, { authority, keyPair }: Certificates): Dial {
  const { server, proxy, names, isVerified, allowsHttp2, systemRoots } = route;
  const address = addressOf(server);
  const trusting = (certificates: () => string[] | undefined): tls.ConnectionOptions => ({
    rejectUnauthorized: isVerified,
    secureContext: tls.createSecureContext({
      ...keyPair,
      ca: isVerified ? certificates() : [],
      // Go trusts every certificate in the CA file. OpenSSL by default trusts only those that signed themselves.
      allowPartialTrustChain: true,
      ciphers: ciphersLikeGo(),
    }),
  });

  const forProxy =
    proxy?.protocol === 'https:'
      ? trusting(() =>
          authority ? [...authority, ...(systemRoots?.() ?? tls.rootCertificates)] : systemRoots?.(),
        )
      : undefined;
  const reach = async (signal: AbortSignal): Promise<DialedSocket> => {
    if (!proxy) return connectTcp(address, signal);
    const { connectThrough } = await import('./tunnel.ts');
    return connectThrough(proxy, forProxy, server, signal);
  };
  if (server.protocol === 'http:') return (_, signal) => reach(signal);

  const forServer = trusting(() => authority ?? systemRoots?.());
  return async (protocols, signal) => {
    const ALPNProtocols = protocols.filter((protocol) => allowsHttp2 || protocol !== 'h2');
    return startTls(await reach(signal), names, { ...forServer, ALPNProtocols }, signal);
  };
}

/**
 * Go accepts RSA keys from 1024 bits, and so does OpenSSL's security level 1, whereas Node.js 24 has level 2.
 * Level 1 would also allow short Diffie-Hellman groups, so that key exchange is left out. Go does not have it.
 */
function ciphersLikeGo(): string {
  const given = tls.DEFAULT_CIPHERS;
  return given.includes('@SECLEVEL=') ? given : `${given}:!kDHE:@SECLEVEL=1`;
}
