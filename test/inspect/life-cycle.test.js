// What `check` finds after each step of an installation, an upgrade, a rollback or a removal.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, onlyZone, TestCluster } from './cluster.js';

const NODES = ['a', 'b'];
const MODE = '--capacity-controller-deployment-mode';
const provisioner = (...args) => ({ name: 'csi-provisioner', args: ['--leader-election', ...args] });
const sidecar = (...args) => ({ name: 'csi-capacity', args });
const [ON, OFF] = [provisioner('--enable-capacity'), provisioner('--enable-capacity=false')];
const [CENTRAL, LOCAL] = [sidecar(`${MODE}=central`, '--leader-election'), sidecar(MODE, 'local')];

const everyObject = (c, change) => {
  for (const { metadata } of c.list('CSIStorageCapacity'))
    c.patch('CSIStorageCapacity', metadata.name, change(metadata.name));
};

/** It owns the objects. Unless `status` says otherwise, its pods are ready. */
const workload = (kind, containers, status) => (c) => {
  const { metadata, spec } = build.workload('driver');
  const counts = kind === 'DaemonSet' ? { desiredNumberScheduled: 2, numberReady: 2 } : { readyReplicas: 1 };
  const owner = c.add(kind, {
    metadata,
    spec: { ...spec, template: { spec: { containers } } },
    status: { observedGeneration: 1, ...counts, ...status },
  });
  everyObject(c, () => ({ metadata: { ownerReferences: [build.referenceTo(owner)] } }));
};
const deployment = (...containers) => workload('Deployment', containers);
const ownedByNodes = (c) =>
  everyObject(c, (name) => ({
    metadata: {
      labels: { [build.MANAGER_LABEL]: `external-provisioner-${name}` },
      ownerReferences: [build.referenceTo(c.get('Node', name))],
    },
  }));
const unreadyPod =
  (nodeName, state = { running: {} }, status) =>
  (c) =>
    c.add('Pod', {
      metadata: { name: `driver-${nodeName}`, labels: { app: 'driver' } },
      spec: { nodeName, containers: [OFF, LOCAL] },
      status: { containerStatuses: [{ name: 'csi-capacity', ready: false, state }], ...status },
    });
const unreadyCopies = (count) => workload('DaemonSet', [OFF, LOCAL], { numberReady: 2 - count });
const without =
  (...names) =>
  (c) =>
    c.remove('CSIStorageCapacity', ...names);
const lease = (options) => (c) => c.addLease('csi-example-com-capacity', options);
const released = lease({ holderIdentity: '' });
const trackingOff = (c) => c.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
const uninstalled = (c) => {
  c.remove('CSIDriver', DRIVER);
  c.remove('StorageClass', 'fast');
  c.remove('CSINode', ...NODES);
};
const sibling = (fields) => (c) => {
  c.addClass('kept', { reclaimPolicy: 'Retain', ...fields });
  for (const node of NODES) c.addObject({ node }, '10Gi', { storageClassName: 'kept' });
};
const pools = (byClass) => (c) => {
  for (const [name, pool] of Object.entries(byClass))
    c.annotate('StorageClass', name, { 'csi-capacity/pool': pool });
};
const gate = (c) => c.addGate();
const secondScheduler = (c) => c.add('Deployment', build.workload('csi-capacity-scheduler'));
const schedulerLease = (options) => (c) => c.addLease('csi-capacity-scheduler', options);
const placedBySecond = (secondsAgo) => (c) =>
  c.addEvent(c.addPod('db', []), 'Scheduled', '', {
    lastTimestamp: new Date(Date.now() - secondsAgo * 1000).toISOString(),
    reportingComponent: 'csi-capacity',
  });

const SOUND = [
  ['an installation', [deployment(OFF, CENTRAL), lease()]],
  ['an installation in local mode', [workload('DaemonSet', [OFF, LOCAL]), ownedByNodes]],
  ['a flag whose value is a variable', [deployment(provisioner('--enable-capacity=$(ON)'), CENTRAL)]],
  [
    'a flag that a later one turns off',
    [deployment(provisioner('--enable-capacity', '-enable-capacity=0'), CENTRAL)],
  ],
  ['a rollback that leaves the Lease behind', [deployment(ON), released]],
  ['turning the election off', [deployment(OFF, sidecar(`${MODE}=central`)), released]],
  ['an eviction', [unreadyCopies(1), unreadyPod('a', {}, { phase: 'Failed' })]],
  ['removing the second scheduler', [gate, schedulerLease({ ageSeconds: 99 })]],
  ['installing the gate again', [gate, secondScheduler, schedulerLease(), placedBySecond(600)]],
  ['naming a pool', [sibling(), pools({ fast: 'disk', kept: 'disk' })]],
  ['setting two StorageClasses apart', [sibling(), pools({ fast: 'nvme', kept: 'spindles' })]],
  ['adding a StorageClass with other parameters', [sibling({ parameters: { disk: 'slow' } })]],
  [
    'adding one for other nodes',
    [sibling(onlyZone('2')), (c) => c.patch('StorageClass', 'fast', onlyZone('1'))],
  ],
  ['a volume on a node that exists', [(c) => c.addBoundClaim('data', 'a')]],
  [
    "removing a zone's last node",
    [
      (c) =>
        c.add(
          'PersistentVolume',
          build.volume('pv', DRIVER, '1Gi', { zone: '9' }, { storageClassName: 'fast' }),
        ),
    ],
  ],
];

