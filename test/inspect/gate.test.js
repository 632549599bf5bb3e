// What `explain` and `check` know about the placement gate.
import assert from 'node:assert/strict';
import { createServer } from 'node:https';
import { ApiError } from '../../src/kube/client/errors.ts';
import { GATE_MODE, GATE_NAME, GATE_NAMESPACE, REFUSAL_MARK } from '../../src/storage/gate-marks.ts';
import { closeServer, createCertificate, listen } from '../support/net.js';
import { TestCluster } from './cluster.js';

const CONFIGURATIONS = 'validatingwebhookconfigurations';
const REFUSAL = `${REFUSAL_MARK} node a: PVCs data and logs need 12Gi together.`;

const gate =
  ({ mode = 'enforce', lease = {}, ...clientConfig } = {}) =>
  (c) => {
    const service = clientConfig.url ? undefined : { namespace: 'ns', name: GATE_NAME };
    c.add('ValidatingWebhookConfiguration', {
      metadata: { name: GATE_NAME, annotations: { [GATE_NAMESPACE]: 'ns', [GATE_MODE]: mode } },
      webhooks: [{ clientConfig: { service, caBundle: btoa('a certificate'), ...clientConfig } }],
    });
    if (lease) c.addLease(GATE_NAME, lease);
  };
const refusedByGate = (c) => {
  const message = `running PreBind plugin "VolumeBinding": admission webhook "gate" denied the request: ${REFUSAL}`;
  c.patch('Pod', 'db', { status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] } });
};
const room = (node, capacity) => (c) => c.patch('CSIStorageCapacity', node, { capacity });
const forbid = (resource) => (c) => c.forbidden.push(resource);
const optOut = (c) => c.annotate('StorageClass', 'fast', { 'csi-capacity/gate': 'off' });

/** The pod db has two PVCs of 6Gi. Node a has 10Gi, and b has 8Gi. */
function clusterWith(...changes) {
  const cluster = new TestCluster({ a: '10Gi', b: '8Gi' });
  for (const name of ['data', 'logs']) cluster.addClaim(name, '6Gi');
  cluster.addPod('db', ['data', 'logs']);
  for (const change of changes) change(cluster);
  return cluster;
}

describe('explain with an enforcing gate', () => {
  it('says no with the sum and the most room, in every form', async () => {
    const cluster = clusterWith(gate(), refusedByGate);
    const { fits, cause, nodes, text } = await cluster.explain('pod/db');
    assert.deepEqual([fits, cause.code, cause.quote, nodes], [false, 'no-room-together', REFUSAL, []]);
    assert.match(text, /Remedy: Add 2Gi of room on a/);
    for (const each of [{ text }, await cluster.explainPending('ns'), await cluster.explain('pvc/data')])
      assert.match(each.text, /PVCs data and logs need 12Gi together, and the most room is 10Gi, on a/);
  });

  it('offers only the nodes where the PVCs fit together', async () => {
    const { nodes, excluded, warnings } = await clusterWith(gate(), room('b', '12Gi')).explain('pod/db');
    assert.deepEqual(
      [nodes, excluded, warnings],
      [['b'], [{ reason: 'refused-by-gate', detail: '', nodes: ['a'] }], []],
    );
  });

  it('names a cordoned node that has room for all', async () => {
    const cordon = (c) => c.patch('Node', 'b', { spec: { unschedulable: true } });
    const { cause } = await clusterWith(gate(), room('b', '12Gi'), cordon).explain('pod/db');
    assert.deepEqual(cause.details, ['Node b has enough room, but it is cordoned.']);
  });

  it('refuses one PVC that only maximumVolumeSize admits', async () => {
    const cluster = clusterWith(gate(), (c) =>
      c.patch('CSIStorageCapacity', 'a', { maximumVolumeSize: '1Ti' }),
    );
    assert.match(
      (await cluster.explain('fast/11Gi')).summary,
      /^No: the placement gate .* needs 11Gi, and the most room is 10Gi/,
    );
  });

  it('does not count a PVC that a free PV takes, or one that has its node', async () => {
    assert.deepEqual((await clusterWith(gate(), (c) => c.addVolume('b')).explain('pod/db')).nodes, ['b']);
    const headed = (c) =>
      c.annotate('PersistentVolumeClaim', 'data', { 'volume.kubernetes.io/selected-node': 'a' });
    assert.deepEqual((await clusterWith(gate(), headed).explain('pod/db')).nodes, ['a']);
  });

  it('quotes a refusal that the numbers do not explain, until the pod is sent to another node', async () => {
    const cluster = clusterWith(gate(), room('b', '12Gi'), refusedByGate);
    assert.equal((await cluster.explain('pod/db')).cause.code, 'refused-by-gate');
    cluster.patch('Pod', 'db', { status: { nominatedNodeName: 'b' } });
    const { fits, text } = await cluster.explain('pod/db');
    assert.deepEqual([fits, text.includes(REFUSAL)], [true, true]);
  });

  for (const resource of [CONFIGURATIONS, 'leases']) {
    it(`takes the pod's refusal as evidence if the user may not read ${resource}`, async () => {
      const { cause, missing } = await clusterWith(gate(), refusedByGate, forbid(resource)).explain('pod/db');
      assert.deepEqual([cause.code, missing], ['no-room-together', []]);
    });
  }
});

