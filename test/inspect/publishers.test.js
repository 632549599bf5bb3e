// All three subcommands warn when nobody publishes.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { TestCluster } from './cluster.js';

const LEASE = 'csi-example-com-capacity';
const SINCE = '2026-01-01T00:00:00Z';
const SIDECAR = { name: 'sidecar', args: ['--capacity-controller-deployment-mode=local'] };

const lease =
  (options, name = LEASE) =>
  (c) =>
    c.addLease(name, options);
const ownedBy = (c, owner) =>
  ['a', 'b'].forEach((name) =>
    c.patch('CSIStorageCapacity', name, { metadata: { ownerReferences: [build.referenceTo(owner)] } }),
  );
const workload = (kind, status, spec) => (c) => {
  const base = build.workload('driver');
  ownedBy(
    c,
    c.add(kind, { ...base, spec: { ...base.spec, ...spec }, status: { observedGeneration: 1, ...status } }),
  );
};
const pod = (nodeName, ready, containerStatuses) => (c) =>
  c.add('Pod', {
    metadata: { name: `driver-${nodeName}`, labels: { app: 'driver' } },
    spec: { nodeName, containers: [{ name: 'driver' }, SIDECAR] },
    status: {
      conditions: [{ type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: SINCE }],
      containerStatuses,
    },
  });
const containers = (driver, sidecar) => [
  { name: 'driver', ready: driver },
  { name: 'sidecar', ready: sidecar },
];
const local = (c) =>
  ['a', 'b'].forEach((name) =>
    c.patch('CSIStorageCapacity', name, {
      metadata: {
        labels: { [build.MANAGER_LABEL]: `external-provisioner-${name}` },
        ownerReferences: [build.referenceTo(c.get('Node', name))],
      },
    }),
  );
const daemonSet = (numberReady) => (c) => {
  const { metadata, spec } = build.workload('driver');
  const template = { spec: { containers: [SIDECAR] } };
  c.add('DaemonSet', {
    metadata,
    spec: { ...spec, template },
    status: { desiredNumberScheduled: 2, numberReady },
  });
};

const STOPPED = [
  [
    'an expired Lease',
    [lease({ ageSeconds: 29 })],
    /Lease ns\/\S+ has expired\. .* since 20\S+ \(\d+ s ago\)/,
  ],
  ['a released Lease', [lease({ holderIdentity: '' })], /was released/],
  [
    'a Lease in another namespace',
    [lease({ ageSeconds: 600, namespace: 'locks' })],
    /Lease locks\/.* \(10 min ago\)/,
  ],
  [
    "csi-provisioner's Lease",
    [lease({ ageSeconds: 29 }, 'csi-example-com')],
    /Lease ns\/csi-example-com has expired/,
  ],
  [
    'a Deployment that is unavailable',
    [
      workload('Deployment', {
        conditions: [{ type: 'Available', status: 'False', lastTransitionTime: SINCE }],
      }),
    ],
    /Deployment ns\/driver has no ready pod\. .* since 2026-01-01T00:00:00Z/,
  ],
  [
    'a StatefulSet whose sidecar crashes',
    [workload('StatefulSet'), pod('a', false, containers(true, false))],
    /StatefulSet ns\/driver has no ready pod\. .* since 2026-01-01T00:00:00Z/,
  ],
  [
    'a StatefulSet whose node has gone silent',
    [workload('StatefulSet'), pod('a', false, containers(true, true))],
    /has no ready pod/,
  ],
  [
    'a workload that is scaled to zero',
    [
      workload('StatefulSet', {}, { replicas: 0 }),
      (c) => c.addEvent(c.get('StatefulSet', 'driver'), 'SuccessfulDelete', ''),
    ],
    /is scaled to zero\. .* since 2026-01-01T00:00:00Z/,
  ],
  ['a pod that owns the objects', [(c) => ownedBy(c, pod('a', false)(c))], /Pod ns\/driver-a is not ready/],
  [
    'one node in local mode',
    [local, daemonSet(1), pod('a', true), pod('b', false)],
    /csi.example.com on node b: the DaemonSet ns\/driver has no ready pod there\. .* since 2026/,
  ],
];

const RUNNING = [
  ['a Lease that is held', [lease({ ageSeconds: 5 }), workload('Deployment')]],
  [
    'a ready workload',
    [workload('Deployment', { readyReplicas: 1 }), lease({ ageSeconds: 99 }, 'csi-example-com')],
  ],
  [
    'a pod in which only another container is not ready',
    [workload('StatefulSet'), pod('a', false, containers(false, true))],
  ],
  [
    'a workload that no controller has looked at',
    [workload('StatefulSet', { observedGeneration: undefined })],
  ],
  ['a Lease that central mode has left behind', [local, daemonSet(2), lease({ ageSeconds: 999 })]],
];

function askAll(changes) {
  const cluster = new TestCluster({ a: '1Ti', b: '1Ti' });
  cluster.addClaim('data', '1Gi');
  cluster.addPod('db', ['data']);
  for (const change of changes) change(cluster);
  return Promise.all([
    cluster.check(),
    cluster.status(),
    cluster.explain('pod/db'),
    cluster.explainPending('ns'),
  ]);
}

describe('a publisher that has stopped', () => {
  for (const [title, changes, words] of STOPPED) {
    it(`shows in every subcommand, by ${title}`, async () => {
      const answers = await askAll(changes);
      for (const { text } of answers) {
        assert.match(text, /Nobody is publishing.* numbers are old/);
        assert.match(text, words);
      }
      const [{ ok, findings }, , { fits }] = answers;
      assert.deepEqual(
        [ok, findings.map(({ code }) => code), fits],
        [changes.includes(local), ['not-publishing'], true],
      );
    });
  }

  for (const [title, changes] of RUNNING) {
    it(`is not suspected for ${title}`, async () => {
      for (const { text } of await askAll(changes)) assert.doesNotMatch(text, /Nobody|unknown/);
    });
  }

  for (const how of ['forbidden', 'broken']) {
    it(`is unknown, and changes no answer, if reading the Lease is ${how}`, async () => {
      const answers = await askAll([lease({ ageSeconds: 99 }), (c) => c[how].push('leases')]);
      for (const { text, missing } of answers) {
        assert.match(text, /unknown whether the published numbers are current/);
        assert.deepEqual(missing, []);
      }
      assert.deepEqual([answers[0].ok, answers[2].fits], [true, true]);
    });
  }
});
