// A volume can arrive in more than one way, and "add room" is seldom the only way out.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

const SELECTOR = { selector: { matchLabels: { 'velero.io/dynamic-pv-restore': 'data' } } };
const CLONE = { dataSource: { kind: 'PersistentVolumeClaim', name: 'origin' } };
const SNAPSHOT = {
  dataSource: { apiGroup: 'snapshot.storage.k8s.io', kind: 'VolumeSnapshot', name: 'nightly' },
};

/** The pod db has the PVC data of 40Gi. */
function clusterOf(rooms, claimSpec, podSpec) {
  const cluster = new TestCluster(rooms);
  const claim = cluster.addClaim('data', '40Gi', claimSpec);
  cluster.addPod('db', ['data'], podSpec);
  cluster.fail = (message) => cluster.addEvent(claim, 'ProvisioningFailed', message);
  return cluster;
}

const causeIn = async (cluster, subject = 'pod/db') => (await cluster.explain(subject)).cause;
const remedyIn = async (cluster) => (await causeIn(cluster)).remedy;

describe('a PVC with a selector', () => {
  const WAITS = /waits? for a PV that matches (its|their) selector, as in a restore/;

  for (const room of ['100Gi', '20Gi']) {
    it(`waits for its PV, whatever the provisioner warns, with ${room} left on its node`, async () => {
      const cluster = clusterOf({ a: room }, { ...SELECTOR, selectedNode: 'a' });
      assert.match((await cluster.explain('pod/db')).summary, WAITS);
      cluster.fail('claim Selector is not supported');
      assert.equal((await causeIn(cluster)).code, 'waits-for-volume');
      const answers = [cluster.explain('pod/db'), cluster.explain('pvc/data'), cluster.explainPending('ns')];
      for (const { text } of await Promise.all([...answers, cluster.check(), cluster.status()])) {
        assert.match(text, WAITS);
        assert.doesNotMatch(text, /Fix what|kubectl annotate|has failed/);
      }
    });
  }

  it('is not left to a provisioner with Immediate binding either', async () => {
    const cluster = clusterOf({ a: '1Ti' }, SELECTOR);
    cluster.patch('StorageClass', 'fast', { volumeBindingMode: 'Immediate' });
    assert.match(await remedyIn(cluster), WAITS);
  });

  it('is not added to the PVC that gets the volume', async () => {
    const cluster = clusterOf({ a: '50Gi' }, SELECTOR);
    cluster.addClaim('other', '40Gi');
    cluster.addPod('both', ['data', 'other']);
    assert.deepEqual((await cluster.explain('pod/both')).warnings, []);
  });
});

describe('a copy that cannot be created', () => {
  const failing = (spec, selectedNode) => {
    const cluster = clusterOf({ a: '1Ti', b: '1Ti' }, { ...spec, selectedNode });
    cluster.addBoundClaim('origin', 'b');
    cluster.add('VolumeSnapshot', {
      metadata: { name: 'nightly' },
      spec: { source: { persistentVolumeClaimName: 'origin' } },
      status: { boundVolumeSnapshotContentName: 'content' },
    });
    cluster.fail('no such volume');
    return cluster;
  };

  for (const [source, spec] of [
    ['PVC origin', CLONE],
    ['the VolumeSnapshot nightly', SNAPSHOT],
  ]) {
    it(`names ${source} and its node, unless it was sent there`, async () => {
      const { message, remedy, command } = await causeIn(failing(spec, 'a'));
      assert.equal(
        message,
        `the volume of PVC data could not be created on a, and its source, ${source}, is on node b`,
      );
      assert.match(`${remedy} ${command}`, /node affinity for node b.* kubectl annotate pvc data/);
      assert.match(await remedyIn(failing(spec, undefined)), /node affinity for node b\.$/);
      assert.match(await remedyIn(failing(spec, 'b')), /^Fix what the warning names/);
    });
  }

  it('names a source that is missing', async () => {
    const cluster = failing(CLONE, 'a');
    cluster.remove('PersistentVolumeClaim', 'origin');
    assert.match(await remedyIn(cluster), /PVC origin, which does not exist/);
  });
});

