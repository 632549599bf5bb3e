import assert from 'node:assert/strict';
import {
  CAPACITY_ON,
  driverWorkload,
  fromField,
  sidecarOf,
  SOCKET_MOUNT,
  toStream,
} from '../support/driver-manifests.js';
import { injectDriver, injectInto } from './run.js';

const withFlags = (...flags) => ({ args: [...CAPACITY_ON, ...flags] });
const ON = '--enable-capacity';

describe("the injected sidecar's arguments", () => {
  it("are those of csi-provisioner that mean the same, in Go's spellings, the last winning", async () => {
    const { sidecar } = await injectDriver({
      ...withFlags(
        ...[
          '--timeout',
          '5s',
          '-timeout=2m',
          '--capacity-ownerref-level',
          '-1',
          '--v=5',
          '--worker-threads=9',
        ],
        ...['--leader-election', '--leader-election-namespace=$(NAMESPACE)', '--http-endpoint=:8080'],
        ...['--capacity-for-immediate-binding', '--capacity-poll-interval', '$(POLL)', '--kubeconfig='],
      ),
      env: [fromField('NAMESPACE', 'metadata.namespace'), { name: 'POLL', value: '30s' }],
    });
    assert.deepEqual(sidecar.args, [
      '--capacity-controller-deployment-mode=central',
      '--csi-address=/csi/csi.sock',
      '--http-endpoint=:9810',
      '--capacity-ownerref-level=-1',
      '--leader-election',
      '--timeout=2m',
      '--leader-election-namespace=storage',
      '--capacity-for-immediate-binding=true',
      '--capacity-poll-interval=30s',
    ]);
  });

  it('have no election in local mode', async () => {
    const flags = ['--node-deployment=true', '--leader-election', '--leader-election-retry-period=1s'];
    const { sidecar } = await injectDriver({ kind: 'DaemonSet', ...withFlags(...flags) });
    assert.equal(sidecar.args[0], '--capacity-controller-deployment-mode=local');
    assert.doesNotMatch(sidecar.args.join(' '), /election/);
    assert.deepEqual(sidecar.env.at(-1), fromField('NODE_NAME', 'spec.nodeName'));
  });

  it("keep csi-provisioner's default owner, unless it has published nothing", async () => {
    assert.ok((await injectDriver()).sidecar.args.includes('--capacity-ownerref-level=1'));
    const { sidecar } = await injectDriver({ args: [CAPACITY_ON[0]] }, { workload: 'controller' });
    assert.ok(sidecar.args.includes('--capacity-ownerref-level=2'));
  });

  it('give way to those after --, which the port and the probes follow', async () => {
    const args = ['--timeout', '3s', '--http-endpoint=:7000', '--leader-election', '--capacity-skip-empty'];
    const { sidecar } = await injectDriver(withFlags('--timeout=$(FROM_A_MAP)'), { args });
    assert.deepEqual(sidecar.args.slice(2), [
      args[2],
      '--capacity-ownerref-level=1',
      ...args.toSpliced(2, 1),
    ]);
    assert.equal(sidecar.ports[0].containerPort, 7000);
    assert.equal(sidecar.livenessProbe.httpGet.path, '/healthz/leader-election');
  });

  const REFUSED = [
    [['--timeout=0'], [], /file1:\d+: .*--timeout.*at least 1ms/],
    [['--timeout=$(FROM_A_MAP)'], [], /--timeout=\$\(FROM_A_MAP\) needs a variable/],
    [[], ['--capacity-treads=4'], /unknown option '--capacity-treads=4'/],
    [[], ['--help'], /unknown option '--help'/],
    [[], ['--capacity-owner=node'], /needs local mode/],
    [[], ['--capacity-controller-deployment-mode=none'], /would publish nothing/],
    [[], ['--http-endpoint=127.0.0.1:9810'], /probes need/],
    [[], ['--http-endpoint='], /probes need/],
  ];
  for (const [inherited, args, message] of REFUSED) {
    it(`are refused if the pod would fail on them: ${[...inherited, ...args]}`, () =>
      assert.rejects(injectDriver(withFlags(...inherited), { args }), message));
  }
});

