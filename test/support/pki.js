// Certificates that are signed by others.
import { mkdtempSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { generate } from 'selfsigned';

/** Without an `issuer` it signs itself. `names` are host names or addresses. The rest are selfsigned's options. */
export async function issue(commonName, { issuer, isAuthority = false, names = [], ...options } = {}) {
  const altNames = names.map((name) => (isIP(name) ? { type: 7, ip: name } : { type: 2, value: name }));
  const extensions = [
    { name: 'basicConstraints', cA: isAuthority },
    ...(names.length > 0 ? [{ name: 'subjectAltName', altNames }] : []),
  ];
  const made = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    ca: issuer,
    extensions,
    ...options,
  });
  return { cert: `${made.cert.trim()}\n`, key: made.private };
}

/** A root, an intermediate under it, and under that a server whose `cert` includes the intermediate. */
export async function issueChain(names) {
  const root = await issue('root', { isAuthority: true });
  const intermediate = await issue('intermediate', { issuer: root, isAuthority: true });
  const leaf = await issue('server', { issuer: intermediate, names });
  return { root, intermediate, leaf, server: { cert: leaf.cert + intermediate.cert, key: leaf.key } };
}

/** Writes or replaces a TLS Secret's files as the kubelet does, by swapping a link to their folder. Returns where they are. */
export function mountSecret(world, { cert, key }) {
  const [mounted, version] = [join(world.folder, 'tls'), mkdtempSync(join(world.folder, 'tls-'))];
  writeFileSync(join(version, 'tls.crt'), cert);
  writeFileSync(join(version, 'tls.key'), key);
  symlinkSync(version, `${mounted}.new`);
  renameSync(`${mounted}.new`, mounted);
  return mounted;
}
