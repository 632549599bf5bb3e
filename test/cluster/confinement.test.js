// What the gate's own token may write under its admission policies, and whom a scheduler takes for the gate.
import assert from 'node:assert/strict';
import { KARPENTER } from '../../src/gate/autoscale/karpenter.ts';
import { placeholderPod } from '../../src/gate/autoscale/placeholder.ts';
import { Client } from '../support/client.js';
import { printedConfiguration, startScheduler } from '../support/control-plane/scheduler.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { decisionsOf, GATE, installGate } from '../support/gate.js';
import { issue, mountSecret } from '../support/pki.js';
import {
  addPodWithClaims,
  allPlaced,
  conditionOf,
  nodesOf,
  setUpStorage,
  TWO_VOLUMES,
} from '../support/placement.js';
import { inWorld } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

const ADMISSION = '/apis/admissionregistration.k8s.io/v1';
const WEBHOOK = `${ADMISSION}/validatingwebhookconfigurations/${GATE}`;
const PRIORITY_CLASSES = '/apis/scheduling.k8s.io/v1/priorityclasses';
const AUTOSCALING = '--autoscale-pool-label=pool';

/** Sends dry runs with the gate's token. `refused` waits, because admission learns of a policy through a watch. */
function asGate(world, { token }) {
  const client = new Client({ ...world.access, token });
  world.defer(() => client.close());
  const send = (method, path, body) => client.request(method, `${path}?dryRun=All`, body);
  const refused = (...request) =>
    eventually(() =>
      assert.rejects(
        send(...request),
        /ValidatingAdmissionPolicy .* denied request: (The gate|A placeholder)/,
        JSON.stringify(request),
      ),
    );
  return { send, refused };
}

async function webhookWith(world, change) {
  const [webhook] = (await world.client.request('GET', WEBHOOK)).webhooks;
  return {
    webhooks: [{ ...webhook, ...change, clientConfig: { ...webhook.clientConfig, ...change.clientConfig } }],
  };
}

