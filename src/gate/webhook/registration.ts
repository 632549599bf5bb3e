// Keeps the ValidatingWebhookConfiguration and the serving certificate in step: the certificate names the host that the
// API server calls, and `caBundle` trusts the copy that decides.
import type { V1ValidatingWebhook, V1ValidatingWebhookConfiguration } from '@kubernetes/client-node';
import type { Backoff } from '../../basics/backoff.ts';
import type { Cancel } from '../../basics/clock.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { messageOf } from '../../basics/errors.ts';
import { SELECTED_NODE } from '../../storage/claim.ts';
import { hasStatus, retryDelay } from '../../kube/client/errors.ts';
import { hostOf } from '../../kube/config/config.ts';
import type { Leadership } from '../../kube/election.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import type { Stored, Target } from '../../kube/resources.ts';
import { GATE_MODE, GATE_NAME, GATE_NAMESPACE, type GateMode } from '../../storage/gate-marks.ts';
import { CertificateAuthority, DAY_MS } from './certificate.ts';

type Configuration = Stored<V1ValidatingWebhookConfiguration>;

export interface RegistrationOptions {
  namespace: string;
  mode: GateMode;
  wallTime(): number;
  useCertificate(pair: { cert: string; key: string }): void;
}

const TARGET: Target<Configuration> = {
  resource: { apiVersion: 'admissionregistration.k8s.io/v1', plural: 'validatingwebhookconfigurations' },
  name: GATE_NAME,
};
const RETRY: Backoff = { startMs: 250, maxMs: 10_000 };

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
  private readonly caBundle: string;
  private readonly annotations: Record<string, string>;
  private servedHosts = '';
  private cancelRenewal: Cancel | undefined;

  constructor(
    private readonly options: RegistrationOptions,
    informers: Informers,
    private readonly context: Pick<WatchContext, 'api' | 'clock' | 'log'>,
  ) {
    this.authority = new CertificateAuthority(options.wallTime());
    this.caBundle = Buffer.from(this.authority.certificate).toString('base64');
    this.annotations = { [GATE_NAMESPACE]: options.namespace, [GATE_MODE]: options.mode };
    informers.start({ ...TARGET, project: (configuration) => configuration }, this.store);
    this.store.changed.on(({ after }) => {
      const hosts = [...new Set(after?.webhooks?.flatMap(calledHostOf))];
      if (hosts.length > 0 && hosts.join() !== this.servedHosts) this.serveFor(hosts);
    });
  }

  /** Why the API server cannot call this copy, or undefined if it can. */
  get problem(): string | undefined {
    const configuration = this.store.get(GATE_NAME);
    if (!configuration?.webhooks?.length)
      return `there is no webhook in a ValidatingWebhookConfiguration named ${GATE_NAME}; apply the output of "csi-capacity gate manifests"`;
    return this.isRight(configuration) ? undefined : 'the webhook configuration does not trust this copy yet';
  }

  /** Only the copy that decides writes to the configuration. */
  maintain(leadership: Leadership): void {
    const { clock, log } = this.context;
    let failures = 0;
    const repair = coalesce(async () => {
      try {
        await this.repair(leadership);
        failures = 0;
      } catch (error) {
        // After a conflict, the watch brings the newer configuration.
        if (leadership.signal.aborted || hasStatus(error, 409)) return;
        log.warn('could not write caBundle to the webhook configuration', { cause: messageOf(error) });
        clock.after(retryDelay(error, RETRY, ++failures, clock), () => void repair());
      }
    });
    this.store.changed.on(() => void repair(), leadership.signal);
    void repair();
  }

  private async repair(leadership: Leadership): Promise<void> {
    const { api, log } = this.context;
    const configuration = this.store.get(GATE_NAME);
    if (!configuration?.webhooks?.length) {
      log.warn(this.problem ?? '');
      return;
    }
    if (this.isRight(configuration)) return;
    const webhooks = configuration.webhooks.map((webhook) => ({
      matchConditions: [ONLY_NODE_SELECTIONS],
      ...webhook,
      clientConfig: { ...webhook.clientConfig, caBundle: this.caBundle },
    }));
    const metadata = {
      resourceVersion: configuration.metadata.resourceVersion,
      annotations: this.annotations,
    };
    await api.write('patch', TARGET, { metadata, webhooks }, leadership);
    log.info('the webhook configuration now trusts this copy');
  }

  private isRight({ metadata, webhooks = [] }: Configuration): boolean {
    return (
      webhooks.every(({ clientConfig }) => clientConfig.caBundle === this.caBundle) &&
      Object.entries(this.annotations).every(([key, value]) => metadata.annotations?.[key] === value)
    );
  }

  // The authority stays the same, so a new certificate needs no change to `caBundle` and no call fails over it.
  private serveFor(hosts: string[]): void {
    const { clock, log } = this.context;
    this.options.useCertificate(this.authority.issue(hosts, this.options.wallTime()));
    this.servedHosts = hosts.join();
    log.info('made a serving certificate', { hosts: this.servedHosts });
    this.cancelRenewal?.();
    this.cancelRenewal = clock.after(DAY_MS, () => this.serveFor(hosts));
  }
}

function calledHostOf({ clientConfig: { service, url = '' } }: V1ValidatingWebhook): string[] {
  if (service) return [`${service.name}.${service.namespace}.svc`];
  return URL.canParse(url) ? [hostOf(new URL(url))] : [];
}
