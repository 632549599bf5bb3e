// The steps of opening a TCP or TLS connection, as promises that a signal can abort.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { hostOf, type Route } from '../config/config.ts';

export interface Address {
  /** An IPv6 address has no brackets here. */
  host: string;
  port: number;
}

export interface DialedSocket extends net.Socket {
  /**
   * It is set if the socket leads to a proxy that forwards requests instead of tunnelling them. Each request then needs
   * these headers, and a whole URL as its path.
   */
  proxyHeaders?: Record<string, string>;
}

const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'https:': 443 };
const SOCKS_PORT = 1080;
// TCP keep-alive probes at this interval stop a NAT on the way from forgetting an idle connection.
export const TCP_PROBE_MS = 30_000;

export function addressOf(url: URL): Address {
  return {
    host: hostOf(url),
    port: url.port ? Number(url.port) : (DEFAULT_PORTS[url.protocol] ?? SOCKS_PORT),
  };
}

export async function connectTcp(address: Address, signal: AbortSignal): Promise<net.Socket> {
  signal.throwIfAborted();
  const socket = net.connect({
    ...address,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_PROBE_MS,
  });
  await during(socket, signal, () => once(socket, 'connect'));
  return socket;
}

/** The peer's certificate must be valid for one of the names. The first name is sent by SNI. */
export function startTls(
  socket: net.Socket,
  names: Route['names'],
  options: tls.ConnectionOptions,
  signal: AbortSignal,
): Promise<tls.TLSSocket> {
  const [first] = names;
  // SNI allows neither an IP address nor a trailing dot.
  const servername = net.isIP(first) ? '' : first.replace(/\.$/, '');
  const checkServerIdentity = (_: string, certificate: tls.PeerCertificate): Error | undefined => {
    const mismatches = names.map((name) => mismatchOf(name, certificate));
    return mismatches.includes(undefined) ? undefined : mismatches[0];
  };
  return during(socket, signal, async () => {
    const secured = tls.connect({ ...options, socket, host: first, servername, checkServerIdentity });
    await during(secured, signal, () => once(secured, 'secureConnect').catch(rethrowPlainly));
    return secured;
  });
}

function mismatchOf(name: string, certificate: tls.PeerCertificate): Error | undefined {
  if (!net.isIPv6(name)) return tls.checkServerIdentity(name, certificate);
  // Some releases of Node.js, such as 24.17, take an IPv6 address for a host name (nodejs/node#64144).
  const parsed = new X509Certificate(certificate.raw);
  if (parsed.checkIP(name.replace(/%.*/, ''))) return undefined;
  const error = new Error(
    `the certificate is not for ${name}, but for ${parsed.subjectAltName ?? 'no address'}`,
  );
  return Object.assign(error, { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
}

// OpenSSL's own message is a row of codes and source files, and Node.js adds advice about its command line.
function rethrowPlainly(error: Error & { code?: string; reason?: string }): never {
  const { code = '', reason = code } = error;
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code))
    throw new Error('it does not speak TLS; check the scheme and the port');
  const message = code.startsWith('ERR_SSL_')
    ? `the TLS handshake failed: ${reason}`
    : error.message.replace(/; if the root CA is installed.*/, '');
  throw Object.assign(new Error(message, { cause: error }), { code });
}

/** Runs a step of a handshake, and closes the socket if that fails or the signal aborts first. */
export async function during<T>(socket: net.Socket, signal: AbortSignal, step: () => Promise<T>): Promise<T> {
  let abort = (): void => undefined;
  const aborted = new Promise<never>((_, reject) => (abort = () => reject(new Error('aborted'))));
  signal.addEventListener('abort', abort);
  // No step listens for an error that comes between two steps. The next step then finds the socket closed.
  socket.on('error', () => undefined);
  try {
    signal.throwIfAborted();
    return await Promise.race([step(), aborted]);
  } catch (error) {
    socket.destroy();
    signal.throwIfAborted();
    throw error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
}
