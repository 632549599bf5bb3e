// The one cause that `explain` leads with.
import assert from 'node:assert/strict';
import { DRIVER, onlyZone, TestCluster } from './cluster.js';

/** The pod db has the claim data of 50Gi. Node a has 1Ti, and b has nothing. */
function usual() {
  const cluster = new TestCluster({ a: '1Ti', b: '0' });
  cluster.addClaim('data', '50Gi');
  cluster.addPod('db', ['data']);
  return cluster;
}

const node = (name, spec) => (c) => c.patch('Node', name, { spec });
const pod = (spec) => (c) => c.patch('Pod', 'db', { spec });
const claim = (spec) => (c) => c.patch('PersistentVolumeClaim', 'data', { spec });
const sized = (storage) => claim({ resources: { requests: { storage } } });
const storageClass = (fields) => (c) => c.patch('StorageClass', 'fast', fields);
const selected = (name) => (c) =>
  c.patch('PersistentVolumeClaim', 'data', {
    metadata: { annotations: { 'volume.kubernetes.io/selected-node': name } },
  });
const boundOn = (name, spec) => (c) => {
  c.remove('PersistentVolumeClaim', 'data');
  c.addBoundClaim('data', name, spec);
};
const affinity = (...nodeSelectorTerms) =>
  pod({
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
  });
const refused = (message) => (c) =>
  c.patch('Pod', 'db', {
    status: { conditions: [{ type: 'PodScheduled', status: 'False', reason: 'Unschedulable', message }] },
  });
const warned = (c) => {
  const involvedObject = { uid: c.get('PersistentVolumeClaim', 'data').metadata.uid };
  const event = (name, type, minute, about = involvedObject) =>
    c.add('Event', {
      metadata: { name },
      involvedObject: about,
      type,
      reason: 'Failed',
      message: name,
      lastTimestamp: `2026-01-01T00:0${minute}:00Z`,
    });
  event('the-last', 'Warning', 2);
  event('an-earlier-one', 'Warning', 1);
  event('no-warning', 'Normal', 3);
  event('of-another-claim', 'Warning', 4, { uid: 'other' });
};
const limitOnA = (count) => (c) => {
  c.patch('CSINode', 'a', { spec: { drivers: [{ name: DRIVER, allocatable: { count } }] } });
  c.addBoundClaim('other', 'a');
  c.addPod('neighbour', ['other'], { nodeName: 'a' });
};
const otherPod =
  (phase, nodeName = 'a') =>
  (c) =>
    c.addPod('old-db', ['data'], { nodeName, status: { phase } });

const nominated = (c) => c.patch('Pod', 'db', { status: { nominatedNodeName: 'a' } });

const UNREACHABLE = { key: 'node.kubernetes.io/unreachable', effect: 'NoSchedule' };
const tainted = node('a', { taints: [UNREACHABLE] });
const cordoned = node('a', { unschedulable: true });
const tolerating = (toleration) => pod({ tolerations: [toleration] });
const ONE_POD = { accessModes: ['ReadWriteOncePod'] };
const ZONE = 'topology.kubernetes.io/zone';
const volumeInAnotherZone = (c) => {
  c.patch('PersistentVolume', 'pv-data', { metadata: { labels: { [ZONE]: 'east' } } });
  for (const name of ['a', 'b']) c.patch('Node', name, { metadata: { labels: { [ZONE]: 'west' } } });
};
const NO_CPU =
  '0/2 nodes are available: 1 Insufficient cpu, 1 node(s) did not have enough free storage. preemption: 0/2 nodes are available: 2 Preemption is not helpful for scheduling.';

