import assert from 'node:assert/strict';
import { ApiError } from '../../src/kube/client/errors.ts';
import { GateRig } from './rig.js';

const TWO = ['6Gi', '6Gi'];

describe("the gate's nomination of a node", () => {
  const refusedOnSmall = async (rig, pod = 'db') => {
    assert.match(await rig.schedule(pod, 'small'), /refused/);
    return rig.nominationOf(pod);
  };

  it('is written only after the scheduler has recorded the refusal, and again if the scheduler clears it', async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi' });
    rig.addPod('db', TWO);
    const { message } = await rig.ask('db-0', 'small');
    assert.equal(await rig.nominationOf('db'), undefined);
    for (let times = 0; times < 2; times++) {
      rig.recordRefusal('db', message);
      assert.equal(await rig.nominationOf('db'), 'large');
    }
  });

  it('holds the room there, also over a restart, until the pod has had time to come', async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi', medium: '15Gi' });
    for (const pod of ['db', 'next']) rig.addPod(pod, TWO);
    assert.equal(await refusedOnSmall(rig), 'large');
    rig.restart();
    assert.equal(await refusedOnSmall(rig, 'next'), 'medium');
    await rig.clock.advance(15_000);
    assert.deepEqual(rig.holds, []);
  });

  it('goes through all candidates in turn, and comes back to a busy one only now and then', async () => {
    const rig = new GateRig({ small: '10Gi', b: '20Gi', a: '30Gi' });
    rig.addPod('db', TWO);
    let rounds = '';
    for (let round = 0; round < 30; round++) {
      rounds += (await refusedOnSmall(rig)) ?? '-';
      await rig.clock.advance(10_000);
    }
    assert.equal(rounds, 'ab-ab---ab-------ab-------ab--');
  });

  it('that a standby could not write is not held against the node once it leads', async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi' });
    rig.addPod('db', TWO);
    rig.isStandby = true;
    for (let round = 0; round < 2; round++) {
      assert.equal(await refusedOnSmall(rig), undefined);
      await rig.clock.advance(4000);
    }
    rig.isStandby = false;
    rig.gate.offers.recover();
    assert.equal(await rig.nominationOf('db'), 'large');
    // This attempt was under way when the nomination was written.
    assert.equal(await refusedOnSmall(rig), 'large');
  });

  it('does not let waiting pods pass the room of a busy node among themselves', async () => {
    const rig = new GateRig({ small: '10Gi', busy: '13Gi' });
    const pods = Array.from({ length: 10 }, (_, index) => `db${index}`);
    for (const pod of pods) rig.addPod(pod, TWO);
    for (let round = 0; round < 2; round++) {
      for (const pod of pods) await refusedOnSmall(rig, pod);
      await rig.clock.advance(10_000);
    }
    rig.addPod('job', ['11Gi']);
    assert.equal(await rig.schedule('job', 'busy'), 'admitted');
  });

  it('is still made for a smaller pod, when a larger one has missed the node', async () => {
    const rig = new GateRig({ small: '10Gi', busy: '13Gi' });
    rig.addPod('db', TWO, { containers: [{ resources: { requests: { cpu: '6' } } }] });
    rig.addPod('light', TWO);
    assert.deepEqual([await refusedOnSmall(rig), await refusedOnSmall(rig)], ['busy', undefined]);
    assert.equal(await refusedOnSmall(rig, 'light'), 'busy');
  });

  for (const [what, spec] of Object.entries({
    'a host port': { containers: [{ ports: [{ hostPort: 80 }] }] },
    'a ResourceClaim': { resourceClaims: [{ name: 'gpu' }] },
    'another scheduler': { schedulerName: 'batch' },
  })) {
    it(`is still made for another pod, when one with ${what} has missed the node`, async () => {
      const rig = new GateRig({ small: '10Gi', busy: '13Gi' });
      rig.addPod('db', TWO, spec);
      rig.addPod('plain', TWO);
      assert.deepEqual([await refusedOnSmall(rig), await refusedOnSmall(rig)], ['busy', undefined]);
      assert.equal(await refusedOnSmall(rig, 'plain'), 'busy');
    });
  }

  it('is still made for another pod, when one has never come back', async () => {
    const rig = new GateRig({ small: '10Gi', busy: '13Gi' });
    for (const pod of ['db', 'next']) rig.addPod(pod, TWO);
    assert.equal(await refusedOnSmall(rig), 'busy');
    await rig.clock.advance(15_000);
    assert.equal(await refusedOnSmall(rig, 'next'), 'busy');
  });

  it('is taken back if the scheduler leaves it on an Unschedulable pod', async () => {
    const rig = new GateRig({ small: '10Gi', busy: '20Gi' });
    rig.addPod('db', TWO, { preemptionPolicy: 'Never' });
    assert.equal(await refusedOnSmall(rig), 'busy');
    rig.recordUnschedulable('db', 'Insufficient cpu', 'busy');
    assert.equal(await rig.nominationOf('db'), undefined);
    assert.deepEqual(rig.holds, []);
  });

  it('gives up its room if it cannot be written', async () => {
    const rig = new GateRig({ small: '10Gi', large: '13Gi' });
    rig.patchFailure = new ApiError('forbidden', 403);
    rig.addPod('db', TWO);
    await refusedOnSmall(rig);
    await rig.clock.advance(4000);
    await refusedOnSmall(rig);
    assert.deepEqual(rig.holds, []);
  });

  it("leaves the scheduler's own nomination by preemption alone", async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi', victim: '10Gi' });
    rig.addPod('db', TWO);
    const { message } = await rig.ask('db-0', 'small');
    for (const condition of [{ reason: 'Unschedulable' }, { reason: 'SchedulerError', message }]) {
      const conditions = [{ type: 'PodScheduled', status: 'False', ...condition }];
      rig.put('pods', { ...rig.get('pods', 'db'), status: { conditions, nominatedNodeName: 'victim' } });
      assert.equal(await rig.nominationOf('db'), 'victim');
    }
  });

  const only = (node) => ({ matchExpressions: [{ key: 'node', operator: 'In', values: ['small', node] }] });
  for (const [what, setUp] of Object.entries({
    'is tainted': (rig) => rig.addNode('huge', { taints: [{ key: 'gpu', effect: 'NoSchedule' }] }),
    'is cordoned': (rig) => rig.addNode('huge', { unschedulable: true }),
    'has no object': (rig) => rig.remove('csistoragecapacities', 'fast-huge'),
    'has less CPU than the pod requests': (rig) => {
      rig.addNode('huge', { allocatable: { cpu: '1400m' } });
      return { containers: ['1', '0.5'].map((cpu) => ({ resources: { requests: { cpu } } })) };
    },
    'has none of an extended resource that the pod requests': (rig) => {
      for (const node of ['small', 'large']) rig.addNode(node, { allocatable: { 'example.com/gpu': '1' } });
      return { containers: [{ resources: { requests: { 'example.com/gpu': '1' } } }] };
    },
    'has no static PV for another PVC of the pod': (rig) => {
      rig.addClass('static', { provisioner: 'kubernetes.io/no-provisioner' });
      rig.addVolume('disk', '1Gi', ['small', 'large'], { storageClassName: 'static' }, 'Available');
      return { claims: [rig.addClaim('raw', '1Gi', 'static').metadata.name] };
    },
    'has no room for a PVC that has opted out': (rig) => {
      rig.addClass('off', { annotations: { 'csi-capacity/gate': 'off' } });
      for (const node of ['small', 'large']) rig.publish(node, '1Gi', { className: 'off' });
      return { claims: [rig.addClaim('other', '1Gi', 'off').metadata.name] };
    },
    "is outside the pod's node selector": (rig) => {
      rig.addNode('large', { labels: { disk: 'ssd' } });
      return { nodeSelector: { disk: 'ssd' } };
    },
    "is outside the pod's node affinity": () => ({
      affinity: {
        nodeAffinity: {
          requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [only('large')] },
        },
      },
    }),
    "is outside the StorageClass's allowedTopologies": (rig) =>
      rig.addClass('fast', {
        allowedTopologies: [{ matchLabelExpressions: only('large').matchExpressions }],
      }),
    "cannot use the pod's bound PV": (rig) => {
      rig.addClaim('old', '1Gi', 'fast', ['small', 'large']);
      rig.bind('old');
      return { claims: ['old'] };
    },
  })) {
    it(`passes over a roomier node that ${what}`, async () => {
      const rig = new GateRig({ small: '10Gi', huge: '90Gi', large: '20Gi' });
      rig.addPod('db', TWO, setUp(rig));
      assert.equal(await refusedOnSmall(rig), 'large');
    });
  }

  describe("follows the pod's preferences, which the scheduler does not weigh for a nominated node", () => {
    const labels = { app: 'db' };
    const term = { topologyKey: 'node', labelSelector: { matchLabels: labels } };
    const preferring = (side, weight = 1) => ({
      affinity: {
        [side]: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight, podAffinityTerm: term }] },
      },
    });
    const apart = { labels, ...preferring('podAntiAffinity') };
    const replicaOf = (kind, own) => ({
      labels: { ...labels, ...own },
      ownerReferences: [{ kind, controller: true }],
    });
    const NODES = { small: '10Gi', huge: '900Gi', large: '20Gi', medium: '15Gi' };

    for (const [what, spec, neighbourNode] of [
      ['a preferred anti-affinity', apart, 'huge'],
      ['a preferred affinity', preferring('podAffinity'), 'large'],
      [
        'a required anti-affinity',
        { affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } } },
        'huge',
      ],
      ['a topology spread constraint', { topologySpreadConstraints: [term] }, 'huge'],
      [
        'a preferred node affinity',
        {
          affinity: {
            nodeAffinity: {
              preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 1, preference: only('large') }],
            },
          },
        },
        'medium',
      ],
    ]) {
      it(`such as ${what}`, async () => {
        const rig = new GateRig(NODES);
        rig.addPod('running', [], { labels, nodeName: neighbourNode });
        rig.addPod('db', TWO, spec);
        assert.equal(await refusedOnSmall(rig), 'large');
      });
    }

    for (const [kind, pods, claimOf] of [
      ['StatefulSet', ['db-0', 'db-1', 'db-old-0'], (pod) => `data-${pod}`],
      ['ReplicaSet', ['db-5f7c-k2x9p', 'db-5f7c-w4m8z', 'db-66d1-q7r2b'], (pod) => `${pod}-data`],
    ]) {
      it(`such as the default spreading of a ${kind}, for which it lists no pods`, async () => {
        const rig = new GateRig(NODES);
        const [pod, replica, stranger] = pods;
        rig.addClaim(claimOf(replica), '1Gi', 'fast', 'huge');
        rig.addClaim(claimOf(stranger), '1Gi', 'fast', 'large');
        const claims = [claimOf(pod), `${claimOf(pod)}2`].map(
          (name) => rig.addClaim(name, '6Gi').metadata.name,
        );
        rig.addPod(pod, [], { claims, ...replicaOf(kind, { 'statefulset.kubernetes.io/pod-name': pod }) });
        assert.equal(await refusedOnSmall(rig, pod), 'large');
        assert.deepEqual(rig.lists, []);
      });
    }

    it('such as a taint that it would rather avoid, also among many nodes', async () => {
      const many = Array.from({ length: 100 }, (_, index) => `roomy${index}`);
      const rig = new GateRig({ small: '10Gi', large: '20Gi' });
      for (const node of many) {
        rig.addNode(node, { taints: [{ key: 'spot', effect: 'PreferNoSchedule' }] });
        rig.publish(node, '900Gi');
      }
      rig.addPod('db', TWO);
      assert.equal(await refusedOnSmall(rig), 'large');
    });

    it('and rather lets a pod try a driver that overcommits than puts it beside a replica', async () => {
      const rig = new GateRig({ small: '10Gi', huge: '900Gi' });
      rig.publish('small', '10Gi', { maximumVolumeSize: '100Gi' });
      rig.addPod('running', [], { labels, nodeName: 'huge' });
      rig.addPod('db', TWO, apart);
      assert.deepEqual((await rig.extend('filter', 'db', ['small', 'huge'])).NodeNames, ['small', 'huge']);
      assert.equal(await rig.schedule('db', 'small'), 'admitted');
    });

    it('and counts the replicas that are on their way', async () => {
      const rig = new GateRig(NODES);
      const sentTo = [];
      for (const pod of ['one', 'two', 'three']) {
        rig.addPod(pod, TWO, apart);
        sentTo.push(await refusedOnSmall(rig, pod));
      }
      assert.deepEqual(sentTo, ['huge', 'large', 'medium']);
    });

    it('and thinks again if the scheduler has given the node to a replica meanwhile', async () => {
      const rig = new GateRig(NODES);
      for (const pod of ['one', 'two']) rig.addPod(pod, TWO, apart);
      assert.equal(await refusedOnSmall(rig, 'one'), 'huge');
      assert.equal(await rig.schedule('two', 'huge'), 'admitted');
      assert.match(await rig.schedule('one', 'huge'), /suits the pod's affinities better. Node large/);
      assert.equal(await rig.schedule('one', 'large'), 'admitted');
    });
  });

  describe("of freed room that a pod's required anti-affinity forbids", () => {
    const labels = { app: 'db' };
    const term = { topologyKey: 'node', labelSelector: { matchLabels: labels } };
    const affinity = { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } };

    for (const [freed, expected] of [
      [{ taken: '90Gi', other: '20Gi' }, 'other'],
      [{ taken: '90Gi' }, undefined],
    ]) {
      it(`goes to ${expected ?? 'no node'}, if room is freed on ${Object.keys(freed).join(' and ')}`, async () => {
        const rig = new GateRig({ small: '10Gi', taken: '0', other: '0' });
        rig.addPod('running', [], { labels, nodeName: 'taken' });
        rig.addPod('db', TWO, { labels, affinity });
        assert.equal(await refusedOnSmall(rig), undefined);
        for (const [node, room] of Object.entries(freed)) rig.publish(node, room);
        await rig.clock.advance(1000);
        assert.equal(await rig.nominationOf('db'), expected);
      });
    }
  });

  it('is made at the next refusal if its write has failed', async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi' });
    rig.addPod('db', TWO);
    rig.patchFailure = new ApiError('the server is restarting', 503);
    assert.equal(await refusedOnSmall(rig), undefined);
    rig.patchFailure = undefined;
    assert.equal(await refusedOnSmall(rig), 'large');
  });

  it('is not made for a dry run', async () => {
    const rig = new GateRig({ small: '10Gi', large: '20Gi' });
    rig.addPod('db', TWO);
    rig.recordRefusal('db', (await rig.ask('db-0', 'small', { dryRun: true })).message);
    assert.equal(await rig.nominationOf('db'), undefined);
    assert.deepEqual(rig.holds, []);
  });
});