// The step, its effects, whether the result is still ok, the one finding, and what the text says.
const FAULTY = [
  [
    'an upgrade that turns csi-provisioner on again',
    [deployment(ON, CENTRAL), lease()],
    false,
    'two-publishers',
    /Deployment ns\/driver, the containers csi-provisioner and csi-capacity both/,
  ],
  [
    'the same in local mode, where the sidecar has the older flags',
    [workload('DaemonSet', [ON, sidecar('--enable-capacity', '--node-deployment')]), ownedByNodes],
    false,
    'two-publishers',
    /DaemonSet ns\/driver/,
  ],
  [
    'an upgrade that leaves no publisher',
    [deployment(OFF), released],
    false,
    'not-publishing',
    /was released/,
  ],
  [
    'a rollback while the Nodes own the objects',
    [workload('DaemonSet', [ON]), ownedByNodes],
    false,
    'not-publishing',
    /cannot update the objects that Nodes own/,
  ],
  [
    'an installation whose sidecars do not become ready',
    [without('a', 'b'), unreadyCopies(2), unreadyPod('a'), unreadyPod('b')],
    false,
    'no-objects',
    /ns\/driver-a on node a: the container csi-capacity is not ready\..* Remedy: Run "kubectl describe pod"/,
  ],
  [
    'a new node whose sidecar crashes',
    [without('b'), unreadyCopies(1), unreadyPod('b', { waiting: { reason: 'CrashLoopBackOff' } })],
    false,
    'missing-objects',
    /ns\/driver-b on node b: .* \(CrashLoopBackOff\)/,
  ],
  [
    'an installation whose pods a quota refuses',
    [without('a', 'b'), workload('Deployment', [OFF, CENTRAL], { readyReplicas: 0 })],
    false,
    'no-objects',
    /Deployment ns\/driver has no pod/,
  ],
  [
    'a rollout that is stuck on a wrong image',
    [
      workload('Deployment', [OFF, CENTRAL], { replicas: 2 }),
      lease(),
      unreadyPod('a', { waiting: { reason: 'ErrImagePull' } }),
    ],
    true,
    'sidecar-not-ready',
    /ErrImagePull/,
  ],
  [
    'turning tracking off and removing the sidecar',
    [trackingOff, deployment(OFF), released],
    true,
    'left-over',
    /Delete them/,
  ],
  [
    'removing a driver whose objects the Nodes own',
    [ownedByNodes, uninstalled],
    true,
    'left-over',
    /ns\/a, ns\/b/,
  ],
  ['publishing first', [trackingOff, deployment(OFF, CENTRAL), lease()], false, 'tracking-off', /Set spec/],
  [
    'adding a second scheduler that does not start',
    [gate, secondScheduler],
    false,
    'scheduler-not-running',
    /not exist/,
  ],
  [
    'the death of that scheduler',
    [gate, secondScheduler, schedulerLease({ ageSeconds: 99 })],
    false,
    'scheduler-not-running',
    /has expired/,
  ],
  [
    'adding one that cannot reach the extender',
    [gate, secondScheduler, schedulerLease(), placedBySecond(-1)],
    true,
    'extender-not-called',
    /has never reached the extender/,
  ],
  ['adding a StorageClass with the same parameters', [sibling()], true, 'no-pool', /fast, kept Remedy/],
  [
    'deleting a node that has a volume',
    [(c) => c.addBoundClaim('data', 'gone')],
    true,
    'volumes-without-node',
    /pv-data: it needs a node with node=gone, and belongs to the PVC ns\/data/,
  ],
];

function checkAfter(changes) {
  const cluster = new TestCluster({ a: '10Gi', b: '10Gi' });
  for (const change of changes) change(cluster);
  return cluster.check();
}

describe('check', () => {
  for (const [title, changes] of SOUND)
    it(`finds nothing after ${title}`, async () =>
      assert.deepEqual((await checkAfter(changes)).findings, []));

  for (const [title, changes, ok, code, words] of FAULTY) {
    it(`finds ${code} after ${title}`, async () => {
      const audit = await checkAfter(changes);
      assert.deepEqual([audit.ok, audit.findings.map((each) => each.code)], [ok, [code]]);
      assert.match(audit.text, words);
    });
  }

  it("does not blame one driver's sidecar for the objects that another lacks", async () => {
    const another = (c) => {
      c.add('CSIDriver', { metadata: { name: 'other' }, spec: { storageCapacity: true } });
      c.addClass('slow', { provisioner: 'other' });
      c.patch('CSINode', 'b', { spec: build.registration('other', 'b', ['node']) });
    };
    const { findings } = await checkAfter([another, unreadyCopies(1), unreadyPod('a')]);
    assert.deepEqual(
      findings.map(({ driver, code, details }) => [driver, code, details.length]),
      [
        [DRIVER, 'sidecar-not-ready', 1],
        ['other', 'no-objects', 0],
      ],
    );
  });
});