describe('a confined gate', () => {
  let controlPlane;
  before(async () => {
    const controllers =
      'garbagecollector,persistentvolume-binder,validatingadmissionpolicy-status-controller';
    controlPlane = await startControlPlane({ scheduler: false, controllerFlags: { controllers } });
  });
  after(() => controlPlane.stop());
  const test = (title, body) => it(title, () => inWorld(controlPlane.access, body));

  test('steers a pod, and can change nothing else of its webhook or of a pod', async (world) => {
    const [disks, installed] = await Promise.all([
      setUpStorage(world, { ...nodesOf('small', 5, '10Gi'), large: '12Gi' }),
      installGate(world, ['--admission-policy']),
    ]);
    const { refused } = asGate(world, installed);
    const { metadata } = await world.addPod('other', {
      nodeName: world.name('large'),
      containers: [{ name: 'main', image: 'pause', resources: { requests: { cpu: '32' } } }],
    });
    await world.client.patch('Pod', 'other', {
      metadata: { labels: { app: 'a' }, annotations: { note: 'a' } },
    });
    for (const patch of [
      { metadata: { labels: { app: 'b' } } },
      { metadata: { labels: null } },
      { metadata: { annotations: { note: null } } },
      { metadata: { annotations: { another: 'a' } } },
      { metadata: { finalizers: ['example.com/keep'] } },
      { status: { phase: 'Failed' } },
      { status: { podIP: '192.0.2.1' } },
      { status: { conditions: [{ type: 'Ready', status: 'True' }] } },
    ])
      await refused('PATCH', `/api/v1/namespaces/${metadata.namespace}/pods/other/status`, patch);
    await refused('POST', `/apis/coordination.k8s.io/v1/namespaces/${world.namespace}/leases`, {
      metadata: { name: 'other' },
    });

    const gate = await installed.start();
    const [webhook] = (await world.client.request('GET', WEBHOOK)).webhooks;
    for (const patch of [
      await webhookWith(world, { rules: [{ ...webhook.rules[0], resources: ['secrets'] }] }),
      await webhookWith(world, { clientConfig: { url: 'https://127.0.0.1:1/validate' } }),
      await webhookWith(world, { failurePolicy: 'Fail' }),
      await webhookWith(world, { matchConditions: [] }),
      { webhooks: [webhook, { ...webhook, name: 'second.example.com' }] },
      { metadata: { annotations: { 'cert-manager.io/inject-ca-from': 'a/b' } } },
      { metadata: { labels: { team: 'a' } } },
    ])
      await refused('PATCH', WEBHOOK, patch);

    // The scheduler prefers the idle nodes, so the pod gets to the large one only by a nomination.
    startScheduler(world, {
      ...(await printedConfiguration(world, installed.port)),
      profiles: [],
      extenders: [],
    });
    await addPodWithClaims(world, 'db', TWO_VOLUMES);
    assert.equal((await allPlaced(world, 2)).db, 'large');
    assert.deepEqual([disks.refused, gate.lines(/ValidatingAdmissionPolicy/)], [[], []]);
  });

  test('orders a node, and can create and delete nothing but placeholders', async (world) => {
    const annotations = { 'csi-capacity/new-node-capacity': 'large=20Gi' };
    await setUpStorage(world, { small: '10Gi' });
    await world.client.patch('StorageClass', world.name('fast'), { metadata: { annotations } });
    const installed = await installGate(world, ['--admission-policy', AUTOSCALING]);
    const { send, refused } = asGate(world, installed);
    const pods = `/api/v1/namespaces/${world.namespace}/pods`;
    await addPodWithClaims(world, 'db', TWO_VOLUMES);
    await refused('DELETE', `${pods}/db`);
    await refused('POST', `/api/v1/namespaces/${world.namespace}/configmaps`, {
      metadata: { name: 'other' },
    });

    const gate = await installed.start();
    startScheduler(world, await printedConfiguration(world, installed.port));
    const { metadata, spec } = await eventually(() => world.client.get('Pod', 'csi-capacity-placeholder-0'));
    const copy = { metadata: { name: 'csi-capacity-placeholder-9', labels: metadata.labels }, spec };
    await send('POST', pods, copy);
    const parts = {
      name: copy.metadata.name,
      choice: {
        pool: { name: 'large' },
        affinity: [[{ key: 'zone', operator: 'Exists' }]],
        tolerations: [],
        key: '',
      },
      priority: 0,
      startupTolerations: [{ key: 'starting', operator: 'Exists' }],
      owner: metadata.ownerReferences[0],
    };
    const settings = { poolLabel: 'pool', image: spec.containers[0].image, pullSecrets: ['registry'] };
    await send('POST', pods, placeholderPod(parts, settings, KARPENTER));

    const [container] = spec.containers;
    const inSpec = (change) => ({ spec: { ...spec, ...change } });
    const inContainer = (change) => inSpec({ containers: [{ ...container, ...change }] });
    const inSecurity = (change) =>
      inContainer({ securityContext: { ...container.securityContext, ...change } });
    for (const change of [
      { metadata: { ...copy.metadata, name: 'other' } },
      { metadata: { name: copy.metadata.name } },
      inSpec({ volumes: [{ name: 'secret', secret: { secretName: 'any' } }] }),
      inSpec({ hostPID: true }),
      inSpec({ nodeName: world.name('small') }),
      inSpec({ automountServiceAccountToken: true }),
      inSpec({ serviceAccountName: 'csi-capacity-scheduler' }),
      inSpec({ initContainers: [{ ...container, name: 'second' }] }),
      inSpec({ containers: [container, { ...container, name: 'second' }] }),
      inSpec({ priorityClassName: 'system-node-critical', priority: undefined, preemptionPolicy: undefined }),
      inContainer({ image: 'example.invalid/other' }),
      inContainer({ command: ['sh'] }),
      inContainer({ args: ['check'] }),
      inContainer({ envFrom: [{ secretRef: { name: 'any' } }] }),
      inSecurity({ allowPrivilegeEscalation: true }),
      inSecurity({ capabilities: { drop: ['ALL'], add: ['NET_ADMIN'] } }),
    ])
      await refused('POST', pods, { ...copy, ...change });
    const priorityClass = {
      metadata: { name: 'csi-capacity-priority-7' },
      value: 7,
      preemptionPolicy: 'Never',
    };
    await send('POST', PRIORITY_CLASSES, priorityClass);
    for (const change of [
      { metadata: { name: 'other' } },
      { globalDefault: true },
      { preemptionPolicy: undefined },
    ])
      await refused('POST', PRIORITY_CLASSES, { ...priorityClass, ...change });

    await world.client.delete('Pod', 'db');
    await eventually(async () => assert.deepEqual(await world.client.list('Pod'), []));
    assert.deepEqual(gate.lines(/ValidatingAdmissionPolicy/), []);
    await eventually(async () => {
      const { items } = await world.client.request('GET', `${ADMISSION}/validatingadmissionpolicies`);
      assert.deepEqual(
        items.map(({ status }) => status.typeChecking),
        Array(6).fill({}),
      );
    });
  });

  test("serves the user's certificate, and a scheduler that verifies it refuses another", async (world) => {
    const authority = await issue('authority', { isAuthority: true });
    const names = ['127.0.0.1', `${GATE}.${world.namespace}.svc`];
    const ca = `--certificate-authority=${world.writeFile('ca.crt', authority.cert)}`;
    await setUpStorage(world, { small: '10Gi' });
    const installed = await installGate(world, ['--admission-policy', '--tls-secret=tls', ca]);
    const otherAuthority = await issue('authority', { isAuthority: true });
    const clientConfig = { caBundle: btoa(otherAuthority.cert) };
    await asGate(world, installed).refused('PATCH', WEBHOOK, await webhookWith(world, { clientConfig }));

    installed.args.push(
      `--tls-cert-dir=${mountSecret(world, await issue('gate', { issuer: authority, names }))}`,
    );
    const gate = await installed.start();
    const configuration = await printedConfiguration(world, installed.port, [
      ca,
      `--tls-server-name=${names[1]}`,
    ]);
    const verifying = startScheduler(world, configuration);
    await addPodWithClaims(world, 'db', TWO_VOLUMES);
    await conditionOf(world, 'db', /0\/1 nodes are available.*need 12Gi together/);
    assert.equal(await decisionsOf(gate, 'refused'), 0);
    assert.deepEqual(gate.lines(/ValidatingAdmissionPolicy/), []);
    await verifying.stop();
    await world.client.delete('Pod', 'db');

    mountSecret(world, await issue('gate', { issuer: otherAuthority, names }));
    await gate.logged(/loaded the serving certificate/, 2);
    const calls = async () =>
      Object.entries(await gate.metrics()).filter(([name]) => name.includes('extender_requests'));
    const before = await calls();
    const refusing = startScheduler(world, configuration);
    await world.addPod('plain');
    await refusing.logged(/Skipping extender.*certificate signed by unknown authority/);
    await allPlaced(world, 1);
    assert.deepEqual(await calls(), before);
  });
});
