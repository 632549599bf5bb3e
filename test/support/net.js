// Loopback servers and their certificates.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { generate } from 'selfsigned';

/** @returns {Promise<number>} */
export async function listen(server, port = 0) {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server.address().port;
}

export function closeServer(server) {
  const closed = new Promise((resolve) => server.close(resolve));
  server.closeAllConnections?.();
  return closed;
}

/**
 * For programs that cannot take port 0. It lies below the range from which the kernel hands out ports unasked.
 * @returns {Promise<number>}
 */
export async function freePort() {
  for (;;) {
    const server = createServer();
    const port = await listen(server, 10_000 + Math.floor(Math.random() * 20_000)).catch(() => undefined);
    if (port === undefined) continue;
    await closeServer(server);
    return port;
  }
}

/** Self-signed, so it is its own CA. It serves for a server on 127.0.0.1 and for a client. */
export async function createCertificate(commonName) {
  const extensions = [
    { name: 'basicConstraints', cA: true },
    { name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] },
  ];
  const made = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
  });
  return { cert: made.cert, key: made.private };
}
