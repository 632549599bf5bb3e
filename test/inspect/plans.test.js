// A remedy is given only if the pod can run afterwards, and one that loses data only if nothing is left unchecked.
import assert from 'node:assert/strict';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

const GPU = 'example.com/gpu';
const LOSES_DATA = /is then lost|no longer needed/;

const requesting = (requests, fields) => ({
  containers: [{ name: 'main', resources: { requests }, ...fields }],
});
const term = (app, topologyKey = 'node') => ({ topologyKey, labelSelector: { matchLabels: { app } } });
const required = (side, ...terms) => ({
  affinity: { [side]: { requiredDuringSchedulingIgnoredDuringExecution: terms } },
});
const cordon = (cluster, node) => cluster.patch('Node', node, { spec: { unschedulable: true } });
const taint = (cluster, node, ...keys) =>
  cluster.patch('Node', node, { spec: { taints: keys.map((key) => ({ key, effect: 'NoSchedule' })) } });
const allocate = (cluster, node, allocatable) => cluster.patch('Node', node, { status: { allocatable } });

function addPod(cluster, name, claims, { labels, ...spec } = {}) {
  cluster.addPod(name, claims, spec);
  cluster.patch('Pod', name, { metadata: { labels } });
}
const addRunning = (cluster, name, nodeName, spec, claims = []) =>
  addPod(cluster, name, claims, { nodeName, status: { phase: 'Running' }, ...spec });