describe("the injected sidecar's socket", () => {
  const pod = { volumes: ['socket-dir', 'plugin-dir', 'other'].map((name) => ({ name, emptyDir: {} })) };
  const plugin = (mountPath, more) => ({ name: 'plugin-dir', mountPath, ...more });
  const other = (mountPath) => ({ name: 'other', mountPath });
  const env = [
    { name: 'DIR', value: '/run/x' },
    { name: 'ADDRESS', value: 'unix://$(DIR)/x.sock' },
  ];
  const CASES = [
    ['behind variables', '$(ADDRESS)', 'unix:///run/x/x.sock', [plugin('/run/x/')]],
    ['at the default path', undefined, '/run/csi/socket', [plugin('/run/csi')]],
    ['on the innermost mount', '/run/x/s', '/run/x/s', [other('/run'), plugin('/run/x')]],
    ['beside a folder with a shorter name', '/run/xy/s', '/run/xy/s', [other('/run/x'), plugin('/run')]],
    ['in a part of a volume', '/x/s', '/x/s', [plugin('/x', { subPath: 'driver' })]],
    ['mounted as a file', '/x.sock', '/x.sock', [plugin('/x.sock')]],
  ];
  for (const [title, given, address, volumeMounts] of CASES) {
    it(`is found ${title}`, async () => {
      const args = given ? [ON, '--csi-address', given] : [ON];
      const { sidecar } = await injectDriver({ args, env, volumeMounts, pod });
      assert.equal(sidecar.args[1], `--csi-address=${address}`);
      assert.deepEqual(sidecar.volumeMounts, [{ ...volumeMounts.at(-1), readOnly: true }]);
    });
  }

  it('comes with the variables of its subPathExpr', async () => {
    const uid = fromField('UID', 'metadata.uid');
    const volumeMounts = [{ ...SOCKET_MOUNT, subPathExpr: '$(POD_NAME)/$(UID)' }];
    const { sidecar } = await injectDriver({
      volumeMounts,
      env: [fromField('POD_NAME', 'metadata.name'), uid],
    });
    assert.deepEqual(sidecar.env.slice(2), [uid]);
  });

  it('needs no volume on TCP', async () => {
    const { sidecar } = await injectDriver({ args: [ON, '--csi-address=localhost:10000'] });
    assert.deepEqual(sidecar.volumeMounts, []);
  });

  const UNTRACED = [
    [
      { args: [ON, '--csi-address=/tmp/s'] },
      /file1:22: the socket \/tmp\/s is on no volume that container csi-provisioner/,
    ],
    [{ args: [ON, '--csi-address=/csi/../s'] }, /is on no volume/],
    [
      { args: [ON, '--csi-address=$(ADDRESS)'], env: [{ name: 'ADDRESS', valueFrom: { secretKeyRef: {} } }] },
      /needs a variable/,
    ],
    [{ pod: { volumes: [] } }, /volume socket-dir, which Deployment\/controller lacks/],
  ];
  for (const [oddities, message] of UNTRACED)
    it(`must be traced: ${message.source}`, () => assert.rejects(injectDriver(oddities), message));
});