describe('explain without an enforcing gate', () => {
  const CASES = [
    [
      'there is none',
      [],
      /Install it with: csi-capacity gate manifests --image IMAGE --namespace NS \| kubectl apply/,
    ],
    ['it only reports', [gate({ mode: 'report-only' })], /runs with --report-only/],
    [
      'its Lease has expired',
      [gate({ lease: { ageSeconds: 30 } })],
      /not answering\. Its Lease .* has expired/,
    ],
    ['it has died since it refused the pod', [gate({ lease: null }), refusedByGate], /not answering/],
    ['the StorageClass has opted out', [gate(), optOut], /fast has opted out/],
    [
      'the user may not look',
      [gate(), forbid(CONFIGURATIONS)],
      /If the cluster has none.*not permitted to get validatingweb/,
    ],
    [
      'the look fails',
      [gate(), (c) => c.broken.push(CONFIGURATIONS)],
      /It is unknown whether a placement gate/,
    ],
  ];
  for (const [title, changes, words] of CASES) {
    it(`says yes and warns if ${title}`, async () => {
      const cluster = clusterWith(...changes);
      const one = await cluster.explain('pod/db');
      assert.deepEqual(
        [one.fits, one.warnings, one.missing],
        [true, [{ code: 'not-together', subjects: ['a', 'b'] }], []],
      );
      for (const { text } of [one, await cluster.explainPending('ns')]) {
        assert.match(text, /may get stuck with only some of its volumes/);
        assert.match(text, words);
      }
    });
  }

  it('does not look for a gate that would make no difference', async () => {
    const cluster = clusterWith(room('a', '1Ti'), room('b', '1Ti'), forbid(CONFIGURATIONS));
    const { gate, unchecked } = await cluster.explain('pod/db');
    assert.deepEqual([gate, unchecked], [null, []]);
  });
});

describe('check of the gate', () => {
  const proxyFails = (status) => (c) =>
    (c.proxy = () => Promise.reject(new ApiError('no endpoints available', status)));
  const DOWN = ['gate-not-answering'];
  const CASES = [
    ['a running gate', [gate()], [], /The placement gate is running/],
    ['no caBundle', [gate({ caBundle: undefined })], DOWN, /has no caBundle/],
    ['no Lease', [gate({ lease: null })], DOWN, /Lease ns\/csi-capacity-gate does not exist/],
    ['a released Lease', [gate({ lease: { holderIdentity: '' } })], DOWN, /was released/],
    ['an expired Lease', [gate({ lease: { ageSeconds: 30 } })], DOWN, /has expired, .* \(\d+ s ago\)/],
    [
      'a Service that does not answer',
      [gate(), proxyFails(503)],
      DOWN,
      /Service ns\/csi-capacity-gate failed: no endpoints/,
    ],
    [
      'a Service that the user may not probe',
      [gate(), proxyFails(403)],
      [],
      /not permitted to get services\/proxy/,
    ],
    ['a report-only gate', [gate({ mode: 'report-only' })], ['gate-report-only'], /refuses nothing/],
    [
      'a gate that the user may not read',
      [gate({ lease: null }), forbid(CONFIGURATIONS)],
      [],
      /unknown whether a placement/,
    ],
  ];
  for (const [title, changes, codes, words] of CASES) {
    it(`judges ${title}`, async () => {
      const { ok, findings, missing, text } = await clusterWith(...changes).check();
      assert.deepEqual([ok, findings.map(({ code }) => code), missing], [codes !== DOWN, codes, []]);
      assert.match(text, words);
    });
  }

  it('probes a URL without credentials, and trusts only the caBundle', async () => {
    const [certificate, another] = await Promise.all([
      createCertificate('gate'),
      createCertificate('another'),
    ]);
    const requests = [];
    let status = 200;
    const server = createServer(certificate, ({ url, headers }, response) => {
      requests.push([url, Object.keys(headers).sort()]);
      response.writeHead(status, { location: '/elsewhere' }).end();
    });
    const url = `https://127.0.0.1:${await listen(server)}/validate`;
    const problems = async ({ cert }) =>
      (await clusterWith(gate({ url, caBundle: btoa(cert) })).check()).gate.problems.join();
    try {
      assert.equal(await problems(certificate), '');
      assert.match(
        await problems(another),
        /^A request from this machine to .*\/readyz failed: .*certificate/,
      );
      status = 302;
      assert.match(await problems(certificate), /from this machine .* status 302/);
      assert.deepEqual(requests, Array(2).fill(['/readyz', ['connection', 'host']]));
    } finally {
      await closeServer(server);
    }
    assert.match(await problems(certificate), /from this machine .*ECONNREFUSED/);
  });
});
