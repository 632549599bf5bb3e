// The two ways in which a replica proves itself to the API server, the scheduler and the other replicas: with a certificate
// that it makes, or with one from a mounted Secret.
import { createPrivateKey, type KeyObject, type X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { join } from 'node:path';
import type { Cancel, Clock } from '../../basics/clock.ts';
import { FatalError, messageOf } from '../../basics/errors.ts';
import type { Log } from '../../basics/log.ts';
import { CertificateAuthority, certificatesIn, DAY_MS, isOfGate, type ServingPair } from './certificate.ts';

export interface ServingIdentity {
  /** Says by which hosts the API server calls the gate. */
  serveFor(hosts: string[]): void;
  /** Why a caller with this `caBundle` would refuse this replica, or undefined if it would not. */
  problemWith(bundle: string): string | undefined;
  /** What `caBundle` should be instead, or undefined if it may stay. */
  amend(bundle: string, preface: string): string | undefined;
}

export interface IdentityContext {
  clock: Clock;
  log: Log;
  wallTime(): number;
  useCertificate(pair: ServingPair): void;
}

// The key of an authority ends with its replica, so an old one does no harm. But the bundle must not grow for ever. The
// oldest are dropped, and a live replica moves its own to the end long before that.
const MOST_AUTHORITIES = 32;
const RELOAD_MS = 1000;

export class OwnIdentity implements ServingIdentity {
  private readonly authority: CertificateAuthority;
  private cancelRenewal: Cancel | undefined;

  constructor(private readonly context: IdentityContext) {
    this.authority = new CertificateAuthority(context.wallTime());
  }

  // The authority stays the same, so a new certificate needs no change to `caBundle` and no call fails over it.
  serveFor(hosts: string[]): void {
    const { context } = this;
    context.useCertificate(this.authority.issue(hosts, context.wallTime()));
    context.log.info('made a serving certificate', { hosts: hosts.join() });
    this.cancelRenewal?.();
    this.cancelRenewal = context.clock.after(DAY_MS, () => this.serveFor(hosts));
  }

  problemWith(bundle: string): string | undefined {
    return bundle.includes(this.authority.certificate)
      ? undefined
      : 'the webhook configuration does not trust this replica yet';
  }

  amend(bundle: string, preface: string): string | undefined {
    const own = this.authority.certificate;
    const all = certificatesIn(bundle);
    const ofReplicas = all.filter(isOfGate).map(String);
    if (bundle.startsWith(preface) && ofReplicas.slice(-MOST_AUTHORITIES / 2).includes(own)) return undefined;
    // A rollout to a mounted certificate would never end if the old replicas dropped its authority.
    const foreign = all.filter((each) => !isOfGate(each));
    const kept = [...ofReplicas.filter((each) => each !== own), own].slice(-MOST_AUTHORITIES);
    return [preface, ...foreign, ...kept].join('');
  }
}

export class MountedIdentity implements ServingIdentity {
  private hosts: string[] = [];
  private served: ServingPair | undefined;
  private lastFailure: string | undefined;

  private constructor(
    private readonly folder: string,
    private readonly context: IdentityContext,
  ) {}

  static async load(folder: string, context: IdentityContext): Promise<MountedIdentity> {
    const identity = new MountedIdentity(folder, context);
    await identity.read().catch((error: unknown) => {
      throw new FatalError(`cannot use tls.crt and tls.key of --tls-cert-dir: ${messageOf(error)}`);
    });
    identity.reloadLater();
    return identity;
  }

  serveFor(hosts: string[]): void {
    this.hosts = hosts;
  }

  // The API server admits every update when it refuses the certificate, and says so only in its own log.
  problemWith(bundle: string): string | undefined {
    const chain = certificatesIn(this.served?.cert ?? '');
    const [leaf] = chain;
    if (!leaf) return 'tls.crt has no certificate';
    if (Date.parse(leaf.validTo) < this.context.wallTime())
      return `the certificate expired on ${leaf.validTo}`;
    const unnamed = this.hosts.find((host) => !names(leaf, host));
    if (unnamed !== undefined) return `the certificate is not valid for ${unnamed}`;
    const isTrusted = certificatesIn(bundle).some((anchor) =>
      chain.some((each) => each.raw.equals(anchor.raw) || each.verify(anchor.publicKey)),
    );
    return isTrusted ? undefined : "the webhook's caBundle lacks the authority of the certificate";
  }

  amend(): undefined {
    return undefined;
  }

  // The kubelet updates a Secret by swapping a symbolic link, which a watch on the files would miss.
  private reloadLater(): void {
    this.context.clock.after(RELOAD_MS, () => void this.reload());
  }

  private async reload(): Promise<void> {
    try {
      await this.read();
      this.lastFailure = undefined;
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== this.lastFailure)
        this.context.log.warn('cannot use the new certificate, so the last one stays in use', { cause });
      this.lastFailure = cause;
    }
    this.reloadLater();
  }

  private async read(): Promise<void> {
    const textOf = (name: string): Promise<string> => readFile(join(this.folder, name), 'utf8');
    const [cert, key] = await Promise.all([textOf('tls.crt'), textOf('tls.key')]);
    if (cert === this.served?.cert && key === this.served.key) return;
    const [leaf] = certificatesIn(cert);
    if (!leaf) throw new Error('tls.crt has no certificate in PEM');
    if (!leaf.checkPrivateKey(privateKeyIn(key))) throw new Error('tls.key is not the key of tls.crt');
    this.context.useCertificate({ cert, key });
    this.served = { cert, key };
    this.context.log.info('loaded the serving certificate', { expires: leaf.validTo });
  }
}

function privateKeyIn(pem: string): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch {
    throw new Error('tls.key has no unencrypted private key in PEM');
  }
}

/** Go, unlike OpenSSL, takes no host name from a certificate's subject. */
function names(certificate: X509Certificate, host: string): boolean {
  return Boolean(isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host, { subject: 'never' }));
}
