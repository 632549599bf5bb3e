// Reaches a server through an HTTP, HTTPS or SOCKS5 proxy.
import http from 'node:http';
import type net from 'node:net';
import { unescape } from 'node:querystring';
import type { ConnectionOptions } from 'node:tls';
import { SocksClient } from 'socks';
import { messageOf } from '../../basics/errors.ts';
import { addressOf, connectTcp, type DialedSocket, during, startTls } from './sockets.ts';

/** `secured` holds the TLS options for an HTTPS proxy, and is undefined for any other. */
export async function connectThrough(
  proxy: URL,
  secured: ConnectionOptions | undefined,
  server: URL,
  signal: AbortSignal,
): Promise<DialedSocket> {
  const address = addressOf(proxy);
  const connect = async (): Promise<net.Socket> => {
    const socket = await connectTcp(address, signal);
    return secured ? startTls(socket, [address.host], secured, signal) : socket;
  };
  const ask = proxy.protocol.startsWith('socks') ? askSocksProxy : askHttpProxy;
  try {
    const socket = await connect();
    try {
      await during(socket, signal, () => ask(socket, proxy, server));
      return socket;
    } catch (error) {
      if (ask === askSocksProxy || server.protocol === 'https:') throw error;
      // Many proxies tunnel only to TLS ports, and forward plain requests one by one.
      return Object.assign(await connect(), { proxyHeaders: loginHeaders(proxy) });
    }
  } catch (error) {
    signal.throwIfAborted();
    // The message does not quote the whole URL, which may hold a password.
    throw new Error(`the proxy at ${proxy.protocol}//${proxy.host} failed: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

function loginHeaders({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  const pair = Buffer.from(`${unescape(username)}:${unescape(password)}`);
  return { 'proxy-authorization': `Basic ${pair.toString('base64')}` };
}

function askHttpProxy(socket: net.Socket, proxy: URL, server: URL): Promise<void> {
  const path = `${server.hostname}:${addressOf(server).port}`;
  const headers = { host: path, connection: 'keep-alive', ...loginHeaders(proxy) };
  return new Promise((resolve, reject) => {
    http
      .request({ method: 'CONNECT', path, headers, createConnection: () => socket })
      .on('error', (error) =>
        reject(error.message.startsWith('Parse Error') ? new Error('it does not speak HTTP') : error),
      )
      .on('connect', ({ statusCode = 0 }) => {
        const remedy = statusCode === 407 ? "; check the user and password in the proxy's URL" : '';
        if (statusCode === 200) resolve();
        else reject(new Error(`it answered CONNECT ${path} with status ${statusCode}${remedy}`));
      })
      .end();
  });
}

// The proxy resolves names, as it does for kubectl.
async function askSocksProxy(socket: net.Socket, proxy: URL, server: URL): Promise<void> {
  const login = { userId: unescape(proxy.username), password: unescape(proxy.password) };
  if (Object.values(login).some((part) => Buffer.byteLength(part) > 255))
    throw new Error('SOCKS5 takes no user or password of over 255 bytes');
  await SocksClient.createConnection({
    command: 'connect',
    proxy: { ...addressOf(proxy), ...login, type: 5 },
    destination: addressOf(server),
    existing_socket: socket,
  });
}
