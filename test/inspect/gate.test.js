// What `explain` and `check` know about the placement gate.
import assert from 'node:assert/strict';
import { createServer } from 'node:https';
import { ApiError } from '../../src/kube/client/errors.ts';
import { GATE_NAME, REFUSAL_MARK } from '../../src/storage/gate-marks.ts';
import { closeServer, createCertificate, listen } from '../support/net.js';
import { DRIVER, TestCluster } from './cluster.js';

const CONFIGURATIONS = 'validatingwebhookconfigurations';
const REFUSAL = `${REFUSAL_MARK} node a: PVCs data and logs need 12Gi together.`;

const gate = (options) => (c) => c.addGate(options);
const refusedWith = (message) => (c) =>
  c.patch('Pod', 'db', { status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] } });
const refusedByGate = refusedWith(
  `running PreBind plugin "VolumeBinding": admission webhook "gate" denied the request: ${REFUSAL}`,
);
const overcommit = (c) =>
  ['a', 'b'].forEach((name) =>
    c.patch('CSIStorageCapacity', name, { maximumVolumeSize: name === 'a' ? '1Ti' : '9Gi' }),
  );
const thin = (c) =>
  c.annotate('ValidatingWebhookConfiguration', GATE_NAME, {
    'csi-capacity/gate-allocations': JSON.stringify({ [c.get('StorageClass', 'fast').metadata.uid]: 'thin' }),
  });