describe('the advice to give up the volume of a pod on a drained node', () => {
  /** The pod db has a volume of 10Gi on the cordoned node a, and b has room. */
  function drained(spec, rooms = { a: '0', b: '1Ti' }) {
    const cluster = new TestCluster(rooms);
    cluster.addBoundClaim('data', 'a');
    addPod(cluster, 'db', ['data'], { labels: { app: 'db' }, ...spec });
    cordon(cluster, 'a');
    return cluster;
  }

  it('is given if another node takes the pod', async () => {
    const { cause, uncheckedRules } = await drained().explain('pod/db');
    assert.match(cause.remedy, /^Uncordon a .* Node b has room .* the data in PVC data is then lost\.$/);
    assert.deepEqual(cause.plans.at(-1), { node: 'b', changes: [{ action: 're-create', claims: ['data'] }] });
    assert.deepEqual(uncheckedRules, []);
  });

  const PORT = requesting({}, { ports: [{ hostPort: 9092 }] });
  const spread = {
    topologySpreadConstraints: [{ ...term('db'), maxSkew: 1, whenUnsatisfiable: 'DoNotSchedule' }],
  };
  // prettier-ignore
  for (const [why, spec, arrange] of [
    ['anti-affinity', required('podAntiAffinity', term('db')), (c) => addRunning(c, 'broker', 'b', { labels: { app: 'db' } })],
    ["other pods' anti-affinity", {}, (c) => addRunning(c, 'shy', 'b', required('podAntiAffinity', term('db')))],
    ['pod affinity', required('podAffinity', term('cache')), (c) => addRunning(c, 'cache', 'a', { labels: { app: 'cache' } })],
    ['topology spread', spread, (c) => addRunning(c, 'replica', 'b', { labels: { app: 'db' } })],
    ['a host port', PORT, (c) => addRunning(c, 'other', 'b', PORT)],
    ['a lack of CPU', requesting({ cpu: '2' }), (c) => addRunning(c, 'hog', 'b', requesting({ cpu: '63' }))],
    ['a lack of CPU', requesting({ cpu: '2' }), (c) => addPod(c, 'coming', [], { ...requesting({ cpu: '63' }), status: { nominatedNodeName: 'b' } })],
    ['a lack of CPU', requesting({ [GPU]: '1' }), (c) => allocate(c, 'a', { [GPU]: '1' })],
    ['the limit of volumes', {}, (c) => c.patch('CSINode', 'b', { spec: { drivers: [{ name: DRIVER, allocatable: { count: 0 } }] } })],
    ['a taint', {}, (c) => taint(c, 'b', 'dedicated')],
    ['a lack of room', {}, (c) => c.patch('CSIStorageCapacity', 'b', { capacity: '9Gi', maximumVolumeSize: '1Ti' })],
  ]) {
    it(`is withheld if ${why} rules the other node out`, async () => {
      const cluster = drained(spec);
      arrange(cluster);
      const { text } = await cluster.explain('pod/db');
      assert.doesNotMatch(text, LOSES_DATA);
      assert.match(text, new RegExp(`No other node can take the pod, even with new volumes: ${why}.* rules out 1 node`));
    });
  }

  const refused = (reasons) => ({
    status: {
      conditions: [
        { type: 'PodScheduled', status: 'False', message: `0/2 nodes are available: ${reasons}.` },
      ],
    },
  });
  const byTeam = { ...term('db'), namespaceSelector: { matchLabels: { team: 'a' } } };
  // prettier-ignore
  for (const [what, spec, arrange] of [
    ["the pod's ResourceClaims", { resourceClaims: [{ name: 'gpu' }] }],
    ["the rules of the pod's own scheduler", { schedulerName: 'volcano' }],
    ['a resource that no node advertises', requesting({ [GPU]: '1' })],
    ["a reason in the scheduler's last message", refused('1 node(s) were unschedulable, 1 node(s) lack a licence')],
    ['the pods that run on the nodes', {}, (c) => c.mayListOnlyInNamespace.push('pods')],
    ["the nodes' limits of volumes", {}, (c) => c.forbidden.push('csinodes')],
    ['a pod affinity that selects namespaces', required('podAntiAffinity', byTeam), (c) => c.forbidden.push('namespaces')],
    ['where there is room for a new volume', {}, (c) => c.patch('CSIDriver', DRIVER, { spec: { storageCapacity: false } })],
    ['whether the published numbers are current', {}, (c) => c.addFailure('fast', 'The driver has been away')],
  ]) {
    it(`is withheld if it could not check ${what}`, async () => {
      const cluster = drained(spec);
      arrange?.(cluster);
      const { text } = await cluster.explain('pod/db');
      assert.doesNotMatch(text, LOSES_DATA);
      assert.match(text, new RegExp(`could not check ${what}`));
    });
  }

  it('is withheld if another pod uses the PVC too', async () => {
    const cluster = drained();
    addRunning(cluster, 'backup', 'a', {}, ['data']);
    const { text } = await cluster.explain('pod/db');
    assert.doesNotMatch(text, LOSES_DATA);
    assert.match(text, /Pod backup uses PVC data too/);
  });

  it('does not promise the same room to two pods', async () => {
    const cluster = drained({}, { a: '0', b: '15Gi' });
    cluster.addBoundClaim('other', 'a');
    cluster.addPod('db2', ['other']);
    const { pods } = await cluster.explainPending('ns');
    assert.deepEqual(
      pods.map(({ cause }) => LOSES_DATA.test(cause.remedy)),
      [true, false],
    );
  });

  it('is given for a free static PV, and for a node that is gone', async () => {
    const cluster = drained({}, { a: null, b: null });
    cluster.patch('StorageClass', 'fast', { provisioner: 'kubernetes.io/no-provisioner' });
    cluster.remove('Node', 'a');
    const { uid } = cluster.get('PersistentVolumeClaim', 'data').metadata;
    cluster.patch('PersistentVolume', 'pv-data', { spec: { claimRef: { uid } } });
    assert.doesNotMatch((await cluster.explain('pod/db')).text, LOSES_DATA);
    cluster.addVolume('b', { capacity: { storage: '10Gi' } });
    assert.match(
      (await cluster.explain('pod/db')).cause.remedy,
      /^Bring back .* Node b has room .* is then lost/,
    );
  });

  it('names WaitForFirstConsumer if an Immediate StorageClass has put the volume on a tainted node', async () => {
    const cluster = drained();
    cluster.patch('StorageClass', 'fast', { volumeBindingMode: 'Immediate' });
    cluster.patch('Node', 'a', { spec: { unschedulable: false } });
    taint(cluster, 'a', 'node-role.kubernetes.io/control-plane');
    const { text } = await cluster.explain('pod/db');
    assert.match(text, /volumeBindingMode: WaitForFirstConsumer .* give the pod a toleration/);
    assert.doesNotMatch(text, LOSES_DATA);
  });
});

/** The pod db has the PVC data of 40Gi. */
function pending(rooms, spec) {
  const cluster = new TestCluster(rooms);
  cluster.claim = cluster.addClaim('data', '40Gi');
  addPod(cluster, 'db', ['data'], spec);
  return cluster;
}

