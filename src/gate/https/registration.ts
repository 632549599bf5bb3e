// Keeps the ValidatingWebhookConfiguration and the serving certificate in step: the certificate names the host that the
// API server calls, and `caBundle` trusts every replica. Its annotations tell the plugin and the next replica about the gate.
import type { V1ValidatingWebhook, V1ValidatingWebhookConfiguration } from '@kubernetes/client-node';
import type { Backoff } from '../../basics/backoff.ts';
import type { Cancel } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { messageOf } from '../../basics/errors.ts';
import { SELECTED_NODE } from '../../storage/claim.ts';
import { hasStatus, retryDelay } from '../../kube/client/errors.ts';
import { hostOf } from '../../kube/config/config.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import type { Stored, Target, Wire } from '../../kube/resources.ts';
import { GATE_NAME } from '../../storage/gate-marks.ts';
import { authoritiesIn, CertificateAuthority, DAY_MS } from './certificate.ts';
import type { Leader } from './leader.ts';
import type { Trust } from './peers.ts';

type Configuration = Stored<V1ValidatingWebhookConfiguration>;

export interface RegistrationOptions {
  leader: Pick<Leader, 'isOldRelease' | 'holders' | 'ownIdentity'>;
  isLeading(): boolean;
  /** The annotations that this replica should keep up at the moment. */
  annotations(): Record<string, string>;
  wallTime(): number;
  useCertificate(pair: { cert: string; key: string }): void;
}

const TARGET: Target<Configuration> = {
  resource: { apiVersion: 'admissionregistration.k8s.io/v1', plural: 'validatingwebhookconfigurations' },
  name: GATE_NAME,
};
const RETRY: Backoff = { startMs: 250, maxMs: 10_000 };

// The key of an authority ends with its replica, so an old one does no harm. But the bundle must not grow for ever. The
// oldest are dropped, and a live replica moves its own to the end long before that.
const MOST_AUTHORITIES = 32;

const nodeOf = (object: string): string =>
  `(has(${object}.metadata.annotations) && '${SELECTED_NODE}' in ${object}.metadata.annotations` +
  ` ? ${object}.metadata.annotations['${SELECTED_NODE}'] : '')`;

// With this, the API server calls the gate only for the updates that it judges. It is not in the manifests, because
// kubectl refuses the field on Kubernetes before 1.27, whereas those servers merely drop it from a patch.
const ONLY_NODE_SELECTIONS = {
  name: 'selects-a-node',
  expression: `${nodeOf('object')} != '' && ${nodeOf('object')} != ${nodeOf('oldObject')}`,
};

export class Registration {
  private readonly store = new Store<Configuration>();
  private readonly authority: CertificateAuthority;
  private servedHosts: string[] = [];
  private cancelRenewal: Cancel | undefined;
  private failures = 0;
  private hasWritten = false;

  constructor(
    private readonly options: RegistrationOptions,
    informers: Informers,
    private readonly context: Pick<WatchContext, 'api' | 'clock' | 'log' | 'signal'>,
  ) {
    this.authority = new CertificateAuthority(options.wallTime());
    informers.start({ ...TARGET, project: (configuration) => configuration }, this.store);
    this.store.changed.on(({ after }) => {
      const hosts = [...new Set(after?.webhooks?.flatMap(calledHostOf))];
      if (hosts.length > 0 && hosts.join() !== this.servedHosts.join()) this.serveFor(hosts);
    });
  }

  get stored(): Readonly<Record<string, string>> {
    return this.store.get(GATE_NAME)?.metadata.annotations ?? {};
  }

  get trust(): Trust {
    return { caBundle: bundleOf(this.webhooks[0]), host: this.servedHosts[0] ?? '' };
  }

  /** Why the API server cannot call this replica, or undefined if it can. */
  get problem(): string | undefined {
    if (this.webhooks.length === 0)
      return `there is no webhook in a ValidatingWebhookConfiguration named ${GATE_NAME}; apply the output of "csi-capacity gate manifests"`;
    const isTrusted = this.webhooks.every((webhook) =>
      bundleOf(webhook).includes(this.authority.certificate),
    );
    return isTrusted || this.yieldsToOldRelease
      ? undefined
      : 'the webhook configuration does not trust this replica yet';
  }