const SKIPS = { notes: { 'csi-capacity/gate-skipped-schedulers': 'yunikorn,default-scheduler' } };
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

  it('names the opt-out, since the driver may report only its largest disk', async () => {
    const cluster = clusterWith(gate());
    assert.match(
      (await cluster.explain('pod/db')).cause.remedy,
      /Longhorn.* fast with csi-capacity\/gate: "off"\.$/,
    );
    optOut(cluster);
    assert.equal((await cluster.explain('pod/db')).fits, true);
  });

  it('admits one PVC that only maximumVolumeSize admits', async () => {
    const { nodes, warnings } = await clusterWith(gate(), overcommit).explain('fast/11Gi');
    assert.deepEqual([nodes, warnings], [['a'], [{ code: 'maximum-above-capacity', subjects: ['a'] }]]);
  });

  it("reads the extender's reason from the scheduler's message", async () => {
    const reason = `${REFUSAL_MARK} the node: PVCs data and logs need 12Gi together, but StorageClass fast has less room there`;
    const answer = async (tally, ...changes) => {
      const message = `0/2 nodes are available: ${tally}. preemption: 0/2 nodes are available: 2 No victims.`;
      const { cause, gateMessage } = await clusterWith(gate(), refusedWith(message), ...changes).explain(
        'pod/db',
      );
      assert.equal(gateMessage, `${reason}.`);
      return cause.code;
    };
    assert.equal(await answer(`2 ${reason}`), 'no-room-together');
    assert.equal(await answer(`2 ${reason}`, room('b', '12Gi')), 'refused-by-gate');
    assert.equal(await answer(`1 Insufficient cpu, 1 ${reason}`, room('b', '12Gi')), 'refused-by-scheduler');
  });

  it('says that the gate has stepped aside', async () => {
    const cluster = clusterWith(gate());
    for (const name of ['data', 'logs'])
      cluster.annotate('PersistentVolumeClaim', name, { 'volume.kubernetes.io/selected-node': 'a' });
    assert.doesNotMatch((await cluster.explain('pod/db')).text, /GateSteppedAside/);
    cluster.addEvent(cluster.get('Pod', 'db'), 'GateSteppedAside', 'it preempted twice');
    assert.match((await cluster.explain('pod/db')).text, /gate has let the pod pass.* data, logs/);
  });

  it('says that a node has been ordered, until the PVCs have a node', async () => {
    const cluster = clusterWith(gate());
    cluster.addEvent(cluster.get('Pod', 'db'), 'NodeOrdered', 'A node of the pool big has been ordered.');
    for (const { text } of [await cluster.explain('pod/db'), await cluster.explainPending()])
      assert.match(text, /last reported: A node of the pool big/);
    for (const name of ['data', 'logs'])
      cluster.annotate('PersistentVolumeClaim', name, { 'volume.kubernetes.io/selected-node': 'a' });
    assert.doesNotMatch((await cluster.explain('pod/db')).text, /last reported/);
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
    ['it has learnt that the StorageClass is thin', [gate(), thin], /prefers other nodes but admits the pod/],
    ['the driver overcommits, for which none is advised', [overcommit], /but admits the pod\.$/],
    [
      "it skips the pod's scheduler",
      [gate(SKIPS)],
      /does not judge the pods of the scheduler "default-scheduler"/,
    ],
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

describe('a StorageClass that is left to the gate while tracking is off', () => {
  const leftToGate = (c) => {
    c.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
    c.annotate('StorageClass', 'fast', { 'csi-capacity/gate': 'on' });
  };
  const codesOf = ({ findings }) => findings.map(({ code }) => code);

  it("is no fault while the gate enforces, which applies the scheduler's rule and the sum", async () => {
    const cluster = clusterWith(gate(), leftToGate);
    for (const result of [await cluster.check(), await cluster.status()])
      assert.deepEqual(codesOf(result), []);
    assert.deepEqual((await cluster.explain('fast/9Gi')).nodes, ['a']);
    assert.equal((await cluster.explain('fast/11Gi')).cause.code, 'too-small');
    assert.match((await cluster.explain('pod/db')).cause.remedy, /"off"\. Turn tracking on first/);
    cluster.remove('CSIStorageCapacity', 'a', 'b');
    assert.equal((await cluster.explain('pod/db')).cause.code, 'no-object');
    for (const result of [await cluster.check(), await cluster.status()])
      assert.deepEqual(codesOf(result), ['no-objects']);
  });

  for (const [state, changes] of Object.entries({
    absent: [],
    down: [gate({ lease: null })],
    'report-only': [gate({ mode: 'report-only' })],
  })) {
    it(`is a fault while the gate is ${state}`, async () => {
      const cluster = clusterWith(leftToGate, ...changes);
      const [audit, answer] = [await cluster.check(), await cluster.explain('fast/1Ti')];
      assert.deepEqual([audit.ok, answer.fits], [false, true]);
      for (const { text } of [audit, answer, await cluster.status()])
        assert.match(text, /Problem: Nothing looks at the capacity of these StorageClasses.* fast Remedy/);
    });
  }

  it('leaves the other StorageClasses, and the pods of a skipped scheduler, unchecked', async () => {
    const cluster = clusterWith(gate(SKIPS), leftToGate, (c) => c.addClass('slow'));
    const [{ code, subjects }] = (await cluster.check()).findings;
    assert.deepEqual([code, subjects], ['tracking-off', ['slow']]);
    assert.match((await cluster.explain('pod/db')).text, /^Yes.*nothing looks at the capacity for this pod/);
  });
});

describe('check of the extender', () => {
  const ago = (minutes) => new Date(Date.now() - minutes * 60_000).toISOString();
  const called = (minutes) => gate({ notes: { 'csi-capacity/gate-extender-called-at': ago(minutes) } });
  const scheduled =
    (minutes, reportingComponent = 'default-scheduler') =>
    (c) =>
      c.addEvent(c.get('Pod', 'db'), 'Scheduled', '', { lastTimestamp: ago(minutes), reportingComponent });
  const second = (c) => c.addLease('csi-capacity-scheduler');
  for (const [title, changes, bypassedBy, words] of [
    ['was never called', [gate(), scheduled(0)], [], /No scheduler has called its extender/],
    ['is being called', [called(1), scheduled(0)], [], /last called its extender at .* \(\d+ (s|min) ago\)/],
    ['has had no pod to judge', [called(30), scheduled(29)], [], /\(3\d min ago\)/],
    ['is no longer called', [called(30), scheduled(1)], ['default-scheduler'], /without calling it/],
    ['serves only a second scheduler', [called(30), second, scheduled(1)], [], /0 warnings/],
    [
      'is not called by that one',
      [called(30), second, scheduled(1, 'csi-capacity')],
      ['csi-capacity'],
      /1 warning/,
    ],
  ]) {
    it(`says if it ${title}`, async () => {
      const { ok, extender, text } = await clusterWith(...changes).check();
      assert.deepEqual([ok, extender.bypassedBy], [true, bypassedBy]);
      assert.match(text, words);
    });
  }
});

describe('check of the gate', () => {
  const proxyFails = (status) => (c) =>
    (c.proxy = () => Promise.reject(new ApiError('no endpoints available', status)));
  const DOWN = ['gate-not-answering'];
  const ordersFrom = (name) => gate({ notes: { 'csi-capacity/gate-autoscaler': name } });
  const trackingOff = (c) => {
    c.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
    c.annotate('StorageClass', 'fast', { 'csi-capacity/gate': 'on' });
  };
  const configMap = (name) => (c) => c.add('ConfigMap', { metadata: { namespace: 'autoscaler', name } });
  const autoscaler = configMap('cluster-autoscaler-status');
  const CASES = [
    [
      'tracking off beside an autoscaler',
      [ordersFrom('none'), trackingOff, autoscaler],
      ['autoscaler-blind'],
      /too small/,
    ],
    [
      'the same if the gate orders nodes',
      [ordersFrom('cluster-autoscaler'), trackingOff, autoscaler],
      [],
      /0 warnings/,
    ],
    ['tracking on beside an autoscaler', [ordersFrom('none'), autoscaler], [], /0 warnings/],
    ['tracking off without one', [ordersFrom('none'), trackingOff, configMap('other')], [], /0 warnings/],
    [
      'an autoscaler that the user may not see',
      [ordersFrom('none'), trackingOff, forbid('configmaps')],
      [],
      /unknown whether the cluster autoscaler/,
    ],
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