describe('a remedy', () => {
  const actionsOf = ({ plans }) =>
    plans.map(
      ({ node, changes }) => `${node}: ${changes.map(({ action, reason }) => reason ?? action).join()}`,
    );

  it('does not lead a pod that needs a GPU to a node that has none', async () => {
    const cluster = pending({ cpu1: '1Ti', gpu1: '0' }, requesting({ [GPU]: '1' }));
    allocate(cluster, 'gpu1', { [GPU]: '1' });
    const { fits, summary, cause } = await cluster.explain('pod/db');
    assert.deepEqual([fits, summary], [false, `No: only cpu1 has room, but it is short of ${GPU}.`]);
    assert.equal(cause.remedy, 'Add 40Gi of room on gpu1.');
  });

  it('says how much CPU to free, or how little to request', async () => {
    const cluster = pending({ a: '1Ti' }, requesting({ cpu: '4' }));
    addRunning(cluster, 'hog', 'a', requesting({ cpu: '62500m' }));
    assert.equal(
      (await cluster.explain('pod/db')).cause.remedy,
      'Free 2500m cpu on a, or re-create the pod with a request of at most 1500m cpu.',
    );
  });

  it('names every change that it takes', async () => {
    const cluster = pending({ a: '10Gi' });
    cordon(cluster, 'a');
    taint(cluster, 'a', 'node.kubernetes.io/unschedulable', 'dedicated', 'spot');
    const { cause } = await cluster.explain('pod/db');
    assert.deepEqual(actionsOf(cause), ['a: cordoned,tainted,tainted,too-small']);
    assert.match(
      cause.remedy,
      /It takes 4 changes\. \(1\) Uncordon a.* dedicated.* spot.* \(4\) Add 30Gi of room on a/,
    );
  });

  it('asks for room in each StorageClass that lacks it', async () => {
    const cluster = pending({ a: '10Gi' });
    cluster.addClass('slow');
    cluster.addObject({ node: 'a' }, '1Gi', { storageClassName: 'slow' });
    cluster.addClaim('logs', '5Gi', { storageClassName: 'slow' });
    cluster.addPod('both', ['data', 'logs']);
    const [{ changes }] = (await cluster.explain('pod/both')).cause.plans;
    assert.deepEqual(
      changes.map(({ storageClass, bytes }) => [storageClass, bytes / 2 ** 30]),
      [
        ['slow', 4],
        ['fast', 30],
      ],
    );
  });

  it('names the pod that holds a ReadWriteOncePod PVC beside the lack of room', async () => {
    const cluster = pending({ a: '10Gi' });
    cluster.addBoundClaim('old', 'a', { accessModes: ['ReadWriteOncePod'] });
    addRunning(cluster, 'holder', 'a', {}, ['old']);
    cluster.addPod('both', ['old', 'data']);
    assert.deepEqual(actionsOf((await cluster.explain('pod/both')).cause), ['a: claim-in-use,too-small']);
  });

  it('for a PVC is for a node that its pod can use', async () => {
    const cluster = pending({ a: '30Gi', b: '5Gi' }, { nodeSelector: { node: 'b' } });
    assert.match((await cluster.explain('pvc/data')).cause.remedy, /^Add 35Gi of room on b/);
  });

  it('has the scheduler choose again only if another node takes the pod', async () => {
    for (const [room, isAdvised] of [
      ['0', false],
      ['1Ti', true],
    ]) {
      const cluster = pending({ a: '1Ti', b: room });
      cluster.annotate('PersistentVolumeClaim', 'data', { [build.SELECTED_NODE]: 'a' });
      cordon(cluster, 'a');
      assert.equal(/kubectl annotate/.test((await cluster.explain('pod/db')).text), isAdvised);
    }
  });

  it('does not count a nominated pod against itself', async () => {
    const cluster = pending(
      { a: '1Ti' },
      { ...requesting({ cpu: '64' }), status: { nominatedNodeName: 'a' } },
    );
    assert.deepEqual((await cluster.explain('pod/db')).excluded, []);
  });

  describe('for a node that is full of PVCs', () => {
    function full() {
      const cluster = pending({ a: '25Gi' });
      for (const name of ['of-job', 'scaled-down', 'busy', 'awaited']) cluster.addBoundClaim(name, 'a');
      addRunning(cluster, 'job', 'a', { status: { phase: 'Succeeded' } }, ['of-job']);
      addRunning(cluster, 'web', 'a', {}, ['busy']);
      cluster.addPod('waiting', ['awaited'], { schedulingGates: [{ name: 'later' }] });
      return cluster;
    }

    for (const subject of ['pod/db', 'pvc/data', 'fast/40Gi'])
      it(`names those that no pod uses, for ${subject}`, async () =>
        assert.match(
          (await full().explain(subject)).cause.remedy,
          /^On a, room is taken by the PVCs ns\/of-job \(10Gi\) and ns\/scaled-down \(10Gi\), which no pod uses\. If that data is no longer needed, delete them, and the finished pods.* That would make enough room/,
        ));

    it('names none to a user who may not read all pods', async () => {
      const cluster = full();
      cluster.mayListOnlyInNamespace.push('pods');
      assert.match((await cluster.explain('pod/db')).cause.remedy, /^Add 15Gi of room on a[^.]*\.$/);
    });

    it('does not advise deleting them if a rule is unchecked', async () => {
      const cluster = full();
      cluster.addReleasedVolume('a', '90Gi');
      cluster.patch('Pod', 'db', { spec: { resourceClaims: [{ name: 'gpu' }] } });
      const { text } = await cluster.explain('pod/db');
      assert.doesNotMatch(text, LOSES_DATA);
      assert.match(text, /room is taken by the Released PV.* could not be checked: the pod's ResourceClaims/);
    });
  });
});

describe('what explain says of a node', () => {
  it('is no for a size, with both reasons, if the nodes with room are cordoned or not ready', async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '1Ti', c: '1Gi' });
    cordon(cluster, 'a');
    taint(cluster, 'b', 'node.kubernetes.io/not-ready');
    const { fits, summary } = await cluster.explain('fast/700Gi');
    assert.equal(fits, false);
    assert.match(summary, /b is tainted node.kubernetes.io\/not-ready:NoSchedule.* and a is cordoned\.$/);
  });

  it("is yes for a size if all of the StorageClass's nodes have the taint, which its pods must tolerate", async () => {
    const cluster = new TestCluster({ a: '1Ti', b: '1Gi', c: null });
    taint(cluster, 'a', 'storage');
    assert.equal((await cluster.explain('fast/700Gi')).fits, false);
    taint(cluster, 'b', 'storage');
    const { nodes, warnings } = await cluster.explain('fast/700Gi');
    assert.deepEqual([nodes, warnings], [['a'], [{ code: 'nodes-tainted', subjects: ['a'] }]]);
  });

  for (const prefix of ['prime', 'tmp-pvc']) {
    it(`is that a PVC is being filled, if the volume of its twin ${prefix}-UID has taken the room`, async () => {
      const cluster = pending({ a: '1Gi', b: '1Ti' });
      cluster.patch('PersistentVolumeClaim', 'data', {
        metadata: { annotations: { [build.SELECTED_NODE]: 'a' } },
        spec: { dataSourceRef: { apiGroup: 'cdi.kubevirt.io', kind: 'VolumeImportSource', name: 'image' } },
      });
      cluster.addBoundClaim(`${prefix}-${cluster.claim.metadata.uid}`, 'a');
      for (const subject of ['pod/db', 'pvc/data']) {
        const { text, nodes } = await cluster.explain(subject);
        assert.match(text, /^Yes: PVC data is being filled through the temporary PVC/);
        assert.deepEqual(nodes, ['a']);
      }
    });
  }

  it('doubts only the numbers for which GetCapacity fails', async () => {
    const textFor = async (segments) => {
      const cluster = pending({ n08: '30Gi', n11: '5Gi' });
      cluster.addFailure(
        'fast',
        `GetCapacity fails for ${segments} since 2026-01-01T00:00:00Z: INTERNAL: (a) since b`,
      );
      const { details, remedy } = (await cluster.explain('pod/db')).cause;
      return [...details, remedy].join(' ');
    };
    assert.match(
      await textFor('1 of 2 segments (node=n11)'),
      /^The number for n11 may be old[^.]*\. Add 10Gi of room on n08/,
    );
    assert.match(await textFor('1 of 2 segments (node=n08)'), /^Fix .* the number for n08 may be old/);
    assert.match(
      await textFor('5 of 9 segments (node=a; node=b; node=c; and more)'),
      /the number for n08 may be old/,
    );
  });
});
