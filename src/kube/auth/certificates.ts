// Checks certificates and keys as they are read. TLS would silently skip a bad one, and the error would then seem to be
// the server's fault.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import type { KeyPair } from './login.ts';

/** Splits a bundle into its certificates, because OpenSSL stops at a broken one, whereas Go skips it. */
export function certificatesIn(pem: string): string[] {
  return pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
}

export function checkedAuthority(pem: string): string[] {
  const certificates = certificatesIn(pem);
  if (certificates.some(parseCertificate)) return certificates;
  throw new Error('the certificate-authority is not a PEM certificate');
}

export function checkedKeyPair(pair: KeyPair, certName: string, keyName: string): KeyPair {
  const chain = certificatesIn(pair.cert);
  const parsed = chain.map(parseCertificate);
  const [leaf] = parsed;
  if (!leaf || parsed.includes(undefined)) throw new Error(`${certName} is not a PEM certificate`);
  if (!leaf.checkPrivateKey(parseKey(pair.key, keyName)))
    throw new Error(`${keyName} is not the key of ${certName}`);
  return { cert: chain.join('\n'), key: pair.key };
}

/** Returns a clause for an error message if the certificate has expired. */
export function expiryWarning({ cert }: KeyPair): string | undefined {
  const end = new Date(new X509Certificate(cert).validTo);
  return end.getTime() < Date.now() ? `the client certificate expired at ${end.toISOString()}` : undefined;
}

function parseCertificate(pem: string): X509Certificate | undefined {
  try {
    return new X509Certificate(pem);
  } catch {
    return undefined;
  }
}

function parseKey(pem: string, name: string): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch {
    throw new Error(`${name} is not a PEM private key without a passphrase`);
  }
}