// What differs from the usual, the cause, and what the text says.
const NO = [
  [
    'a taint',
    [tainted],
    'tainted',
    /^No: only a has room, but it is tainted node.kubernetes.io\/unreachable:NoSchedule/,
  ],
  [
    'a toleration of another effect',
    [tainted, tolerating({ operator: 'Exists', effect: 'NoExecute' })],
    'tainted',
    /not tolerate/,
  ],
  [
    'a toleration of another value',
    [tainted, tolerating({ key: UNREACHABLE.key, value: 'x' })],
    'tainted',
    /not tolerate/,
  ],
  ['a cordon', [cordoned], 'cordoned', /^No: only a has room, but it is cordoned\. Remedy: Uncordon/],
  [
    'a selector',
    [pod({ nodeSelector: { node: 'b' } })],
    'node-selector',
    /^No: only a has room.* nodeSelector \(node=b\)/,
  ],
  [
    'an affinity',
    [affinity({ matchExpressions: [{ key: 'node', operator: 'NotIn', values: ['a'] }] })],
    'node-affinity',
    /node affinity \(node notin \(a\)\)/,
  ],
  [
    'an affinity by name',
    [affinity({ matchFields: [{ key: 'metadata.name', operator: 'In', values: ['b'] }] })],
    'node-affinity',
    /\(metadata.name=b\)/,
  ],
  ['an empty affinity term', [affinity({})], 'node-affinity', /\(an empty term\)/],
  [
    'the nearer of two exclusions',
    [(c) => c.addObject({}, '1Ti'), pod({ nodeSelector: { node: 'b' } }), node('b', { unschedulable: true })],
    'cordoned',
    /^No: 2 nodes have room, but none is open to the pod: b is cordoned/,
  ],
  [
    'a nodeName',
    [pod({ nodeName: 'a' })],
    'node-name',
    /nodeName bypasses the scheduler, so PVC data will never bind/,
  ],
  [
    'a nodeName away from the volume',
    [boundOn('b'), pod({ nodeName: 'a' })],
    'volume-out-of-reach',
    /is on a, which is outside/,
  ],
  ['a nodeName that is no node', [boundOn(), pod({ nodeName: 'z' })], 'node-gone', /node z does not exist/],
  [
    'a claim with no class',
    [claim({ storageClassName: null }), warned],
    'no-class',
    /last warning: Failed: the-last Remedy: Make a StorageClass the default/,
  ],
  ['a claim that refuses a class', [claim({ storageClassName: '' })], 'no-class', /only if you re-create/],
  [
    'an Immediate claim',
    [storageClass({ volumeBindingMode: 'Immediate' }), warned],
    'immediate-binding',
    /Immediate binding\. The last warning: Failed: the-last/,
  ],
  [
    'a claim that names a missing volume',
    [claim({ volumeName: 'gone' }), warned],
    'pre-bound',
    /PV gone, which does not exist\. The last warning: Failed: the-last/,
  ],
  [
    'a claim that names a volume in vain',
    [(c) => c.addVolume('a'), claim({ volumeName: 'on-a' })],
    'pre-bound',
    /but is not bound to it/,
  ],
  [
    'a missing claim',
    [(c) => c.remove('PersistentVolumeClaim', 'data')],
    'claim-missing',
    /PVC data does not exist/,
  ],
  [
    'a missing class',
    [claim({ storageClassName: 'typo' })],
    'class-missing',
    /StorageClass typo, which does not exist/,
  ],
  [
    "another's claim in place of an ephemeral one",
    [(c) => c.addClaim('db-tmp', '1Gi'), pod({ volumes: [{ name: 'tmp', ephemeral: {} }] })],
    'claim-not-owned',
    /PVC db-tmp was not made for this pod/,
  ],
  [
    'a ReadWriteOncePod claim in use',
    [boundOn('a', ONE_POD), otherPod('Running')],
    'claim-in-use',
    /pod old-db uses it on a/,
  ],
  [
    'the same, of a volume that all nodes reach',
    [boundOn(undefined, ONE_POD), otherPod('Pending', 'b')],
    'claim-in-use',
    /pod old-db uses it on b/,
  ],
  [
    'the same, by a pod that is pinned away from it',
    [boundOn('a', ONE_POD), otherPod('Pending', 'b')],
    'claim-in-use',
    /pod old-db uses it on b/,
  ],
  [
    'the same, while its volume is made',
    [
      claim(ONE_POD),
      selected('a'),
      (c) => c.addPod('old-db', ['data'], { status: { nominatedNodeName: 'a' } }),
    ],
    'claim-in-use',
    /pod old-db uses it on a/,
  ],
  [
    'zone labels that match no node',
    [boundOn(), volumeInAnotherZone],
    'outside-volume-zone',
    /no node matches its zone labels \(topology.kubernetes.io\/zone=east\)/,
  ],
  ['a volume whose node is gone', [boundOn('z')], 'volume-out-of-reach', /node affinity \(node=z\)/],
  [
    'a volume on a cordoned node',
    [boundOn('a'), cordoned],
    'cordoned',
    /the volume of PVC data ties the pod to node a, but it is cordoned/,
  ],
  [
    'a selected node that is gone',
    [selected('z')],
    'selected-node-gone',
    /node z, which has been deleted.* kubectl annotate pvc data -n ns volume.kubernetes.io\/selected-node- /,
  ],
  [
    'a node that is gone since it was chosen',
    [selected('a'), nominated, (c) => c.remove('Node', 'a')],
    'selected-node-gone',
    /node a, which has been deleted/,
  ],
  [
    'a chosen node that the scheduler may have refused since',
    [selected('a'), nominated, sized('2Ti'), refused(NO_CPU)],
    'selected-node-refuses',
    /1Ti short/,
  ],
  [
    'a selected node that is full',
    [selected('b')],
    'selected-node-refuses',
    /headed for b, which is 50Gi short/,
  ],
  [
    'a selected node that is cordoned',
    [selected('a'), cordoned, (c) => c.addObject({}, '1Ti')],
    'cordoned',
    /headed for a, which is cordoned.* kubectl annotate/,
  ],
  ['too little room', [sized('2Ti')], 'too-small', /it needs 2Ti, and the most room is 1Ti, on a/],
  [
    'a low maximum',
    [(c) => c.patch('CSIStorageCapacity', 'a', { maximumVolumeSize: '1Gi' })],
    'limited-by-maximum-volume-size',
    /is 1Gi, on a/,
  ],
  ['no objects', [(c) => c.remove('CSIStorageCapacity', 'a', 'b')], 'no-object', /Remedy: Run the sidecar/],
  [
    'room outside allowedTopologies',
    [storageClass(onlyZone('2'))],
    'outside-allowed-topologies',
    /only nodes outside/,
  ],
  [
    'claims that fit on different nodes',
    [
      (c) => c.addBoundClaim('old', 'b'),
      (c) => c.remove('Pod', 'db'),
      (c) => c.addPod('db', ['data', 'old']),
    ],
    'claims-apart',
    /no node can take them all/,
  ],
  [
    "a node's limit of volumes",
    [limitOnA(1)],
    'volume-limit',
    /limited to 1 volume of csi.example.com, with 1 in use/,
  ],
  ['a scheduling gate', [pod({ schedulingGates: [{ name: 'quota' }] })], 'scheduling-gated', /gates: quota/],
  [
    'a PVC that is being deleted',
    [
      (c) =>
        c.patch('PersistentVolumeClaim', 'data', {
          metadata: { finalizers: ['kubernetes.io/pvc-protection'] },
        }),
      (c) => c.remove('PersistentVolumeClaim', 'data'),
    ],
    'claim-deleted',
    /is being deleted.*Delete the pods that use it/,
  ],
  ['no nodes', [(c) => c.remove('Node', 'a', 'b')], 'no-nodes', /has no nodes/],
  [
    'what only the scheduler weighs',
    [refused(NO_CPU)],
    'refused-by-scheduler',
    /^No: the nodes with room are refused for another reason: Insufficient cpu\. The scheduler says: 0\/2 nodes are available: 1 Insufficient cpu, 1 node/,
  ],
  [
    'a message of an unknown form',
    [refused('the gang is incomplete')],
    'refused-by-scheduler',
    /says: the gang is incomplete/,
  ],
  [
    "the lack of room before the scheduler's other reasons",
    [refused(NO_CPU), sized('2Ti')],
    'too-small',
    /it needs 2Ti/,
  ],
];

