import assert from 'node:assert/strict';
import { CAPACITY_ON, driverWorkload, toStream } from '../support/driver-manifests.js';
import { besideCapability, injectDriver, injectInto } from './run.js';

const csiDriver = (name, storageCapacity) => ({
  kind: 'CSIDriver',
  metadata: { name },
  spec: { storageCapacity },
});
const atLevel = (level, ...more) => ({
  args: [...CAPACITY_ON, `--capacity-ownerref-level=${level}`, ...more],
});
const operated = { ownerReferences: [{ kind: 'LinstorCluster', controller: true }] };
const bound = {
  kind: 'ClusterRoleBinding',
  subjects: [{ kind: 'ServiceAccount', name: 'driver', namespace: 'default' }],
};

describe('inject warns', () => {
  const CASES = [
    [
      'of nothing if all is well',
      { spec: { replicas: 2 }, ...atLevel(2, '--leader-election') },
      [csiDriver('a', true)],
    ],
    [
      'of a ReplicaSet as the owner',
      atLevel(1),
      [],
      /deleted with the ReplicaSet.*-- --capacity-ownerref-level=2$/,
    ],
    [
      'of a pod as the owner',
      { kind: 'DaemonSet', ...atLevel(0, '--node-deployment') },
      [],
      /deleted with the pod.*-- --capacity-owner=node$/,
    ],
    [
      'of a DaemonSet as the owner in local mode',
      { kind: 'DaemonSet', ...atLevel(1, '--node-deployment') },
      [],
      /those of a deleted node stay.*-- --capacity-owner=node$/,
    ],
    ['of an owner that does not exist', { kind: 'StatefulSet' }, [], /level 2 is above StatefulSet/],
    ['of tracking that is off', {}, [csiDriver('a', false)], /tracking is off.*CSIDriver\/a$/],
    ['of tracking that is unset', {}, [csiDriver('a')], /tracking is off/],
    [
      "not of another driver's tracking",
      { driver: { args: ['--name=a.example.com'] } },
      [csiDriver('a.example.com', true), csiDriver('b.example.com')],
    ],
    ['of replicas without election', { spec: { replicas: 2 } }, [], /will write the same objects/],
    ['of an operator', { metadata: operated }, [], /LinstorCluster, whose operator may undo/],
    [
      "of the host's network",
      { kind: 'DaemonSet', pod: { hostNetwork: true }, ...atLevel(-1, '--node-deployment') },
      [],
      /must be free on the nodes/,
    ],
    [
      'of a chart that was rendered for another namespace',
      {},
      [bound],
      /bind driver in default, not in storage/,
    ],
    [
      'of a workload without a namespace',
      { namespace: null },
      [],
      /must be applied in storage: use kubectl apply -n storage$/,
    ],
    [
      'of a Role that kubectl apply -n would refuse',
      { namespace: null, ...atLevel(2, '--leader-election', '--leader-election-namespace=locks') },
      [],
      /refuses the Role in locks, so apply without -n/,
    ],
    [
      'of a namespace that is given in vain',
      { namespace: 'storeage' },
      [],
      /-n storage has no effect.*did you mean -n storeage\?/,
    ],
  ];
  for (const [title, oddities, more, expected] of CASES) {
    it(title, async () => {
      const input = toStream(driverWorkload({ ...atLevel(2), ...oddities }), ...more);
      const warnings = besideCapability(await injectInto(input, { namespace: 'storage' }));
      assert.equal(warnings.length, expected ? 1 : 0, warnings.join('\n'));
      if (expected) assert.match(warnings[0], expected);
    });
  }

  it('of the Role in default, if that was asked for and kubectl needs -n', async () => {
    const { warnings } = await injectDriver({ namespace: null }, { namespace: 'storage', events: 'default' });
    assert.match(warnings.at(-1), /refuses the Role in default, add: --events=cluster$/);
  });

  it('not of that Role if kubectl needs no -n, but mentions it to a user who gave -n', async () => {
    const result = await injectDriver(atLevel(2), { namespace: 'storage' });
    assert.deepEqual(besideCapability(result), []);
    assert.match(result.summary.at(-1), /apply without -n.*--events=cluster$/);
  });

  it('that the driver needs GET_CAPACITY, unless its CSIDriver has tracking on', async () => {
    const needs = async (...others) => {
      const { warnings } = await injectInto(toStream(driverWorkload(), ...others));
      return warnings.some((text) => /GET_CAPACITY.*no longer Ready.*--provisioner/.test(text));
    };
    const answers = [
      needs(),
      needs(csiDriver('a')),
      needs(csiDriver('a', false)),
      needs(csiDriver('a', true)),
    ];
    assert.deepEqual(await Promise.all(answers), [true, true, true, false]);
  });
});

describe("on the host's network, inject warns that updates will stall", () => {
  const rolling = (rollingUpdate, replicas) => ({ spec: { replicas, strategy: { rollingUpdate } } });
  const daemonSet = (updateStrategy) => ({ kind: 'DaemonSet', spec: { updateStrategy } });
  for (const [title, oddities, expected] of [
    ['for a Deployment with the defaults', {}, /only one node.*maxUnavailable: 1/],
    ['where 25% of the replicas is no pod', rolling({}, 3), /only 3 nodes/],
    ['where no pod may be unavailable', rolling({ maxUnavailable: 0 }, 8), /only 8 nodes/],
    [
      'for a DaemonSet that surges',
      daemonSet({ rollingUpdate: { maxSurge: '10%' } }),
      /on every node.*maxSurge: 0/,
    ],
    ['not where 25% of the replicas is a pod', rolling({}, 4)],
    ['not where a pod may be unavailable', rolling({ maxUnavailable: 1 })],
    ['not without a surge', rolling({ maxSurge: 0 })],
    ['not for Recreate', { spec: { strategy: { type: 'Recreate' } } }],
    ['not for a DaemonSet with the defaults', daemonSet()],
    ['not for a StatefulSet', { kind: 'StatefulSet' }],
    ['not if the pod has a host port already', { driver: { ports: [{ containerPort: 9808 }] } }],
  ]) {
    it(title, async () => {
      const { warnings } = await injectDriver({ pod: { hostNetwork: true }, ...oddities });
      assert.match(warnings.find((text) => text.includes('stall')) ?? '', expected ?? /^$/);
    });
  }
});
