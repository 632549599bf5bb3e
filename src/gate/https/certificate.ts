// The gate's own certificate authority. Its key exists only in this process, so there is no Secret to read or to lose.
// Node.js can sign and parse X.509 certificates but not build one, so this spells out the few fields of RFC 5280.
import { generateKeyPairSync, type KeyObject, randomBytes, sign, X509Certificate } from 'node:crypto';
import { isIPv4, isIPv6 } from 'node:net';

export const DAY_MS = 86_400_000;
const AUTHORITY_NAME = 'csi-capacity gate CA';
const SERVING_DAYS = 30;
// RFC 5280's date for "does not expire".
const NEVER = Date.UTC(9999, 11, 31, 23, 59, 59);

/** In PEM. */
export interface ServingPair {
  cert: string;
  key: string;
}

export class CertificateAuthority {
  /** In PEM. */
  readonly certificate: string;
  private readonly name = nameOf(`${AUTHORITY_NAME} ${randomBytes(4).toString('hex')}`);
  private readonly keys = newKeys();

  constructor(now: number) {
    this.certificate = this.sign(
      this.name,
      this.keys.publicKey,
      [now, NEVER],
      [extension(OID.basicConstraints, sequence(TRUE), TRUE), extension(OID.keyUsage, KEY_CERT_SIGN, TRUE)],
    );
  }

  /** A serving certificate for these DNS names and IP addresses, and its key. */
  issue(hosts: readonly string[], now: number): ServingPair {
    const { publicKey, privateKey } = newKeys();
    const cert = this.sign(
      nameOf('csi-capacity gate'),
      publicKey,
      [now, now + SERVING_DAYS * DAY_MS],
      [
        extension(OID.subjectAltName, sequence(...hosts.map(alternativeName))),
        extension(OID.extendedKeyUsage, sequence(OID.serverAuth)),
      ],
    );
    return { cert, key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString() };
  }

  private sign(
    subject: Buffer,
    key: KeyObject,
    [from, until]: [number, number],
    extensions: Buffer[],
  ): string {
    const algorithm = sequence(OID.ecdsaWithSha256);
    const signed = sequence(
      der(0xa0, integer(Buffer.of(2))), // version 3
      integer(Buffer.concat([Buffer.of(1), randomBytes(15)])),
      algorithm,
      this.name,
      // The API server's clock may be behind ours.
      sequence(time(from - DAY_MS), time(until)),
      subject,
      key.export({ type: 'spki', format: 'der' }),
      der(0xa3, sequence(...extensions)),
    );
    const signature = der(0x03, Buffer.of(0), sign('sha256', signed, this.keys.privateKey));
    return new X509Certificate(sequence(signed, algorithm, signature)).toString();
  }
}

/** Skips whatever is not a certificate, as the API server does. */
export function certificatesIn(bundle: string): X509Certificate[] {
  const blocks = bundle.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  return blocks.flatMap((pem) => {
    try {
      return new X509Certificate(pem);
    } catch {
      return [];
    }
  });
}

/** Whether this is the authority of a replica of the gate. */
export function isOfGate({ subject = '' }: { subject?: string }): boolean {
  return subject.includes(AUTHORITY_NAME);
}

function newKeys(): { publicKey: KeyObject; privateKey: KeyObject } {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' });
}

/** One value in DER: its tag, its length and its content. */
function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 | digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

const sequence = (...parts: Buffer[]): Buffer => der(0x30, ...parts);
const integer = (bytes: Buffer): Buffer => der(0x02, bytes);
const objectId = (hex: string): Buffer => der(0x06, Buffer.from(hex, 'hex'));

const TRUE = der(0x01, Buffer.of(0xff));
const KEY_CERT_SIGN = der(0x03, Buffer.of(2, 0b100));
const OID = {
  commonName: objectId('550403'),
  keyUsage: objectId('551d0f'),
  subjectAltName: objectId('551d11'),
  basicConstraints: objectId('551d13'),
  extendedKeyUsage: objectId('551d25'),
  serverAuth: objectId('2b06010505070301'),
  ecdsaWithSha256: objectId('2a8648ce3d040302'),
};

function extension(id: Buffer, value: Buffer, critical?: Buffer): Buffer {
  return sequence(id, critical ?? Buffer.of(), der(0x04, value));
}

function nameOf(commonName: string): Buffer {
  return sequence(der(0x31, sequence(OID.commonName, der(0x0c, Buffer.from(commonName)))));
}

/** A year before 2050 must be written with two digits. */
function time(ms: number): Buffer {
  const text = new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, '');
  return text < '2050' ? der(0x17, Buffer.from(text.slice(2))) : der(0x18, Buffer.from(text));
}

/** An IPv6 address is expected as a URL spells it, which is in hexadecimal only. */
function alternativeName(host: string): Buffer {
  if (isIPv4(host)) return der(0x87, Buffer.from(host.split('.').map(Number)));
  if (!isIPv6(host)) return der(0x82, Buffer.from(host));
  const hexOf = (groups = ''): string =>
    groups.replace(/([^:]+):?/g, (_, group: string) => group.padStart(4, '0'));
  const [head, tail] = host.split('::');
  return der(0x87, Buffer.from(hexOf(head).padEnd(32 - hexOf(tail).length, '0') + hexOf(tail), 'hex'));
}
