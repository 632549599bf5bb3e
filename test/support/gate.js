// Runs the placement gate outside a pod, from what `gate manifests` prints.
import assert from 'node:assert/strict';
import { loadAll } from 'js-yaml';
import { Client, directKubeconfig } from './client.js';
import { apply } from './kubectl.js';
import { freePort } from './net.js';
import { eventually } from './wait.js';

export const GATE = 'csi-capacity-gate';

/** The manifests as objects, with a webhook that the API server reaches on a loopback port. */
export async function gateManifests(world, port, flags = []) {
  const printed = await world.inspect([
    'gate',
    'manifests',
    '--image=example.invalid/image',
    '-n',
    world.namespace,
    ...flags,
  ]);
  assert.equal(printed.status, 0, printed.stderr);
  const objects = loadAll(printed.stdout);
  const [webhook] = objects.at(-1).webhooks;
  webhook.clientConfig = {
    url: `https://127.0.0.1:${port}/validate`,
    caBundle: webhook.clientConfig.caBundle,
  };
  return objects;
}

/**
 * For a real control plane. The gate gets the container's arguments, and only the permissions of its own roles.
 * @returns {Promise<{ file: string, args: string[], token: string, port: number, start: (options?: object) => Promise<import('./program.js').Sidecar> }>}
 */
export async function installGate(world, flags, manifestsFor = gateManifests) {
  const port = await freePort();
  const objects = await manifestsFor(world, port, flags);
  const file = world.writeFile(
    'gate.json',
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects }),
  );
  await apply(world, file);
  const { kubeconfig, token } = await accessOfAccount(world, GATE);
  const { args } = objects.find(({ kind }) => kind === 'Deployment').spec.template.spec.containers[0];
  const start = async (options) => {
    const addresses = [`--listen=127.0.0.1:${port}`, '--http-endpoint=127.0.0.1:0'];
    const gate = world.launch([...args, `--kubeconfig=${kubeconfig}`, ...addresses], options);
    await isReady(gate);
    await isCalled(world, gate);
    return gate;
  };
  return { file, port, start, args, token };
}

/** A token of the ServiceAccount, and the path of a kubeconfig with it. */
export async function accessOfAccount(world, name) {
  const { status } = await world.client.request(
    'POST',
    `/api/v1/namespaces/${world.namespace}/serviceaccounts/${name}/token`,
    { spec: { expirationSeconds: 86_400 } },
  );
  const kubeconfig = directKubeconfig({ ...world.access, token: status.token });
  return {
    token: status.token,
    kubeconfig: world.writeFile(`${name}-kubeconfig`, JSON.stringify(kubeconfig)),
  };
}

export function isReady(gate) {
  return eventually(async () => (await gate.fetch('/readyz')).ok, { patienceMs: 180_000 });
}

export async function decisionsOf(gate, outcome) {
  return (await gate.metrics())[`csi_capacity_gate_decisions_total{outcome="${outcome}"}`];
}

export async function callsOf(gate, verb, outcome) {
  return (await gate.metrics())[
    `csi_capacity_gate_extender_requests_total{verb="${verb}",outcome="${outcome}"}`
  ];
}

/** The API server learns of a new `caBundle` through a watch of its own, so a ready gate may not be called yet. */
async function isCalled(world, gate) {
  if (!(await world.client.exists('PersistentVolumeClaim', 'probe')))
    await world.addClaim('probe', 'none', '1Gi');
  const path = `/api/v1/namespaces/${world.namespace}/persistentvolumeclaims/probe?dryRun=All`;
  await eventually(async () => {
    await world.client.request('PATCH', path, {
      metadata: { annotations: { 'volume.kubernetes.io/selected-node': 'none' } },
    });
    return (await decisionsOf(gate, 'not_judged')) > 0;
  });
}

/** A client that calls the gate as the API server does, and trusts only what the gate has put into `caBundle`. */
export async function webhookClient(world, port) {
  const { webhooks } = await world.client.get('ValidatingWebhookConfiguration', GATE);
  const client = new Client({
    server: `https://127.0.0.1:${port}`,
    ca: atob(webhooks[0].clientConfig.caBundle),
  });
  world.defer(() => client.close());
  return client;
}

/** The AdmissionReview of the update that gives the PVC a node. */
export function reviewOf(claim, node, fields) {
  const annotations = { ...claim.metadata.annotations, 'volume.kubernetes.io/selected-node': node };
  const { namespace, name } = claim.metadata;
  const object = { ...claim, metadata: { ...claim.metadata, annotations } };
  return {
    apiVersion: 'admission.k8s.io/v1',
    kind: 'AdmissionReview',
    request: {
      uid: `review-of-${name}`,
      operation: 'UPDATE',
      namespace,
      name,
      object,
      oldObject: claim,
      ...fields,
    },
  };
}
