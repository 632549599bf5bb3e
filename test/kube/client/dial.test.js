// What a TLS connection to the API server accepts.
import assert from 'node:assert/strict';
import tls from 'node:tls';
import { createDial } from '../../../src/kube/client/dial.ts';
import { closeServer, listen } from '../../support/net.js';
import { issue } from '../../support/pki.js';

/** The server is on 127.0.0.1, whatever `name` its certificate is checked for. */
async function connect(name, serverOptions, authority = serverOptions) {
  const server = tls.createServer(serverOptions, (socket) => socket.on('error', () => {}));
  const route = {
    server: new URL(`https://127.0.0.1:${await listen(server)}`),
    names: [name],
    isVerified: true,
  };
  try {
    const dial = createDial(route, { authority: [authority.cert] });
    (await dial([], new AbortController().signal)).destroy();
  } finally {
    await closeServer(server);
  }
}

describe("the server's certificate", () => {
  let own;
  before(async () => (own = await issue('fd00::3', { names: ['fd00::1', '10.0.0.1', 'api.test'] })));

  it('is checked for an address in any spelling, and for a name', async () => {
    for (const name of ['fd00::1', 'FD00:0:0::01', '10.0.0.1', 'api.test']) await connect(name, own);
  });

  it('is refused for any other address or name, even if that is its common name', async () => {
    for (const name of ['fd00::2', 'fd00::3', 'fe80::1%eth0', '10.0.0.2', 'other.test'])
      await assert.rejects(connect(name, own), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' }, name);
    await assert.rejects(connect('fd00::2', own), /not for fd00::2.*10\.0\.0\.1/);
  });

  it('is checked for an IPv6 address also where Node.js cannot do that', async () => {
    const { checkServerIdentity } = tls;
    // As in Node.js 24.17, whose conversion of a host to ASCII leaves nothing of an IPv6 address.
    tls.checkServerIdentity = (name, given) => checkServerIdentity(name.includes(':') ? '' : name, given);
    try {
      await connect('fd00::1', own);
    } finally {
      tls.checkServerIdentity = checkServerIdentity;
    }
  });
});

describe('the strength of TLS', () => {
  const LENIENT = 'DEFAULT:@SECLEVEL=0';
  const rsa = (keySize, issuer) => issue('server', { keyType: 'rsa', keySize, issuer, names: ['api.test'] });
  let authority;
  before(async () => (authority = await issue('ca', { keyType: 'rsa', keySize: 2048, isAuthority: true })));

  it('allows RSA keys from 1024 bits, as kubectl does', async () => {
    await connect('api.test', { ...(await rsa(1024, authority)), ciphers: LENIENT }, authority);
    const shorter = { ...(await rsa(768, authority)), ciphers: LENIENT };
    await assert.rejects(connect('api.test', shorter, authority), /key too weak/);
  });

  it('allows no finite-field Diffie-Hellman, whose groups could be as short', async () => {
    const ciphers = 'DHE-RSA-AES128-GCM-SHA256:@SECLEVEL=1';
    const server = { ...(await rsa(1024, authority)), ciphers, dhparam: 'auto', maxVersion: 'TLSv1.2' };
    await assert.rejects(connect('api.test', server, authority), /handshake failed/);
  });

  it('is left to a cipher list that names a level of its own', async () => {
    const server = { ...(await rsa(1024, authority)), ciphers: LENIENT };
    const { DEFAULT_CIPHERS } = tls;
    // What --tls-cipher-list sets.
    tls.DEFAULT_CIPHERS = 'DEFAULT:@SECLEVEL=2';
    try {
      await assert.rejects(connect('api.test', server, authority), /key too weak/);
    } finally {
      tls.DEFAULT_CIPHERS = DEFAULT_CIPHERS;
    }
  });
});