  /** Keeps the configuration right from now on. `onChange` comes before each check. */
  maintain(onChange: () => void): void {
    const check = (): void => {
      onChange();
      void this.repair();
    };
    this.store.changed.on(check);
    this.options.leader.holders.changed.on(check);
    check();
  }

  readonly repair = coalesce(async () => {
    const { clock, log, signal } = this.context;
    try {
      await this.write();
      this.failures = 0;
    } catch (error) {
      // After a conflict, the watch brings the newer configuration.
      if (signal.aborted || hasStatus(error, 409)) return;
      log.warn('could not write caBundle to the webhook configuration', { cause: messageOf(error) });
      clock.after(retryDelay(error, RETRY, ++this.failures, clock), () => void this.repair());
    }
  });

  private get webhooks(): Wire<V1ValidatingWebhook>[] {
    return this.store.get(GATE_NAME)?.webhooks ?? [];
  }

  // Such a leader overwrites `caBundle` at once. This replica counts as Ready all the same, or the rollout would never end.
  private get yieldsToOldRelease(): boolean {
    return this.hasWritten && this.options.leader.isOldRelease;
  }

  private async write(): Promise<void> {
    const { api, log } = this.context;
    const own = this.authority.certificate;
    if (this.webhooks.length === 0) log.warn(this.problem ?? '');
    if (this.webhooks.length === 0 || this.yieldsToOldRelease) return;
    const annotations = this.options.annotations();
    const isTrusted = this.webhooks.every((webhook) =>
      authoritiesIn(bundleOf(webhook))
        .slice(-MOST_AUTHORITIES / 2)
        .includes(own),
    );
    // Any change to the bundle makes the API server connect anew. It would otherwise go on sending calls to an earlier
    // leader that hangs, and so cannot close its connections. Text outside the certificates is ignored.
    const preface = this.options.isLeading() ? `Leader: ${this.options.leader.ownIdentity}\n` : '';
    const isBundleRight = isTrusted && this.trust.caBundle.startsWith(preface);
    if (isBundleRight && Object.entries(annotations).every(([key, value]) => this.stored[key] === value))
      return;

    const others = authoritiesIn(this.trust.caBundle).filter((each) => each !== own);
    const caBundle = Buffer.from(preface + [...others, own].slice(-MOST_AUTHORITIES).join('')).toString(
      'base64',
    );
    const webhooks = this.webhooks.map((webhook) => ({
      matchConditions: [ONLY_NODE_SELECTIONS],
      ...webhook,
      clientConfig: { ...webhook.clientConfig, caBundle },
    }));
    const metadata = { resourceVersion: this.store.get(GATE_NAME)?.metadata.resourceVersion, annotations };
    await api.write('patch', TARGET, isBundleRight ? { metadata } : { metadata, webhooks });
    this.hasWritten = true;
    if (!isTrusted) log.info('the webhook configuration now trusts this replica');
  }

  // The authority stays the same, so a new certificate needs no change to `caBundle` and no call fails over it.
  private serveFor(hosts: string[]): void {
    const { clock, log } = this.context;
    this.options.useCertificate(this.authority.issue(hosts, this.options.wallTime()));
    this.servedHosts = hosts;
    log.info('made a serving certificate', { hosts: hosts.join() });
    this.cancelRenewal?.();
    this.cancelRenewal = clock.after(DAY_MS, () => this.serveFor(hosts));
  }
}

function bundleOf(webhook: Wire<V1ValidatingWebhook> | undefined): string {
  return Buffer.from(webhook?.clientConfig.caBundle ?? '', 'base64').toString();
}

function calledHostOf({ clientConfig: { service, url = '' } }: Wire<V1ValidatingWebhook>): string[] {
  if (service) return [`${service.name}.${service.namespace}.svc`];
  return URL.canParse(url) ? [hostOf(new URL(url))] : [];
}