describe('an expansion that has reached the PV', () => {
  const growing = (room, status) => {
    const cluster = new TestCluster({ a: room });
    cluster.addBoundClaim('data', 'a', { resources: { requests: { storage: '200Gi' } } });
    cluster.patch('PersistentVolume', 'pv-data', { spec: { capacity: { storage: '200Gi' } } });
    cluster.patch('PersistentVolumeClaim', 'data', { status: { capacity: { storage: '5Gi' }, ...status } });
    return cluster;
  };
  const FAILS = { conditions: [{ type: 'NodeResizeError', status: 'True', message: 'lvextend failed' }] };

  it('is short on the node, and can no longer be lowered', async () => {
    const { summary, cause, text } = await growing('35Gi', FAILS).explain('pvc/data');
    assert.deepEqual(
      [summary, cause.quote],
      ['No: the expansion of PVC data is 160Gi short on a.', 'NodeResizeError: lvextend failed'],
    );
    assert.doesNotMatch(text, /lower the request|already taken/);
  });

  it('may have taken the room already, if nothing reports a failure', async () =>
    assert.match(
      (await growing('35Gi').explain('pvc/data')).text,
      /^No: .* If the driver has already taken that room/,
    ));

  it('fails although there is room, by a condition, a status or the last Event', async () => {
    for (const status of [FAILS, { allocatedResourceStatuses: { storage: 'NodeResizeInfeasible' } }])
      assert.equal((await causeIn(growing('1Ti', status), 'pvc/data')).code, 'expansion-fails');
    const cluster = growing('1Ti');
    const claim = cluster.get('PersistentVolumeClaim', 'data');
    cluster.addEvent(claim, 'VolumeResizeFailed', 'busy');
    assert.equal((await causeIn(cluster, 'pvc/data')).quote, 'VolumeResizeFailed: busy');
    cluster.addEvent(claim, 'FileSystemResizeRequired', '', { minute: 1 });
    assert.equal(await causeIn(cluster, 'pvc/data'), null);
  });

  it('is over once the status has the new size', async () =>
    assert.equal(await causeIn(growing('0', { capacity: { storage: '200Gi' } }), 'pvc/data'), null));
});

describe('a Released PV', () => {
  const withReleased = (node, size, spec, podSpec) => {
    const cluster = clusterOf({ a: '10Gi', b: '5Gi' }, {}, podSpec);
    cluster.addClass('kept', { reclaimPolicy: 'Retain' });
    cluster.addClass('other', { parameters: { pool: 'hdd' } });
    cluster.addReleasedVolume(node, size, spec);
    return cluster;
  };

  for (const [title, node, spec] of [
    ['on the nearest node', 'a'],
    ['on another node', 'b'],
    ['of a StorageClass with the same parameters', 'a', { storageClassName: 'kept' }],
  ]) {
    it(`comes first if it has the room ${title}`, async () =>
      assert.match(
        await remedyIn(withReleased(node, '90Gi', spec)),
        new RegExp(
          `^On ${node}, room is taken by the Released PV on-${node} \\(90Gi\\)\\. If the data .* no longer needed`,
        ),
      ));
  }

  it('comes last if it is too small', async () =>
    assert.match(
      await remedyIn(withReleased('a', '1Gi')),
      /^Add 30Gi of room on a.* Released PV on-a \(1Gi\)/,
    ));

  it('is left to the driver if its policy is Delete', async () =>
    assert.match(
      await remedyIn(withReleased('a', '90Gi', { persistentVolumeReclaimPolicy: 'Delete' })),
      /If the PV stays, read its Events/,
    ));

  it('is not named if deleting it might free nothing for this pod', async () => {
    for (const cluster of [
      withReleased('a', '90Gi', { storageClassName: 'other' }),
      withReleased('a', '90Gi', { nodeAffinity: undefined }),
      withReleased('b', '90Gi', {}, { nodeSelector: { node: 'a' } }),
    ])
      assert.doesNotMatch(await remedyIn(cluster), /Released/);
  });

  it('is shown by status -o wide', async () => {
    const { items, lines, text } = await withReleased('b', '90Gi').status({ wide: true });
    assert.deepEqual(
      items.map(({ released }) => released),
      [[], [{ name: 'on-b', bytes: String(90 * 2 ** 30) }]],
    );
    assert.equal(lines[2].indexOf('90Gi') + '90Gi'.length, lines[0].indexOf('RELEASED') + 'RELEASED'.length);
    assert.match(text, /These PVs are Released.* on-b \(90Gi\)/);
  });
});