describe("the injected sidecar's user", () => {
  const unprivileged = {
    allowPrivilegeEscalation: false,
    capabilities: { drop: ['ALL'] },
    seccompProfile: { type: 'RuntimeDefault' },
  };
  const root = { runAsNonRoot: false, runAsUser: 0 };
  const inPod = (securityContext) => ({ pod: { securityContext } });
  const driver = { securityContext: { runAsUser: 7 } };
  const seLinuxOptions = { type: 'spc_t' };
  const CASES = [
    ['is root where none is named', {}, undefined, root],
    ["is the pod's", inPod({ runAsUser: 5 }), undefined, { runAsNonRoot: true, runAsUser: 5 }],
    [
      "is the container's before the pod's",
      {
        ...inPod({ runAsUser: 5, runAsNonRoot: true }),
        driver: { securityContext: root },
        securityContext: { runAsUser: 0, runAsGroup: 6, seLinuxOptions },
      },
      undefined,
      { ...root, runAsGroup: 6, seLinuxOptions },
    ],
    ['is not root where that is forbidden', inPod({ runAsNonRoot: true }), undefined, { runAsNonRoot: true }],
    ['can be given', {}, 9, { runAsNonRoot: true, runAsUser: 9 }],
    [
      'can be left to OpenShift',
      { securityContext: { runAsUser: 5, runAsGroup: 5 } },
      'none',
      { runAsNonRoot: true },
    ],
    [
      "may open another user's socket if csi-provisioner may",
      { driver },
      undefined,
      { ...root, capabilities: { drop: ['ALL'], add: ['DAC_OVERRIDE'] } },
    ],
    [
      'gets no capability that csi-provisioner lacks',
      { driver, securityContext: { capabilities: { drop: ['ALL'] } } },
      undefined,
      root,
    ],
    [
      "is not privileged for the driver's sake",
      { driver: { securityContext: { privileged: true } } },
      undefined,
      root,
    ],
  ];
  for (const [title, oddities, user, expected] of CASES) {
    it(title, async () => {
      const { sidecar } = await injectDriver(oddities, { user });
      assert.deepEqual(sidecar.securityContext, {
        readOnlyRootFilesystem: true,
        ...unprivileged,
        ...expected,
      });
    });
  }

  it('is privileged if csi-provisioner is, also when that is spelled `yes`', async () => {
    const input = toStream(driverWorkload({ securityContext: { privileged: true } })).replace('true', 'yes');
    const { sidecar } = await injectInto(input);
    assert.deepEqual(sidecar.securityContext, { ...root, readOnlyRootFilesystem: true, privileged: true });
  });
});

describe("the injected sidecar's port", () => {
  it('is not one that a port, a flag, a variable or a probe of the pod has', async () => {
    const others = [
      { name: 'a', ports: [{ containerPort: 9810 }], args: ['--http-endpoint=:9811'] },
      { name: 'b', env: [{ name: 'PORT', value: '9812' }], livenessProbe: { tcpSocket: { port: 9813 } } },
    ];
    assert.equal((await injectDriver({ others })).sidecar.ports[0].containerPort, 9814);
  });

  it("on the host's network differs between drivers, and from the other pods' there", async () => {
    const pod = { hostNetwork: true };
    const portOf = async (namespace, ...more) => {
      const { objects } = await injectInto(toStream(driverWorkload({ namespace, pod }), ...more));
      return sidecarOf(objects[0]).ports[0].containerPort;
    };
    const port = await portOf('nfs');
    assert.notEqual(await portOf('iscsi'), port);
    assert.equal(
      await portOf('nfs', driverWorkload({ name: 'node', pod, args: [`--port=${port}`] })),
      port + 1,
    );
  });
});

describe('the injected sidecar reaches the API server', () => {
  const mounting = (mountPath, volume) => ({
    volumeMounts: [SOCKET_MOUNT, { name: 'access', mountPath }],
    pod: { volumes: [{ name: 'socket-dir' }, { name: 'access', ...volume }] },
  });
  const mounted = ({ volumeMounts }) => volumeMounts.map(({ name }) => name);

  it("with csi-provisioner's kubeconfig", async () => {
    const env = [{ name: 'KUBECONFIG', value: '/access/config' }];
    const { sidecar, warnings } = await injectDriver({ ...mounting('/access', { secret: {} }), env });
    assert.deepEqual([mounted(sidecar), sidecar.env.at(-1)], [['socket-dir', 'access'], env[0]]);
    assert.match(warnings.join('\n'), /uses a kubeconfig/);
  });

  it('with a token that is mounted by hand, and gets no other volume on that path', async () => {
    const token = mounting('/var/run/secrets/kubernetes.io/serviceaccount', { projected: {} });
    assert.deepEqual(mounted((await injectDriver(token)).sidecar), ['socket-dir', 'access']);
    assert.deepEqual(mounted((await injectDriver(mounting('/var/run', { hostPath: {} }))).sidecar), [
      'socket-dir',
    ]);
  });
});
