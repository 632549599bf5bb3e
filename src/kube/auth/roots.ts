// Collects the root certificates to trust when a kubeconfig names no certificate authority. They are the system's,
// which are found as Go finds them, and those of Node.js.
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';
import { filesIn } from '../../basics/text.ts';
import type { Variables } from '../config/config.ts';
import { certificatesIn } from './certificates.ts';

// Where the Linux distributions keep their bundle. The first that exists counts.
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/tls/cacert.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const FOLDERS = ['/etc/ssl/certs', '/etc/pki/tls/certs'];

export function systemRoots({ SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS }: Variables): string[] {
  const folders = SSL_CERT_DIR ? SSL_CERT_DIR.split(delimiter) : FOLDERS;
  const texts = [
    (SSL_CERT_FILE ? [SSL_CERT_FILE] : BUNDLES).map(contentOf).find(Boolean) ?? '',
    ...folders.flatMap((folder) => filesIn(folder).map((name) => contentOf(join(folder, name)))),
    ...keychain(),
    ...tls.rootCertificates,
    NODE_EXTRA_CA_CERTS ? contentOf(NODE_EXTRA_CA_CERTS) : '',
  ];
  // Most certificates appear several times. Parsing them is the slow part, so the duplicates are dropped.
  const distinct = new Map(texts.flatMap(certificatesIn).map((pem) => [pem.replace(/\s/g, ''), pem]));
  return [...distinct.values()];
}

// macOS and Windows do not keep their roots in a file. Node.js can read them from 22.15 on.
function keychain(): string[] {
  const api: typeof tls & { getCACertificates?: (type: 'system') => string[] } = tls;
  return process.platform === 'linux' ? [] : (api.getCACertificates?.('system') ?? []);
}

function contentOf(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}
