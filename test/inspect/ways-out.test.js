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
  const failing = (spec, selectedNode, rooms = { a: '1Ti', b: '1Ti' }) => {
    const cluster = clusterOf(rooms, { ...spec, selectedNode });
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

    it(`names ${source} also if the copy's reservation has taken the room`, async () =>
      assert.match((await causeIn(failing(spec, 'a', { a: '20Gi', b: '1Ti' }))).message, /is on node b$/));

    it(`sends the pod to ${source} only if it can run there`, async () => {
      const full = failing(spec, 'a', { a: '1Ti', b: '1Gi' });
      assert.match(await remedyIn(full), /add room on node b\. Re-create the pod with a node affinity/);

      const tied = failing(spec, 'a');
      tied.addBoundClaim('old', 'a');
      tied.addPod('both', ['old', 'data']);
      const { remedy, command } = await causeIn(tied, 'pod/both');
      assert.match(`${remedy} ${command}`, /PVC old ties the pod to node a.* without a source.* undefined$/);

      const lost = failing(spec, 'a');
      lost.remove('Node', 'b');
      assert.match((await causeIn(lost)).message, /its source, .*, is in reach of no node$/);
    });

    it(`asks for room beside ${source}, and never for its deletion`, async () => {
      assert.match(
        await remedyIn(failing(spec, undefined, { a: '9Gi', b: '1Gi' })),
        /^Add 39Gi of room on b/,
      );
      const cluster = failing(spec, undefined, { a: '1Ti', b: '1Gi' });
      cluster.addPod('both', ['origin', 'data']);
      assert.equal((await causeIn(cluster, 'pod/both')).remedy, 'Add 39Gi of room on b.');
    });
  }

  it('names a snapshot that is not ready to a user who may not read its content', async () => {
    const cluster = failing(SNAPSHOT, 'b');
    cluster.patch('VolumeSnapshot', 'nightly', { status: { readyToUse: false } });
    cluster.forbidden = ['volumesnapshotcontents'];
    assert.match(await remedyIn(cluster), /VolumeSnapshot nightly, which is not ready/);
  });

  it("does not take a populator's kind for Kubernetes' own", async () => {
    const dataSourceRef = { apiGroup: 'backup.example.com', kind: 'VolumeSnapshot', name: 'theirs' };
    assert.doesNotMatch((await failing({ dataSourceRef }, 'a').explain('pod/db')).text, /does not exist/);
  });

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

  it('may use the headroom, which only hides room from the scheduler', async () => {
    const withHeadroom = (capacity, headroom) => {
      const cluster = growing(capacity);
      const note = JSON.stringify({ capacity, headroom, claims: [] });
      cluster.annotate('CSIStorageCapacity', 'a', { 'csi-capacity/deducted': note });
      cluster.annotate('StorageClass', 'fast', { 'csi-capacity/headroom': headroom });
      return cluster.explain('pvc/data');
    };
    assert.match((await withHeadroom('35Gi', '160Gi')).text, /^Yes: .* fits on a, which has 195Gi/);
    assert.match((await withHeadroom('35Gi', '100Gi')).summary, /is 60Gi short/);
    const { fits, claims } = await withHeadroom('0', '200Gi');
    assert.deepEqual([fits, claims[0].expansion], [true, null]);
  });

  it('may use the object with the most capacity, whatever its maximum', async () => {
    const cluster = growing('35Gi');
    cluster.addObject({ zone: '1' }, '1Ti', { maximumVolumeSize: '8Gi' });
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

  for (const phase of ['Released', 'Failed']) {
    it(`is left to the driver if it is ${phase} and its policy is Delete`, async () => {
      const cluster = clusterOf({ a: '0' });
      cluster.addReleasedVolume('a', '90Gi', { persistentVolumeReclaimPolicy: 'Delete' });
      cluster.patch('PersistentVolume', 'on-a', { status: { phase } });
      const answers = [cluster.explain('pod/db'), cluster.status({ wide: true }), cluster.check()];
      for (const { text } of await Promise.all(answers)) {
        assert.match(text, /If the PV stays, read its Events/);
        assert.doesNotMatch(text, /persistentVolumeReclaimPolicy/);
      }
    });
  }

  for (const [code, room] of Object.entries({
    'selected-node-refuses': '1Gi',
    'provisioning-fails': '50Gi',
  })) {
    it(`is named on the PVC's selected node, for ${code}`, async () => {
      const cluster = clusterOf({ a: room }, { selectedNode: 'a' });
      cluster.addReleasedVolume('a', '90Gi');
      cluster.fail('no space');
      const { cause, text } = await cluster.explain('pod/db');
      assert.equal(cause.code, code);
      assert.match(text, /On a, room is taken by the Released PV on-a/);
    });
  }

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
      [[], [{ name: 'on-b', bytes: String(90 * 2 ** 30), isRetained: true }]],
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
    assert.match(remedy, /Also re-create PVC data, or the pod cannot leave/);
  });

  it('is kept while a restore is under way', async () =>
    assert.doesNotMatch(await remedyIn(tied('1Ti', SELECTOR)), /lost/));

  it('is given up after a failure only if that is a lack of space', async () => {
    const cluster = tied('1Ti', { selectedNode: 'a' });
    cluster.patch('CSIStorageCapacity', 'a', { capacity: '1Ti' });
    cluster.addEvent(cluster.get('PersistentVolumeClaim', 'data'), 'ProvisioningFailed', 'no such Secret');
    assert.match(await remedyIn(cluster), /Only if space is what it lacks: Node b has room/);
  });

  it('is given up for a lack of CPU only if the cluster shows what the scheduler says', async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '1Ti' });
    const message =
      "0/2 nodes are available: 1 Insufficient cpu, 1 node(s) didn't match PersistentVolume's node affinity.";
    cluster.addBoundClaim('old', 'a');
    cluster.addPod('db', ['old'], {
      status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] },
    });
    assert.doesNotMatch(await remedyIn(cluster), /lost/);
    cluster.patch('Pod', 'db', { spec: { overhead: { cpu: '1' } } });
    cluster.patch('Node', 'a', { status: { allocatable: { cpu: '500m' } } });
    assert.match(await remedyIn(cluster), MOVE);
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
    'more room than one volume may have, to a user who may not read the nodes': [
      () => {
        const cluster = clusterOf({ a: '1Ti' });
        cluster.patch('CSIStorageCapacity', 'a', { maximumVolumeSize: '8Gi' });
        return Object.assign(cluster, { forbidden: ['nodes'] });
      },
      /cannot create one volume that large\. Use another StorageClass than fast, or re-create/,
    ],
    'room that nobody would publish, to such a user': [
      () => Object.assign(clusterOf({ a: null }), { forbidden: ['nodes'] }),
      /has no capacity object\. Check that the sidecar is running/,
    ],
    "deleting a StatefulSet's pod without a word about the data of its deleted PVC": [
      () => {
        const cluster = new TestCluster({ a: '1Ti' });
        cluster.addBoundClaim('data-db', 'a');
        cluster.patch('PersistentVolumeClaim', 'data-db', {
          metadata: { finalizers: ['kubernetes.io/pvc-protection'] },
        });
        cluster.remove('PersistentVolumeClaim', 'data-db');
        const owner = { kind: 'StatefulSet', metadata: { name: 'set', uid: 'set' } };
        cluster.addPod('db', ['data-db'], { owner });
        return cluster;
      },
      /^Delete the pod .* To keep its data, first set/,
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