const YES = [
  ['nothing in its way', []],
  ['a tolerated taint', [tainted, tolerating({ key: UNREACHABLE.key, operator: 'Exists' })]],
  ['a toleration of everything', [tainted, cordoned, tolerating({ operator: 'Exists' })]],
  [
    'a taint that is only a preference',
    [node('a', { taints: [{ key: 'spot', effect: 'PreferNoSchedule' }] })],
  ],
  [
    'an empty affinity term beside one that matches',
    [affinity({}, { matchExpressions: [{ key: 'node', operator: 'Exists' }] })],
  ],
  ['a nodeName that the claim is headed for', [pod({ nodeName: 'a' }), selected('a')]],
  ['a ReadWriteOncePod claim whose user has finished', [boundOn('a', ONE_POD), otherPod('Succeeded')]],
  ['a ReadWriteOnce claim that another pod uses', [boundOn('a'), otherPod('Running')]],
  ['a limit of volumes that it just reaches', [limitOnA(2)]],
  [
    'a refusal for room that has come since',
    [refused('0/2 nodes are available: 2 node(s) did not have enough free storage.')],
  ],
  ['a refusal from before the scheduler chose a node', [refused(NO_CPU), selected('a'), nominated]],
  ['a node that was chosen while it had room', [selected('a'), nominated, sized('2Ti')]],
  [
    'a node that was chosen with a free volume, whose zone labels count only once it is bound',
    [boundOn(), volumeInAnotherZone, nominated],
  ],
];

function explained(changes) {
  const cluster = usual();
  for (const change of changes) change(cluster);
  return cluster.explain('pod/db');
}

