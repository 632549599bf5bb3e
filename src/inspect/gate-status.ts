// Finds out from the cluster's objects whether a placement gate is installed, and whether it refuses anything.
import type { V1ValidatingWebhook, V1ValidatingWebhookConfiguration } from '@kubernetes/client-node';
import { LEASES, type Resource, type Stored, type Wire } from '../kube/resources.ts';
import { GATE_MODE, GATE_NAME, GATE_NAMESPACE, type GateMode } from '../storage/gate-marks.ts';
import { endOf } from './leases.ts';
import { withAge } from './prose.ts';
import { type ClusterReader, UNREADABLE } from './reader.ts';

/** This is part of the JSON output. */
export interface GateStatus {
  state: 'absent' | 'enforcing' | 'report-only' | 'not-answering' | 'unknown';
  /** Why it does not answer, in sentences. */
  problems: string[];
}

export interface InstalledGate {
  status: GateStatus;
  /** Those of its webhook configuration, if that was read. */
  annotations?: Readonly<Record<string, string>>;
  createdAt?: string | undefined;
  clientConfig?: Wire<V1ValidatingWebhook['clientConfig']>;
}

export const GATE_INSTALL_COMMAND =
  'csi-capacity gate manifests --image IMAGE --namespace NS | kubectl apply -f -';

const WEBHOOK_CONFIGURATIONS: Resource<Stored<V1ValidatingWebhookConfiguration>> = {
  apiVersion: 'admissionregistration.k8s.io/v1',
  plural: 'validatingwebhookconfigurations',
};
const REPORT_ONLY: GateMode = 'report-only';

export async function readGate(reader: ClusterReader): Promise<InstalledGate> {
  const configuration = await reader.ifPossible.get(
    { resource: WEBHOOK_CONFIGURATIONS, name: GATE_NAME },
    'whether a placement gate is installed',
  );
  if (typeof configuration !== 'object')
    return { status: { state: configuration ? 'unknown' : 'absent', problems: [] } };

  const { annotations = {} } = configuration.metadata;
  const clientConfig = configuration.webhooks?.[0]?.clientConfig;
  const leaseProblem = await readLeaseProblem(
    reader,
    annotations[GATE_NAMESPACE] ?? clientConfig?.service?.namespace,
  );
  const problems = [
    ...(clientConfig?.caBundle ? [] : ['Its webhook has no caBundle, which a running gate writes.']),
    ...(typeof leaseProblem === 'string' ? [leaseProblem] : []),
  ];
  const withState = (state: GateStatus['state']): InstalledGate => ({
    status: { state, problems },
    annotations,
    createdAt: configuration.metadata.creationTimestamp,
    clientConfig,
  });
  if (problems.length > 0) return withState('not-answering');
  if (annotations[GATE_MODE] === REPORT_ONLY) return withState('report-only');
  return withState(leaseProblem === UNREADABLE ? 'unknown' : 'enforcing');
}

async function readLeaseProblem(
  reader: ClusterReader,
  namespace: string | undefined,
): Promise<string | undefined | typeof UNREADABLE> {
  if (!namespace) return `No gate has written the annotation ${GATE_NAMESPACE}, so none has started yet.`;
  const lease = await reader.ifPossible.get(
    { resource: LEASES, namespace, name: GATE_NAME },
    'whether the placement gate is running',
  );
  if (lease === UNREADABLE) return lease;
  const title = `Its Lease ${namespace}/${GATE_NAME}`;
  if (!lease) return `${title} does not exist.`;
  const end = endOf(lease, Date.now());
  if (!end) return undefined;
  return `${title} ${end.how}${end.since ? `, and was last written at ${withAge(end.since, Date.now())}` : ''}.`;
}
