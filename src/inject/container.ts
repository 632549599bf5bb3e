// Builds the sidecar's container. A test checks that it equals the one in manifests/components.
import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../basics/text.ts';
import { referencesIn, variablesOf } from './command-line.ts';
import { type Mount, tokenMountOf, traceToVolume } from './mounts.ts';
import type { Plan, Setup } from './plan.ts';
import { securityContextOf } from './security.ts';
import { SIDECAR_NAME, type InjectTarget } from './targets.ts';
import { replaceItem } from '../yaml/edit.ts';
import type { Field } from '../yaml/field.ts';

const PORT_NAME = 'capacity-http';
/** These variables say which API server csi-provisioner talks to, so the sidecar gets them too. */
const SERVER_VARIABLES = ['KUBECONFIG', 'KUBERNETES_SERVICE_HOST', 'KUBERNETES_SERVICE_PORT'];

export type SidecarContainer = Record<string, unknown> & { env: unknown[]; volumeMounts: Mount[] };

/** Changes only the parts in which the plans differ, so that the API server's defaults and a person's edits stay. */
export function updateSidecar(sidecar: Field, target: InjectTarget, before: Plan, after: Plan): void {
  const [old, { data }] = [containerOf(target, before), sidecar];
  const changes = Object.entries(containerOf(target, after)).filter(
    ([key, value]) => !isDeepStrictEqual(value, old[key]),
  );
  if (changes.length > 0 && isRecord(data)) replaceItem(sidecar, { ...data, ...Object.fromEntries(changes) });
}

export function containerOf(target: InjectTarget, plan: Plan): SidecarContainer {
  const { image, args, setup } = plan;
  const socket =
    setup.socketPath === undefined ? undefined : traceToVolume(target, 'the socket', setup.socketPath);
  const kubeconfig = kubeconfigOf(target, setup);
  const credentials =
    kubeconfig === undefined ? tokenMountOf(target) : traceToVolume(target, 'the kubeconfig', kubeconfig);
  const mounts = socket?.mountPath === credentials?.mountPath ? [socket] : [socket, credentials];
  const volumeMounts = mounts.filter((mount) => mount !== undefined);
  const probe = (path: string): object => ({ httpGet: { path, port: PORT_NAME }, timeoutSeconds: 5 });
  return {
    name: SIDECAR_NAME,
    image,
    args,
    env: environmentOf(target, plan, volumeMounts),
    ports: [{ name: PORT_NAME, containerPort: setup.port }],
    livenessProbe: { ...probe(setup.lease ? '/healthz/leader-election' : '/healthz'), failureThreshold: 6 },
    readinessProbe: probe('/readyz'),
    resources: plan.resources,
    securityContext: securityContextOf(target, plan.user, socket?.name),
    volumeMounts,
  };
}

export function kubeconfigOf({ provisioner }: InjectTarget, setup: Setup): string | undefined {
  return [setup.kubeconfig, variablesOf(provisioner).get('KUBECONFIG')].find(Boolean);
}

function environmentOf({ provisioner }: InjectTarget, plan: Plan, mounts: Mount[]): unknown[] {
  const fromField = (name: string, fieldPath: string): { name: string; valueFrom: object } => ({
    name,
    valueFrom: { fieldRef: { fieldPath } },
  });
  const own = [
    fromField('POD_NAME', 'metadata.name'),
    plan.objectsNamespace === plan.namespace
      ? fromField('POD_NAMESPACE', 'metadata.namespace')
      : { name: 'POD_NAMESPACE', value: plan.objectsNamespace },
    ...(plan.setup.isLocal ? [fromField('NODE_NAME', 'spec.nodeName')] : []),
  ];
  const wanted = [
    ...SERVER_VARIABLES,
    ...mounts.flatMap(({ subPathExpr = '' }) => referencesIn(subPathExpr)),
  ];
  const copied = provisioner.get('env').items.filter((entry) => {
    const name = entry.get('name').text ?? '';
    return wanted.includes(name) && !own.some((variable) => variable.name === name);
  });
  return [...own, ...copied.map(({ data }) => data)];
}
