import assert from 'node:assert/strict';
import { CAPACITY_ON, driverWorkload, serviceAccount, toStream } from '../support/driver-manifests.js';
import { injectDriver, injectInto } from './run.js';

const binding = (namespace, name = 'driver') => ({
  kind: 'ClusterRoleBinding',
  subjects: [{ kind: 'ServiceAccount', name, namespace }],
});
const subjectOf = ({ objects }) => objects.at(-1).subjects[0];
/** Such as `pods in storage`. */
const resourcesOf = ({ grants }) =>
  [...new Set(grants.map((grant) => grant.replace(/^\w+ |\.\S+/g, '')))].sort();

describe("inject's roles", () => {
  const LEAST = [
    '--capacity-controller-deployment-mode=local',
    '--capacity-refresh-on=none',
    '--capacity-ownerref-level=-1',
  ];
  const CASES = [
    [[], []],
    [['--capacity-controller-deployment-mode=central'], ['nodes', 'csinodes']],
    [['--capacity-owner=node'], ['nodes']],
    [['--capacity-ownerref-level=1'], ['pods in storage']],
    [['--capacity-ownerref-level=2'], ['pods in storage', 'replicasets in storage']],
    [
      ['--capacity-ownerref-level=3'],
      ['pods in storage', 'replicasets in storage', 'deployments in storage'],
    ],
    [['--capacity-refresh-on=snapshots'], ['volumesnapshotcontents']],
    [['--capacity-reserve-pending'], ['persistentvolumes', 'persistentvolumeclaims']],
    [
      [
        '--capacity-controller-deployment-mode=central',
        '--leader-election',
        '--leader-election-namespace=locks',
      ],
      ['nodes', 'csinodes', 'leases in locks'],
    ],
  ];
  for (const [flags, more] of CASES) {
    it(`grant only what these flags need: ${flags.join(' ')}`, async () => {
      const args = [
        ...LEAST.filter((least) => !flags.some((flag) => flag.startsWith(least.split('=')[0] + '='))),
        ...flags,
      ];
      assert.deepEqual(
        resourcesOf(await injectDriver({}, { args, events: 'none' })),
        ['csistoragecapacities in storage', 'storageclasses', ...more].sort(),
      );
    });
  }

  it('permit Events in default, or where the flag says', async () => {
    const events = async (scope) =>
      (await injectDriver({}, { events: scope })).grants.filter((grant) => /events/.test(grant));
    assert.deepEqual(await events(), [
      'create events in default',
      'get events in default',
      'patch events in default',
    ]);
    assert.deepEqual(await events('cluster'), ['create events', 'get events', 'patch events']);
  });

  it('have nothing in default if the manifests need kubectl apply -n, unless Helm applies them', async () => {
    const whereIn = async (objects, options) =>
      (await injectInto(toStream(...objects), { namespace: 'storage', ...options })).grants.find((grant) =>
        /^create events/.test(grant),
      );
    const unplaced = driverWorkload({ namespace: null });
    assert.equal(await whereIn([unplaced]), 'create events');
    assert.equal(await whereIn([serviceAccount(), driverWorkload()]), 'create events');
    assert.equal(await whereIn([serviceAccount('storage'), driverWorkload()]), 'create events in default');
    assert.equal(await whereIn([unplaced], { isForHelm: true }), 'create events in default');
    assert.equal(await whereIn([unplaced], { namespace: 'default' }), 'create events in default');
  });

  it('follow the objects to the namespace in which csi-provisioner published them', async () => {
    const args = [...CAPACITY_ON, '--capacity-ownerref-level=-1'];
    const result = await injectDriver({ args, env: [{ name: 'NAMESPACE', value: 'elsewhere' }] });
    assert.deepEqual(result.sidecar.env[1], { name: 'POD_NAMESPACE', value: 'elsewhere' });
    assert.ok(resourcesOf(result).includes('csistoragecapacities in elsewhere'));
  });

  it('do not collide between drivers', async () => {
    const { objects } = await injectInto(
      toStream(
        driverWorkload({ namespace: 'a-b', name: 'c' }),
        driverWorkload({ namespace: 'a', name: 'b-c' }),
        driverWorkload({ namespace: 'a', name: 'b-c', kind: 'DaemonSet' }),
        driverWorkload({ namespace: 'default', name: 'c' }),
      ),
    );
    const identities = objects.map(({ kind, metadata }) => `${kind} ${metadata.namespace} ${metadata.name}`);
    assert.deepEqual([new Set(identities).size, objects.length], [26, 26]);
  });

  it("are bound to the pod's service account, however it is spelled", async () => {
    const nameIn = async (pod) =>
      subjectOf(await injectDriver({ pod: { serviceAccountName: undefined, ...pod } })).name;
    assert.deepEqual([await nameIn({ serviceAccount: 'old' }), await nameIn({})], ['old', 'default']);
  });
});

describe('inject takes the namespace', () => {
  const without = (...more) => toStream(driverWorkload({ namespace: null }), ...more);

  it('from the workload, else the flag, else the bindings of its service account', async () => {
    assert.equal(subjectOf(await injectDriver({}, { namespace: 'flag' })).namespace, 'storage');
    const input = without(binding('bound'), binding('other', 'someone-else'));
    assert.equal(subjectOf(await injectInto(input, { namespace: 'flag' })).namespace, 'flag');
    const result = await injectInto(input);
    assert.deepEqual([subjectOf(result).namespace, result.workload.metadata.namespace], ['bound', undefined]);
  });

  it('from nowhere else', async () => {
    await assert.rejects(
      injectInto(without()),
      /file1:1: Deployment\/controller has no namespace.*--namespace/,
    );
    await assert.rejects(injectInto(without(binding('a'), binding('b'))), /the bindings name a and b/);
    await assert.rejects(injectDriver({ namespace: '{{ .Namespace }}' }), /not a valid name/);
  });
});
