import assert from 'node:assert/strict';
import { GateRig } from './rig.js';

const TWO = ['6Gi', '6Gi'];
const pooled = { annotations: { 'csi-capacity/pool': 'vg' } };

describe("the gate's decision", () => {
  it('admits PVCs that fit together exactly, and refuses the first of those that do not', async () => {
    const rig = new GateRig({ a: '12Gi', b: '12287Mi' });
    rig.addPod('db', TWO);
    assert.equal(
      await rig.schedule('db', 'b'),
      'The placement gate refused node b: PVCs db-0 and db-1 need 12Gi together, but StorageClass fast has only ' +
        '11.9Gi free there. Node a has room, so the pod should go there.',
    );
    assert.equal(rig.claim('db-0').metadata.annotations, undefined);
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
  });

  it('says how much it holds for others, and keeps the message short enough for an Event', async () => {
    const rig = new GateRig({ a: '10Gi' });
    rig.addPod('first', ['6Gi']);
    rig.addPod('x'.repeat(250), Array(20).fill('1Gi'));
    await rig.schedule('first', 'a');
    assert.match(
      await rig.schedule('x'.repeat(250), 'a'),
      /a: 20 PVCs need 20Gi together.* only 4Gi free there, after 6Gi for other/,
    );
  });

  it('adds up StorageClasses of one pool, and no others', async () => {
    const rig = new GateRig({ a: '10Gi' });
    for (const className of ['data', 'log']) {
      rig.addClass(className, pooled);
      rig.publish('a', '10Gi', { className });
    }
    rig.addPod('pooled', [
      ['6Gi', 'data'],
      ['6Gi', 'log'],
    ]);
    rig.addPod('apart', [['6Gi', 'data'], '6Gi']);
    assert.match(await rig.schedule('pooled', 'a'), /need 12Gi together/);
    assert.equal(await rig.schedule('apart', 'a'), 'admitted');
    assert.equal(await rig.roomOn('a', 'log'), 4);
  });

  it("holds a zone's room against every node of the zone", async () => {
    const rig = new GateRig();
    for (const [node, zone] of [
      ['a1', 'a'],
      ['a2', 'a'],
      ['b1', 'b'],
    ]) {
      rig.addNode(node, { labels: { zone } });
      rig.publish(zone, '10Gi', { key: 'zone' });
    }
    rig.addPod('db', ['6Gi']);
    await rig.schedule('db', 'a1');
    assert.deepEqual([await rig.roomOn('a2'), await rig.roomOn('b1')], [4, 10]);
  });

  it('lets any one matching object admit a node, whatever its kind of selector', async () => {
    const rig = new GateRig({ a: '10Gi' });
    const matchExpressions = [{ key: 'node', operator: 'In', values: ['a', 'b'] }];
    rig.publish('wide', '20Gi', { nodeTopology: { matchExpressions } });
    rig.publish('nowhere', '90Gi', { nodeTopology: undefined });
    assert.equal(await rig.roomOn('a'), 20);
    rig.publish('everywhere', '30Gi', { nodeTopology: {} });
    rig.remove('csistoragecapacities', 'fast-wide');
    assert.equal(await rig.roomOn('a'), 30);
  });

  it('compares the sum with capacity, and each PVC with maximumVolumeSize', async () => {
    const rig = new GateRig({ a: '0' });
    rig.addPod('db', TWO);
    const outcomeWith = async (capacity, maximumVolumeSize) => {
      rig.publish('a', capacity, { maximumVolumeSize });
      return (await rig.ask('db-0', 'a', { dryRun: true })).outcome;
    };
    assert.equal(await outcomeWith('12Gi', '6Gi'), 'admitted');
    assert.equal(await outcomeWith('11Gi', '6Gi'), 'refused');
    assert.equal(await outcomeWith('99Gi', '5Gi'), 'refused');
    assert.equal(await outcomeWith(undefined, '6Gi'), 'admitted');
  });

  for (const [what, fields] of Object.entries({
    'an Immediate StorageClass': { volumeBindingMode: 'Immediate' },
    'a driver without storageCapacity': { provisioner: 'other.example.com' },
    'a StorageClass that has opted out': { annotations: { 'csi-capacity/gate': 'off' } },
  })) {
    it(`does not judge ${what}`, async () => {
      const rig = new GateRig({ a: '10Gi' });
      rig.addClass('fast', fields);
      rig.addPod('db', TWO);
      assert.deepEqual(await rig.ask('db-0', 'a'), { outcome: 'not_judged' });
    });
  }

  it('refuses the first PVC of a pod even if it judges only the later ones', async () => {
    const rig = new GateRig({ a: '10Gi' });
    rig.addClass('other', { provisioner: 'other.example.com' });
    rig.addPod('db', [['1Ti', 'other'], ...TWO]);
    assert.match((await rig.ask('db-0', 'a')).message, /PVCs db-1 and db-2 need 12Gi/);
  });

  it("admits the PVCs that it holds no room for, once it has admitted their pod's first", async () => {
    const rig = new GateRig({ a: '8Gi' });
    rig.addClass('other', { provisioner: 'other.example.com' });
    const { spec, ...restored } = rig.addClaim('restored', '5Gi');
    rig.put('persistentvolumeclaims', { ...restored, spec: { ...spec, selector: {} } });
    rig.addPod('db', ['6Gi', ['2Gi', 'other'], '2Gi'], { claims: ['restored'] });
    for (const claim of ['db-0', 'db-1', 'db-2', 'restored']) {
      assert.equal((await rig.ask(claim, 'a')).outcome, 'admitted', claim);
      rig.select(claim, 'a');
      rig.publish('a', '1Gi');
    }
  });

  it("admits a pod's second PVC after a restart, and after a retry that came just in time", async () => {
    const rig = new GateRig({ a: '12Gi' });
    rig.addPod('db', TWO);
    await rig.ask('db-0', 'a');
    await rig.clock.advance(4900);
    await rig.ask('db-0', 'a');
    await rig.clock.advance(200);
    assert.equal(await rig.roomOn('a'), 0);
    rig.select('db-0', 'a');
    rig.publish('a', '6Gi');
    rig.restart();
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
  });

  it("admits a pod's second PVC even if the number has fallen since the first", async () => {
    const rig = new GateRig({ a: '12Gi' });
    rig.addPod('db', TWO);
    await rig.ask('db-0', 'a');
    rig.select('db-0', 'a');
    await rig.clock.advance(30_000);
    rig.publish('a', '1Gi');
    assert.equal(await rig.schedule('db', 'a'), 'admitted');
  });

  it('leaves out a PVC that gets an existing PV, but only on a node that can use it', async () => {
    const rig = new GateRig({ a: '10Gi', b: '10Gi' });
    rig.addPod('db', TWO);
    rig.addVolume('spare', '7Gi', 'b', {}, 'Available');
    // The scheduler would have written claimRef by now, so it has given this PV to another pod.
    assert.equal((await rig.ask('db-1', 'b', { dryRun: true })).outcome, 'refused');
    assert.match(await rig.schedule('db', 'a'), /Node b has room/);
    const claimRef = { namespace: 'app', name: 'db-0' };
    rig.addVolume('spare', '7Gi', 'b', { claimRef }, 'Available');
    assert.equal((await rig.ask('db-1', 'b')).outcome, 'admitted');
    assert.equal(await rig.roomOn('b'), 4);
  });

  describe('for pods that share a PVC', () => {
    const sharing = (nodes) => {
      const rig = new GateRig(nodes);
      rig.addClaim('shared', '4Gi');
      for (const name of ['one', 'two']) rig.addPod(name, ['4Gi'], { claims: ['shared'] });
      return rig;
    };

    it('counts it once, and prefers a node with room for all of them', async () => {
      const rig = sharing({ a: '10Gi', b: '12Gi' });
      assert.match((await rig.ask('shared', 'a')).message, /need 12Gi together.*Node b has room/);
      assert.equal((await rig.ask('shared', 'b')).outcome, 'admitted');
    });

    it("admits it once it has admitted one pod's own PVC", async () => {
      const rig = sharing({ a: '10Gi', b: '12Gi' });
      assert.equal((await rig.ask('one-0', 'a')).outcome, 'admitted');
      assert.equal((await rig.ask('shared', 'a')).outcome, 'admitted');
    });

    it('steers one of them to a node that takes it, if no node takes all', async () => {
      const rig = sharing({ a: '5Gi', b: '10Gi' });
      assert.match((await rig.ask('shared', 'a')).message, /need 8Gi together.*Node b has room/);
    });

    it('lets one of them run if no node takes all', async () => {
      const rig = sharing({ a: '10Gi' });
      assert.equal((await rig.ask('shared', 'a')).outcome, 'admitted');
      rig.select('shared', 'a');
      assert.equal(await rig.schedule('one', 'a'), 'admitted');
      assert.match(await rig.schedule('two', 'a'), /needs 4Gi.* only 2Gi/);
    });
  });

  describe('for a request that the watches do not bear out', () => {
    const answerAfterWaiting = async (rig, asked) =>
      (await Promise.all([asked, rig.clock.advance(1500)]))[0].outcome;

    it('waits a moment for a pod that the scheduler saw first', async () => {
      const rig = new GateRig({ a: '10Gi' }, { watchDelaysMs: { pods: 300, persistentvolumeclaims: 100 } });
      rig.addPod('db', TWO);
      assert.equal(await answerAfterWaiting(rig, rig.ask('db-0', 'a')), 'refused');
    });

    it('also waits for an object, a StorageClass, and the pod of a PVC that it does not judge', async () => {
      for (const late of ['csistoragecapacities', 'storageclasses', 'pods']) {
        const rig = new GateRig({ a: '10Gi' }, { watchDelaysMs: { [late]: 1200 } });
        rig.addClass('new');
        rig.addClass('other', { provisioner: 'other.example.com' });
        rig.publish('a', '10Gi', { className: 'new' });
        rig.addPod('db', [
          ['1Gi', 'other'],
          ['6Gi', 'new'],
          ['6Gi', 'new'],
        ]);
        assert.equal(await answerAfterWaiting(rig, rig.ask('db-0', 'a')), 'refused', late);
      }
    });

    it('admits it if no object covers the node, since the scheduler must have seen one', async () => {
      const rig = new GateRig();
      rig.addNode('a');
      rig.addPod('db', TWO);
      assert.equal(await answerAfterWaiting(rig, rig.ask('db-0', 'a')), 'admitted');
    });

    it('admits it and holds nothing if the PVC, its pod or the node does not exist', async () => {
      const rig = new GateRig({ a: '10Gi' });
      rig.addPod('db', ['6Gi']);
      rig.addClaim('alone', '6Gi');
      const { metadata } = rig.claim('db-0');
      const forged = (changes) => ({
        object: {
          metadata: { ...metadata, annotations: { 'volume.kubernetes.io/selected-node': 'a' }, ...changes },
        },
      });
      for (const ask of [
        () => rig.ask('alone', 'a'),
        () => rig.ask('db-0', 'unknown'),
        () => rig.ask('db-0', 'a', forged({ name: 'unknown' })),
        () => rig.ask('db-0', 'a', forged({ uid: 'another' })),
      ])
        assert.equal(await answerAfterWaiting(rig, ask()), 'not_judged');
      assert.deepEqual(rig.holds, []);
    });
  });

  it('with --report-only, neither refuses nor nominates', async () => {
    const rig = new GateRig({ a: '10Gi', b: '20Gi' }, { mode: 'report-only' });
    rig.addPod('db', TWO);
    rig.recordRefusal('db', 'an earlier failure');
    assert.deepEqual(await rig.ask('db-0', 'a'), { outcome: 'would_refuse' });
    assert.equal(await rig.nominationOf('db'), undefined);
    assert.deepEqual(rig.holds, []);
  });
});
