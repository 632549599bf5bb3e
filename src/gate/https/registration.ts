// Keeps the ValidatingWebhookConfiguration and the serving certificate in step: the certificate names the host that the
// API server calls, and `caBundle` trusts every replica. Its annotations tell the plugin and the next replica about the gate.
import type { V1ValidatingWebhook, V1ValidatingWebhookConfiguration } from '@kubernetes/client-node';
import type { Backoff } from '../../basics/backoff.ts';
import { coalesce } from '../../basics/coalesce.ts';
import { messageOf } from '../../basics/errors.ts';
import { SELECTED_NODE } from '../../storage/claim.ts';
import { hasStatus, retryDelay } from '../../kube/client/errors.ts';
import { hostOf } from '../../kube/config/config.ts';
import type { Informers } from '../../kube/informer/informers.ts';
import { Store } from '../../kube/informer/store.ts';
import type { WatchContext } from '../../kube/informer/watcher.ts';
import type { Stored, Target, Wire } from '../../kube/resources.ts';
import { GATE_CONDITION, GATE_NAME } from '../../storage/gate-marks.ts';
import type { ServingIdentity } from './identity.ts';
import type { Leader } from './leader.ts';
import type { Trust } from './peers.ts';

type Configuration = Stored<V1ValidatingWebhookConfiguration>;

export interface RegistrationOptions {
  leader: Pick<Leader, 'isOldRelease' | 'holders' | 'ownIdentity'>;
  isLeading(): boolean;
  /** The annotations that this replica should keep up at the moment. */
  annotations(): Record<string, string>;
  identity: ServingIdentity;
}

const TARGET: Target<Configuration> = {
  resource: { apiVersion: 'admissionregistration.k8s.io/v1', plural: 'validatingwebhookconfigurations' },
  name: GATE_NAME,
};
const RETRY: Backoff = { startMs: 250, maxMs: 10_000 };

const nodeOf = (object: string): string =>
  `(has(${object}.metadata.annotations) && '${SELECTED_NODE}' in ${object}.metadata.annotations` +
  ` ? ${object}.metadata.annotations['${SELECTED_NODE}'] : '')`;

// With this, the API server calls the gate only for a selected node or a new size. It is not in the manifests, because
// kubectl refuses the field on Kubernetes before 1.27, whereas those servers merely drop it from a patch.
const MATCH_CONDITION = {
  name: GATE_CONDITION,
  expression:
    `${nodeOf('object')} != '' && ${nodeOf('object')} != ${nodeOf('oldObject')}` +
    ' || object.spec.resources.requests.storage != oldObject.spec.resources.requests.storage',
};

export class Registration {
  private readonly store = new Store<Configuration>();
  private servedHosts: string[] = [];
  private failures = 0;
  private hasWritten = false;

  constructor(
    private readonly options: RegistrationOptions,
    informers: Informers,
    private readonly context: Pick<WatchContext, 'api' | 'clock' | 'log' | 'signal'>,
  ) {
    informers.start({ ...TARGET, project: (configuration) => configuration }, this.store);
    this.store.changed.on(({ after }) => {
      const hosts = [...new Set(after?.webhooks?.flatMap(calledHostOf))];
      if (hosts.length === 0 || hosts.join() === this.servedHosts.join()) return;
      this.servedHosts = hosts;
      options.identity.serveFor(hosts);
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
    return this.yieldsToOldRelease ? undefined : this.distrust;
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
      log.warn('could not write to the webhook configuration', { cause: messageOf(error) });
      clock.after(retryDelay(error, RETRY, ++this.failures, clock), () => void this.repair());
    }
  });

  private get webhooks(): Wire<V1ValidatingWebhook>[] {
    return this.store.get(GATE_NAME)?.webhooks ?? [];
  }

  private get distrust(): string | undefined {
    return this.webhooks.map((webhook) => this.options.identity.problemWith(bundleOf(webhook))).find(Boolean);
  }

  // Such a leader overwrites `caBundle` at once. This replica counts as Ready all the same, or the rollout would never end.
  private get yieldsToOldRelease(): boolean {
    return this.hasWritten && this.options.leader.isOldRelease;
  }

  private async write(): Promise<void> {
    const { api, log } = this.context;
    const { identity, leader } = this.options;
    if (this.webhooks.length === 0) log.warn(this.problem ?? '');
    if (this.webhooks.length === 0 || this.yieldsToOldRelease) return;
    // Any change to the bundle makes the API server connect anew. It would otherwise go on sending calls to an earlier
    // leader that hangs, and so cannot close its connections. Text outside the certificates is ignored.
    const preface = this.options.isLeading() ? `Leader: ${leader.ownIdentity}\n` : '';
    const bundles = this.webhooks.map((webhook) => identity.amend(bundleOf(webhook), preface));
    const amendsBundle = bundles.some((bundle) => bundle !== undefined);
    const annotations = this.options.annotations();
    const isAnnotated = Object.entries(annotations).every(([key, value]) => this.stored[key] === value);
    const conditions = this.hasWritten
      ? []
      : this.webhooks.flatMap((webhook) => webhook.matchConditions ?? []);
    if (
      !amendsBundle &&
      isAnnotated &&
      conditions.every((each) => renewed(each).expression === each.expression)
    )
      return;

    // An old server drops `matchConditions`, so their absence causes no write.
    const webhooks = this.webhooks.map((webhook, index) => {
      const bundle = bundles[index];
      const trust = bundle && { caBundle: Buffer.from(bundle).toString('base64') };
      return {
        ...webhook,
        matchConditions: webhook.matchConditions?.map(renewed) ?? [MATCH_CONDITION],
        clientConfig: { ...webhook.clientConfig, ...trust },
      };
    });
    const metadata = { resourceVersion: this.store.get(GATE_NAME)?.metadata.resourceVersion, annotations };
    const gainsTrust = amendsBundle && this.distrust !== undefined;
    await api.write('patch', TARGET, { metadata, webhooks });
    this.hasWritten = true;
    if (gainsTrust) log.info('the webhook configuration now trusts this replica');
  }
}

/** The condition of an earlier release is replaced, and those that an administrator has added stay. */
function renewed(condition: typeof MATCH_CONDITION): typeof MATCH_CONDITION {
  return condition.name === GATE_CONDITION ? MATCH_CONDITION : condition;
}

function bundleOf(webhook: Wire<V1ValidatingWebhook> | undefined): string {
  return Buffer.from(webhook?.clientConfig.caBundle ?? '', 'base64').toString();
}

function calledHostOf({ clientConfig: { service, url = '' } }: Wire<V1ValidatingWebhook>): string[] {
  if (service) return [`${service.name}.${service.namespace}.svc`];
  return URL.canParse(url) ? [hostOf(new URL(url))] : [];
}
