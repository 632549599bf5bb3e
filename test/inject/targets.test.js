import assert from 'node:assert/strict';
import {
  CAPACITY_ON,
  driverWorkload,
  sidecarOf,
  SOCKET_MOUNT,
  toStream,
} from '../support/driver-manifests.js';
import { injectDriver, injectInto } from './run.js';

const ADDRESS = CAPACITY_ON[0];
const OFF = '--enable-capacity=false';
const changed = ({ objects }) =>
  objects
    .filter((object) => object.spec && sidecarOf(object))
    .map(({ kind, metadata }) => `${kind}/${metadata.name}`);

describe('inject turns capacity off', () => {
  const CASES = [
    [['--enable-capacity'], [OFF]],
    [['-enable-capacity'], [OFF]],
    [['--enable-capacity=T'], [OFF]],
    [['--enable-capacity=1'], [OFF]],
    [['--enable-capacity=$(ON)'], [OFF]],
    [
      ['--enable-capacity', 'false'],
      [OFF, 'false'],
    ],
    [
      ['--enable-capacity=0', '--enable-capacity'],
      ['--enable-capacity=0', OFF],
    ],
    [
      ['--enable-capacity', '-v', '5', '--enable-capacity=true'],
      [OFF, '-v', '5', OFF],
    ],
  ];
  for (const [before, after] of CASES) {
    it(`from ${before.join(' ')}`, async () => {
      const env = [{ name: 'ON', value: 'true' }];
      const { provisioner } = await injectDriver({ name: 'any', args: [ADDRESS, ...before], env });
      assert.deepEqual(provisioner.args, [ADDRESS, ...after]);
    });
  }

  it('in a command, behind a wrapper', async () => {
    const command = ['/tini', '--', '/csi-provisioner', '--enable-capacity'];
    const { provisioner } = await injectDriver({ command, args: [ADDRESS] });
    assert.deepEqual(provisioner.command, command.with(-1, OFF));
  });

  it('in an init container of any name', async () => {
    const helper = {
      name: 'helper',
      restartPolicy: 'Always',
      args: CAPACITY_ON,
      volumeMounts: [SOCKET_MOUNT],
    };
    const { workload } = await injectDriver({ args: [], pod: { initContainers: [helper] } });
    assert.deepEqual(workload.spec.template.spec.initContainers[0].args, [ADDRESS, OFF]);
  });
});

describe('inject changes', () => {
  const owned = (kind) => ({ ownerReferences: [{ kind, name: 'controller', controller: true }] });
  const input = toStream(
    driverWorkload({ name: 'on' }),
    driverWorkload({ name: 'on', kind: 'DaemonSet' }),
    driverWorkload({ name: 'on', kind: 'Pod' }),
    driverWorkload({ name: 'off', args: [...CAPACITY_ON, OFF] }),
    driverWorkload({ name: 'unset', kind: 'StatefulSet', args: [ADDRESS] }),
    driverWorkload({ name: 'made', kind: 'ReplicaSet', metadata: owned('Deployment') }),
    driverWorkload({ name: 'made', kind: 'Pod', metadata: owned('ReplicaSet') }),
  );

  it('each workload that has capacity on, but not what a workload has made', async () => {
    assert.deepEqual(changed(await injectInto(input)), ['Deployment/on', 'DaemonSet/on', 'Pod/on']);
  });

  for (const [workload, title] of [
    ['off', 'Deployment/off'],
    ['unset', 'StatefulSet/unset'],
    ['daemonset/on', 'DaemonSet/on'],
    ['ds/on', 'DaemonSet/on'],
    ['deploy/on', 'Deployment/on'],
    ['deployment.apps/on', 'Deployment/on'],
    ['StatefulSets.v1.apps/unset', 'StatefulSet/unset'],
    ['po/on', 'Pod/on'],
  ]) {
    it(`only ${title} with --workload ${workload}`, async () => {
      assert.deepEqual(changed(await injectInto(input, { workload })), [title]);
    });
  }

  it('nothing if --workload fits several, or none', async () => {
    await assert.rejects(
      injectInto(input, { workload: 'on' }),
      /fits Deployment\/on at file1:1 and DaemonSet/,
    );
    await assert.rejects(
      injectInto(input, { workload: 'typo' }),
      /no workload is named typo; give --workload Dep/,
    );
  });

  for (const [workload, message] of [
    ['usnet', /no workload is named usnet; did you mean --workload StatefulSet\/unset\?/],
    ['deploy/unset', /did you mean --workload StatefulSet\/unset\?/],
    ['ds/no', /did you mean --workload DaemonSet\/on\?/],
    ['deplyo/on', /"deplyo" is not a kind.*did you mean deploy\/on\?/],
    ['deployment.appz/on', /did you mean deployment\/on\?/],
    ['job/on', /"job" is not a kind.*use one of Deployment/],
    ['deploy/', /"deploy\/" is neither NAME nor KIND\/NAME/],
    ['', /"" is neither/],
  ]) {
    it(`nothing for the slip --workload ${workload}`, () =>
      assert.rejects(injectInto(input, { workload }), message));
  }

  it('the workload in the given namespace, of two with one name', async () => {
    const twins = toStream(driverWorkload({ namespace: 'a' }), driverWorkload({ namespace: 'b' }));
    const { workload } = await injectInto(twins, { workload: 'deploy/controller', namespace: 'b' });
    assert.equal(workload.metadata.namespace, 'b');
  });

  it('the pod of a driver whose own image is called a provisioner', async () => {
    const oddities = { args: [ADDRESS], driver: { image: 'example.com/hostpath-provisioner:1' } };
    const { sidecar } = await injectDriver(oddities, { workload: 'controller' });
    assert.ok(sidecar.args.includes(ADDRESS));
  });

  it('a switch of unknown value only when its workload is named', async () => {
    const oddities = { args: [ADDRESS, '--enable-capacity=$(FROM_A_MAP)'] };
    await assert.rejects(injectDriver(oddities), /\$\(FROM_A_MAP\), whose value is not in the manifest/);
    assert.equal((await injectDriver(oddities, { workload: 'controller' })).provisioner.args[1], OFF);
  });
});

describe('inject refuses', () => {
  const CASES = [
    [
      'capacity that is off',
      { args: [...CAPACITY_ON, OFF] },
      /no workload to change.*--workload Deployment\/controller/,
    ],
    [
      'a flag after --, which Go ignores',
      { args: [ADDRESS, '--', '--enable-capacity'] },
      /no workload to change/,
    ],
    [
      'flags in a script',
      { args: ['-c', 'exec /csi-provisioner --enable-capacity'] },
      /file1:26: .*inside a script/,
    ],
    ['two publishers in a pod', { others: [{ name: 'second', args: CAPACITY_ON }] }, /two containers/],
    ["a container with the sidecar's name", { others: [{ name: 'csi-capacity' }] }, /has the sidecar's name/],
    [
      'a mode of unknown value',
      { args: [...CAPACITY_ON, '--node-deployment=$(X)'] },
      /--node-deployment is \$\(X\)/,
    ],
  ];
  for (const [title, oddities, message] of CASES)
    it(title, () => assert.rejects(injectDriver(oddities), message));
});
