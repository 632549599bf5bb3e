// Which nodes are ordered for the pods that wait.
import assert from 'node:assert/strict';
import { failed, HOSTNAME, MINUTE, OrderRig, termsOf, ZONE } from './rig.js';

const TWO_VOLUMES = ['6Gi', '6Gi'];

/** The pool `small` has a full node of 10Gi, and `large` a full one of 25Gi. */
function twoPools(settings) {
  const rig = new OrderRig(settings);
  rig.addFullNode('s0', 'small');
  rig.addNode('l0', 'large', { free: '1Gi', used: '24Gi' });
  return rig;
}

const onlyIn = (key, ...values) => ({
  nodeAffinity: {
    requiredDuringSchedulingIgnoredDuringExecution: {
      nodeSelectorTerms: [{ matchExpressions: [{ key, operator: 'In', values }] }],
    },
  },
});
const required = (topologyKey, app = 'db') => ({
  requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey, labelSelector: { matchLabels: { app } } }],
});
const TAINT = { key: 'dedicated', value: 'db', effect: 'NoSchedule' };

describe('the nodes that the gate orders', () => {
  // prettier-ignore
  for (const [title, arrange, expected] of [
    ['one of the smallest pool that will do', (rig) => rig.addPod('pod', ['6Gi']), ['small']],
    ['one for each of twelve pods, at once', (rig) => rig.addPods(12, ['6Gi']), Array(12).fill('small')],
    ['one of a larger pool for volumes that fit only there together', (rig) => rig.addPod('pod', TWO_VOLUMES), ['large']],
    ['one for as many pods as fit', (rig) => rig.addPods(6, ['3Gi']), ['small', 'small']],
    ['none for a small pod that fits beside a large one', (rig) => (rig.addPod('a', ['4Gi']), rig.addPod('b', TWO_VOLUMES)), ['large']],
    ['more if the CPUs run out first', (rig) => rig.addPods(3, ['2Gi'], { requests: { cpu: '3' } }), ['small', 'small']],
    ['more if the memory runs out first', (rig) => rig.addPods(2, ['2Gi'], { requests: { memory: '200Gi' } }), ['small', 'small']],
    ['one each for pods with a host port', (rig) => rig.addPods(2, ['2Gi'], { ports: [{ hostPort: 80 }] }), ['small', 'small']],
    ['one each for pods that keep off each other\'s node', (rig) => rig.addPods(2, ['2Gi'], { labels: { app: 'db' }, affinity: { podAntiAffinity: required(HOSTNAME) } }), ['small', 'small']],
    ['one for pods that keep off the nodes of other pods only', (rig) => rig.addPods(5, ['2Gi'], { labels: { app: 'db' }, affinity: { podAntiAffinity: required(HOSTNAME, 'web') } }), ['small']],
    ['one for as many pods as a spread by host name allows', (rig) => rig.addPods(5, ['2Gi'], { labels: { app: 'db' }, topologySpreadConstraints: [{ topologyKey: HOSTNAME, labelSelector: { matchLabels: { app: 'db' } }, maxSkew: 3, whenUnsatisfiable: 'DoNotSchedule' }] }), ['small', 'small']],
    ['one of a selected pool that has the name of a node', (rig) => (rig.addFullNode('tiny', 'tiny'), rig.addPod('pod', ['6Gi'], { nodeSelector: { pool: 'tiny' } })), ['tiny']],
    ['one for a selected label whose value is the name of a node', (rig) => (rig.addFullNode('d0', 'db', { labels: { role: 's0' } }), rig.addPod('pod', ['6Gi'], { nodeSelector: { role: 's0' } })), ['db']],
    ['one of a pool whose largest free disk is small, if it has held such a volume', (rig) => (rig.publish('s0', '1Gi', { maximumVolumeSize: '512Mi' }), rig.addPod('pod', ['6Gi'])), ['small']],
    ['none of a pool that has neither held nor offered such a volume', (rig) => (rig.publish('s0', '11Gi', { maximumVolumeSize: '5Gi' }), rig.addPod('pod', ['10Gi'])), ['large']],
    ['one for two pods that share a PVC', (rig) => (rig.addPod('a', ['6Gi']), rig.addPod('b', [], { claims: ['a-0'] })), ['small']],
    ['one of the pool that the pod selects', (rig) => rig.addPod('pod', ['6Gi'], { nodeSelector: { pool: 'large' } }), ['large']],
    ['only those that the free room does not cover', (rig) => (rig.addNode('s1', 'small', { free: '10Gi' }), rig.addPods(3, ['6Gi'])), ['small', 'small']],
    ['one although a cordoned node has room', (rig) => (rig.addNode('s1', 'small', { free: '10Gi', unschedulable: true }), rig.addPod('pod', ['6Gi'])), ['small']],
    ['none if a free PV on a full node suits the pod', (rig) => (rig.addFreeVolume('spare', '6Gi', 's0'), rig.addPod('pod', ['6Gi'])), []],
    ['one for the second pod that wants that PV', (rig) => (rig.addFreeVolume('spare', '6Gi', 's0'), rig.addPods(2, ['6Gi'])), ['small']],
    ['none if a thin pool would take the pods', (rig) => (rig.publish('s0', '1Gi', { maximumVolumeSize: '1Ti' }), rig.addPods(2, TWO_VOLUMES)), []],
    ['one each for different pods with the same host port', (rig) => ['2Gi', '3Gi'].forEach((size) => rig.addPod(`of${size[0]}`, [size], { ports: [{ hostPort: 80 }] })), ['small', 'small']],
    ['one by the smallest node of a pool', (rig) => (rig.addNode('s1', 'small', { free: '1Gi', used: '4Gi' }), rig.addPod('pod', ['6Gi'])), ['large']],
    ['one although a single node of the pool is tainted', (rig) => (rig.addFullNode('s1', 'small', { taints: [TAINT] }), rig.addPod('pod', ['6Gi'])), ['small']],
    ['none of a pool whose driver limits the size of a volume', (rig) => (rig.publish('s0', '1Gi', { maximumVolumeSize: '5Gi' }), rig.addPod('pod', ['6Gi'])), ['large']],
    ['one of a pool whose largest volume is its free space', (rig) => (rig.publish('s0', '1Gi', { maximumVolumeSize: '1Gi' }), rig.addPod('pod', ['6Gi'])), ['small']],
  ]) {
    it(`are ${title}`, async () => {
      const rig = twoPools();
      arrange(rig);
      assert.deepEqual((await rig.start()).ordered, expected);
      await rig.settle(30_000);
      assert.equal(rig.creates, expected.length);
    });
  }

  // prettier-ignore
  for (const [title, volumes, spec, cause, arrange] of [
    ['is too large for every pool', ['20Gi', '20Gi'], {}, /a new node of small has 10Gi in fast; a new node of large has 25Gi in fast/],
    ['wants more CPUs than a node has', ['6Gi'], { requests: { cpu: '9' } }, /too little cpu/],
    ['has an init container that does', ['6Gi'], { initContainers: [{ resources: { requests: { cpu: '9' } } }] }, /too little cpu/],
    ['wants a GPU', ['6Gi'], { requests: { 'example.com/gpu': '1' } }, /too little example.com\/gpu/],
    ['selects a label that no pool has', ['6Gi'], { nodeSelector: { disk: 'gold' } }, /node selector/],
    ['selects a node by its host name', ['6Gi'], { nodeSelector: { [HOSTNAME]: 's0' } }, /node selector/],
    ['selects a node by the driver\'s label', ['6Gi'], { affinity: onlyIn('node', 's0') }, /node selector/],
    ['has a volume on a node already', ['6Gi'], { claims: ['on-s0'] }, /volumes/],
    ['has a StorageClass that is for other nodes', [['6Gi', 'zonal']], {}, /node selector/, (rig) => {
      rig.addClass('zonal', { 'csi-capacity/new-node-capacity': 'small=10Gi' }, { allowedTopologies: [{ matchLabelExpressions: [{ key: ZONE, values: ['z'] }] }] });
      rig.publish('s0', '10Gi', { className: 'zonal' });
    }],
    ['must run beside another pod', ['6Gi'], { affinity: { podAffinity: required(HOSTNAME) } }, /pod affinity/],
    ['must keep out of the zone of another pod', ['6Gi'], { affinity: { podAntiAffinity: required(ZONE) } }, /anti-affinity/],
    ['clones a volume', [['6Gi', 'fast', { dataSource: { kind: 'PersistentVolumeClaim', name: 'on-s0' } }]], {}, /clone/],
    ['lacks storage that the nodes share', [['6Gi', 'shared']], {}, /shared/, (rig) => {
      rig.addClass('shared');
      rig.publish('small', '1Gi', { className: 'shared', key: 'pool' });
      rig.addBoundClaim('other', '20Gi', 's0', { className: 'shared', reach: { pool: 'small' } });
    }],
    ['waits for a PVC that another pod uses', ['6Gi'], failed('Unschedulable', 'node has pod using PersistentVolumeClaim with the same name and ReadWriteOncePod access mode'), /another pod uses/],
    ['has met an error that is not the gate\'s', ['6Gi'], failed('SchedulerError', 'binding volumes: context deadline exceeded')],
    ['belongs to a scheduler that the gate skips', ['6Gi'], { schedulerName: 'yunikorn' }],
    ['is preempting other pods', ['6Gi'], { status: { ...failed('Unschedulable').status, nominatedNodeName: 's0' } }],
    ['the scheduler has not tried yet', ['6Gi'], { status: {} }],
    ['has a scheduling gate', ['6Gi'], { schedulingGates: [{ name: 'wait' }] }],
    ['has a PVC that does not exist', ['6Gi'], { claims: ['missing'] }],
    ['waits for a PV that nobody provisions', ['6Gi', ['1Gi', 'static']], {}, /static/, (rig) => rig.addClass('static', {}, { provisioner: 'kubernetes.io/no-provisioner' })],
    ['waits for an Immediate PVC', ['6Gi', ['1Gi', 'now']], {}, undefined, (rig) => rig.addClass('now', {}, { volumeBindingMode: 'Immediate' })],
    ['is expendable to the autoscaler', ['6Gi'], { priority: -11 }],
    ['gets its node from a ProvisioningRequest', ['6Gi'], { annotations: { 'autoscaling.x-k8s.io/consume-provisioning-request': 'job' } }],
  ]) {
    it(`are none for a pod that ${title}`, async () => {
      const rig = twoPools();
      arrange?.(rig);
      rig.addPod('pod', volumes, spec);
      await rig.start();
      await rig.settle(2 * MINUTE);
      assert.equal(rig.creates, 0);
      assert.equal(rig.eventsOf('pod').length, cause ? 1 : 0);
      if (cause) assert.match(rig.eventsOf('pod')[0], new RegExp(`^NodeNotOrdered: .*${cause.source}`));
    });
  }

  it('are of a tainted pool only for a pod that tolerates it, and so does the placeholder', async () => {
    const rig = new OrderRig();
    rig.addFullNode('n0', 'db', { taints: [TAINT] });
    rig.addPod('other', ['6Gi']);
    rig.addPod('db', ['6Gi'], { tolerations: [TAINT] });
    await rig.start();
    assert.deepEqual(
      rig.placeholders.map(({ spec }) => spec.tolerations[0]),
      [TAINT],
    );
    assert.match(rig.eventsOf('other').join(), /has the taint dedicated=db:NoSchedule/);
  });

  it("are in the zone that a pod's other volume is in", async () => {
    const rig = new OrderRig();
    for (const zone of ['a', 'b']) rig.addFullNode(`n-${zone}`, 'small', { labels: { [ZONE]: zone } });
    rig.addClass('network', {}, { provisioner: 'other.example.com' });
    rig.addBoundClaim('disk', '1Gi', 'gone', { className: 'network', reach: { [ZONE]: 'b' } });
    rig.addPod('in-b', ['3Gi'], { claims: ['disk'] });
    rig.addPod('in-a', ['3Gi'], { nodeSelector: { [ZONE]: 'a' } });
    rig.addPod('anywhere', ['4Gi']);
    await rig.start();
    const zones = rig.placeholders.map((placeholder) =>
      termsOf(placeholder)[0].matchExpressions[0].values.join(),
    );
    assert.deepEqual(zones.sort(), ['a', 'b']);
  });

  it('count a sidecar and the overhead of a pod, and its largest init container', async () => {
    const rig = twoPools();
    const cpus = (cpu, fields) => ({ resources: { requests: { cpu } }, ...fields });
    const spec = (cpu) => ({
      requests: { cpu: '1' },
      overhead: { cpu: '1' },
      initContainers: [cpus('2', { restartPolicy: 'Always' }), cpus(cpu)],
    });
    rig.addPod('fits', ['6Gi'], spec('5'));
    rig.addPod('too-large', ['6Gi'], spec('5001m'));
    assert.deepEqual((await rig.start()).ordered, ['small']);
    assert.match(rig.eventsOf('too-large').join(), /too little cpu/);
  });

  it('count the volumes of all StorageClasses that share a disk', async () => {
    const rig = new OrderRig();
    for (const name of ['ext4', 'xfs']) rig.addClass(name, { 'csi-capacity/pool': 'disk' });
    rig.addNode('n0', 'small');
    rig.addBoundClaim('old', '9Gi', 'n0', { className: 'xfs' });
    for (const className of ['ext4', 'xfs']) {
      rig.publish('n0', '1Gi', { className });
      rig.addPod(className, [['6Gi', className]]);
    }
    assert.deepEqual((await rig.start()).ordered, ['small', 'small']);
  });

  for (const [parameters, expected] of [
    [{ 'csi.storage.k8s.io/fstype': 'xfs' }, ['small']],
    [{ volumeGroup: 'other' }, []],
  ]) {
    it(`are ${expected.length} if a StorageClass with ${Object.keys(parameters)} has volumes on the full node`, async () => {
      const rig = new OrderRig();
      rig.addClass('twin', {}, { parameters });
      rig.addNode('n0', 'small', { free: '1Gi' });
      rig.addBoundClaim('old', '9Gi', 'n0', { className: 'twin' });
      rig.addPod('pod', ['6Gi']);
      assert.deepEqual((await rig.start()).ordered, expected);
    });
  }

  it('are one for a pod that the scheduler has kept off the free room for a minute', async () => {
    const rig = new OrderRig();
    rig.addNode('busy', 'small', { free: '10Gi' });
    rig.addPod('pod', ['6Gi']);
    await rig.start();
    await rig.settle(40_000);
    assert.deepEqual(rig.ordered, []);
    await rig.settle(20_000);
    assert.deepEqual(rig.ordered, ['small']);
  });

  it('count the storage that nodes share only once', async () => {
    const rig = new OrderRig();
    for (const name of ['s0', 's1']) rig.addNode(name, 'small');
    rig.publish('small', '10Gi', { key: 'pool' });
    rig.addPods(5, ['6Gi']);
    await rig.start();
    assert.equal(rig.creates, 0);
    await rig.settle(2 * MINUTE);
    assert.deepEqual([rig.creates, rig.ordered], [1, ['small']]);
    assert.match(rig.eventsOf('pod4').join(), /NodeNotOrdered: .*storage that the nodes share/);
  });

  describe('of a pool without nodes', () => {
    it('follow the declared sizes', async () => {
      const rig = new OrderRig({ declared: 'large=3Ti, medium = 20Gi,small=10Gi' });
      rig.addPod('pod', TWO_VOLUMES);
      assert.deepEqual((await rig.start()).ordered, ['medium']);
    });

    it('leave it to the autoscaler to judge what the pod selects and tolerates', async () => {
      const rig = new OrderRig({ declared: 'small=10Gi' });
      rig.addPod('pod', ['3Gi'], { nodeSelector: { disk: 'gold' }, tolerations: [TAINT] });
      rig.addPod('other', ['3Gi'], { nodeSelector: { pool: 'another' } });
      const [placeholder, ...others] = (await rig.start()).placeholders;
      assert.deepEqual(termsOf(placeholder)[0].matchExpressions[0], {
        key: 'disk',
        operator: 'In',
        values: ['gold'],
      });
      assert.deepEqual([placeholder.spec.tolerations[0], others], [TAINT, []]);
    });

    it('are none if a real node shows the declared size to be wrong', async () => {
      const rig = new OrderRig({ declared: 'small=900Gi,diskless=900Gi' });
      rig.addFullNode('s0', 'small');
      rig.addNode('d0', 'diskless');
      rig.addPod('pod', TWO_VOLUMES);
      assert.deepEqual((await rig.start()).ordered, []);
    });

    for (const declared of [
      'small',
      'small=',
      '=10Gi',
      'small=-1',
      'small=10GB',
      'a b=1Gi',
      'small=10Gi,small=9Gi',
      'small=10Gi;a=1',
    ]) {
      it(`are none, with one Event, for the annotation "${declared}"`, async () => {
        const rig = new OrderRig({ declared });
        rig.addPod('pod', ['6Gi']);
        await rig.start();
        await rig.start();
        assert.equal(rig.creates, 0);
        assert.equal(rig.eventsOf('fast').length, 1);
        assert.match(rig.eventsOf('fast')[0], /^InvalidAnnotation: .*new-node-capacity/);
      });
    }
  });
});