describe('explain of a pod', () => {
  for (const [title, changes, code, words] of NO) {
    it(`says no for ${title}`, async () => {
      const { fits, nodes, cause, text, lines } = await explained(changes);
      assert.deepEqual([fits, nodes, cause?.code], [false, [], code]);
      assert.match(text, words);
      assert.deepEqual(
        lines.filter((line) => line.length > 80 && line.trim() !== cause.command),
        [],
      );
    });
  }

  for (const [title, changes] of YES) {
    it(`says yes with ${title}`, async () => {
      const { fits, nodes, cause, text } = await explained(changes);
      assert.deepEqual([fits, nodes, cause], [true, ['a'], null]);
      assert.match(text, /^Yes: /);
    });
  }

  it('finds the user of a PVC for a user who may list pods only in its namespace', async () => {
    const restricted = (c) => c.mayListOnlyInNamespace.push('pods');
    const { cause, missing, uncheckedRules } = await explained([
      boundOn('a', ONE_POD),
      otherPod('Running'),
      restricted,
    ]);
    assert.deepEqual([cause.code, missing, uncheckedRules], ['claim-in-use', [], ['running-pods']]);
  });

  it('reads no other pods for a pod that runs', async () => {
    const cluster = usual();
    for (const change of [boundOn('a', ONE_POD), otherPod('Running')]) change(cluster);
    await cluster.explain('pod/old-db');
    assert.deepEqual(
      cluster.requests.filter((url) => url.includes('/pods?')),
      [],
    );
  });
});

describe('explain without a subject', () => {
  it('gives a line to each pending pod with a claim, in one namespace or in all', async () => {
    const cluster = usual();
    cluster.addPod('picky', ['data'], { nodeSelector: { node: 'b' } });
    cluster.addPod('running', ['data'], { nodeName: 'a', status: { phase: 'Running' } });
    cluster.addPod('stateless', []);
    cluster.add('Pod', { ...cluster.get('Pod', 'db'), metadata: { namespace: 'other', name: 'db' } });
    assert.deepEqual((await cluster.explainPending('ns')).lines.slice(0, 3), [
      'POD    CAN IT BE PLACED?',
      'db     Yes: 1 of 2 nodes can take this PVC.',
      "picky  No: only a has room, but it is excluded by the pod's nodeSelector (node=b).",
    ]);
    assert.match(
      (await cluster.explainPending(undefined)).lines[3],
      /^other +db +No: PVC data does not exist/,
    );
    assert.equal(
      (await cluster.explainPending('empty')).text,
      'No pod with a PVC is pending in namespace empty. There is no namespace named "empty".',
    );
  });

  it('gives each pod of a crowd the answer that it gets alone, in few requests', async () => {
    const cluster = usual();
    cluster.addVolume('b');
    const names = Array.from({ length: 120 }, (_, index) => `pod-${index}`);
    names.forEach((name, index) => {
      if (index % 5 === 0) cluster.addBoundClaim(name, ['a', 'b', 'z'][index % 3]);
      else
        cluster.addClaim(name, ['1Gi', '9Gi', '2Ti'][index % 3], {
          selectedNode: [undefined, 'b', 'z'][index % 7],
        });
      cluster.addPod(name, [name], { nodeSelector: index % 2 ? { node: 'b' } : undefined });
    });
    const { pods } = await cluster.explainPending('ns');
    assert.ok(cluster.requests.length < 20, cluster.requests.join('\n'));
    assert.equal(pods.length, names.length + 1);
    for (const { name, summary, cause } of pods) {
      const alone = await cluster.explain(`pod/${name}`);
      assert.deepEqual([summary, cause], [alone.summary, alone.cause]);
    }
  });
});

describe('explain for a user who may not read everything', () => {
  const EVERYTHING = [
    'nodes',
    'storageclasses',
    'csidrivers',
    'csistoragecapacities',
    'persistentvolumes',
    'csinodes',
  ];
  const CASES = [
    [['persistentvolumes'], [], undefined],
    [['events'], [], undefined],
    [['csidrivers'], [sized('2Ti')], 'too-small'],
    [['storageclasses'], [tainted], 'tainted'],
    [['nodes'], [sized('2Ti')], 'too-small'],
    [['nodes'], [], 'cannot-tell'],
    [['csistoragecapacities'], [], 'cannot-tell'],
    [['persistentvolumeclaims'], [], 'cannot-tell'],
    [['persistentvolumes'], [boundOn('z')], 'cannot-tell'],
    [['persistentvolumes'], [storageClass({ provisioner: 'kubernetes.io/no-provisioner' })], 'cannot-tell'],
    [EVERYTHING, [claim({ storageClassName: null })], 'no-class'],
    [
      EVERYTHING,
      [refused('0/2 nodes are available: 2 node(s) did not have enough free storage.')],
      'refused-by-scheduler',
    ],
  ];
  for (const [forbidden, changes, code] of CASES) {
    it(`says ${code ?? 'yes'} without ${forbidden.join(', ')}, and what is missing`, async () => {
      const { cause, missing, text } = await explained([...changes, (c) => (c.forbidden = forbidden)]);
      assert.equal(cause?.code, code);
      assert.ok(missing.some(({ resource }) => resource.startsWith(forbidden[0])));
      assert.match(
        text,
        new RegExp(`You are not permitted to (get|list) ${forbidden[0]}.*, so it is unknown`),
      );
    });
  }
});