describe('a volume that ties its pod to a full node', () => {
  const tied = (roomOnB, claimSpec) => {
    const cluster = new TestCluster({ a: '5Gi', b: roomOnB });
    cluster.addBoundClaim('old', 'a');
    cluster.addBoundClaim('shared');
    cluster.addClaim('data', '40Gi', claimSpec);
    cluster.addPod('db', ['old', 'shared', 'data']);
    return cluster;
  };
  const MOVE =
    /Node b has room for all .* re-create PVC old and the pod\. Warning: the data in PVC old is then lost/;

  it('may be re-created, and the pod then fits where it is promised to', async () => {
    const cluster = tied('50Gi');
    assert.match(await remedyIn(cluster), MOVE);
    cluster.remove('PersistentVolumeClaim', 'old');
    cluster.addClaim('old', '10Gi');
    const { nodes, warnings } = await cluster.explain('pod/db');
    assert.deepEqual([nodes, warnings], [['b'], []]);
  });

  it('is kept if the other node lacks room for the sum, or is closed to the pod', async () => {
    const cordoned = tied('1Ti');
    cordoned.patch('Node', 'b', { spec: { unschedulable: true } });
    for (const cluster of [tied('49Gi'), cordoned]) assert.doesNotMatch(await remedyIn(cluster), /lost/);
  });

  it('makes it useless to let the scheduler choose again', async () => {
    const { code, remedy, command } = await causeIn(tied('50Gi', { selectedNode: 'a' }));
    assert.deepEqual([code, command], ['selected-node-refuses', undefined]);
    assert.match(remedy, MOVE);
  });
});

describe('no remedy advises', () => {
  const ROOM_ON_A = { a: '1Ti', b: '0' };
  const CASES = {
    'a smaller clone': [() => clusterOf({ a: '10Gi' }, CLONE), /^Add 30Gi of room on a\.$/],
    'a smaller restore': [() => clusterOf({ a: '10Gi' }, SELECTOR), /^Add 30Gi of room on a\.$/],
    "another node's label": [
      () => clusterOf(ROOM_ON_A, {}, { nodeSelector: { node: 'b' } }),
      /^(?!.*labels)/,
    ],
    'another affinity for the pod of a DaemonSet': [
      () => {
        const owner = { kind: 'DaemonSet', metadata: { name: 'agent', uid: 'agent' } };
        return clusterOf(ROOM_ON_A, {}, { owner, nodeSelector: { node: 'b' } });
      },
      /^A DaemonSet's pod can run only on its own node\..* Add 40Gi of room on b/,
    ],
    'a headroom while tracking is off': [
      () => {
        const cluster = clusterOf(ROOM_ON_A, { selectedNode: 'b' });
        cluster.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } });
        cluster.fail('no space');
        return cluster;
      },
      /^Fix what(?!.*headroom)/,
    ],
    'a lower headroom that is too small to matter': [
      () => {
        const cluster = clusterOf({ a: '0' });
        cluster.annotate('StorageClass', 'fast', { 'csi-capacity/headroom': '1Gi' });
        cluster.addVolume('a');
        return cluster;
      },
      /^Add at least 40Gi of room on a/,
    ],
    "making an ephemeral volume's PVC by hand": [
      () => {
        const cluster = new TestCluster({ a: '10Gi' });
        const pod = cluster.addPod('db', [], { volumes: [{ name: 'tmp', ephemeral: {} }] });
        const { metadata } = cluster.addClaim('db-tmp', '40Gi');
        cluster.patch('PersistentVolumeClaim', metadata.name, {
          metadata: { ownerReferences: [build.referenceTo(pod)] },
        });
        return cluster;
      },
      /or re-create the pod with a request of at most 10Gi\.$/,
    ],
    'a released PV without a word about its data': [
      () => {
        const cluster = clusterOf({ a: null });
        cluster.patch('StorageClass', 'fast', { provisioner: 'kubernetes.io/no-provisioner' });
        cluster.addReleasedVolume('a', '40Gi');
        return cluster;
      },
      /clear the claimRef of the Released PV on-a \(40Gi\), but the pod then sees the old data/,
    ],
  };
  for (const [title, [make, words]] of Object.entries(CASES))
    it(title, async () => assert.match(await remedyIn(make()), words));
});
