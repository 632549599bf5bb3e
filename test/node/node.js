// A cluster of one real node: the control plane, containerd and a kubelet. It must run in the namespaces of run.js.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { networkInterfaces, tmpdir } from 'node:os';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { Client } from '../support/client.js';
import { binary } from '../support/control-plane/binaries.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { Program } from '../support/program.js';
import { eventually } from '../support/wait.js';
import { BASE, buildImages } from './images.js';
import { CNI_PLUGINS } from './needs.js';

export const NODE_NAME = 'real';
export const SLOWLY = { everyMs: 250, patienceMs: 240_000 };

// There is no kube-proxy, so the API server listens on the address of its Service.
const ADDRESS = '10.96.0.1';
const CONTAINERD = '/run/containerd/containerd.sock';
// The kubelet would set these for the whole machine, unless it finds its values there.
const KERNEL_VALUES = {
  'vm/overcommit_memory': 1,
  'vm/panic_on_oom': 0,
  'kernel/panic': 10,
  'kernel/panic_on_oops': 1,
  'kernel/keys/root_maxkeys': 1_000_000,
  'kernel/keys/root_maxbytes': 25_000_000,
};

const shell = (line, ...more) => {
  const [command, ...args] = line.split(' ');
  return execFileSync(command, [...args, ...more], { stdio: 'pipe' });
};

export async function startNode() {
  assert.deepEqual(networkInterfaces(), {}, 'this is not a new network namespace; use npm run test:node');
  const folder = mkdtempSync(join(tmpdir(), 'csi-capacity-node-'));
  isolate(folder);
  const write = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
  const archives = buildImages(folder);

  const controlPlane = await startControlPlane({
    controllers: 'all',
    securePort: 443,
    certificate: await createCertificate(),
    apiServerFlags: {
      'bind-address': '0.0.0.0',
      'advertise-address': ADDRESS,
      'disable-admission-plugins': '',
      // The API server then dials the pods behind a webhook's Service itself.
      'enable-aggregator-routing': true,
    },
  });
  const { access } = controlPlane;

  mkdirSync(join(folder, 'cni'));
  write('cni/pods.conflist', JSON.stringify(NETWORK));
  const containerd = new Program([
    'containerd',
    '--config',
    write('containerd.toml', containerdConfig(folder)),
  ]);
  await eventually(() => shell(`ctr --address ${CONTAINERD} version`), SLOWLY);
  for (const archive of archives)
    shell(`ctr --address ${CONTAINERD} --namespace k8s.io images import`, archive);

  const kubelet = new Program([
    binary('kubelet'),
    `--config=${write('kubelet.json', JSON.stringify(KUBELET))}`,
    `--kubeconfig=${access.kubeconfig}`,
    `--hostname-override=${NODE_NAME}`,
    `--node-ip=${ADDRESS}`,
  ]);
  const client = new Client(access);
  await eventually(async () => {
    const { spec, status } = await client.get('Node', NODE_NAME);
    return (
      !spec.taints && status.conditions.some(({ type, status }) => type === 'Ready' && status === 'True')
    );
  }, SLOWLY).catch((error) => {
    throw new Error(`the node is not ready: ${error.message}\n${kubelet.stderr.slice(-3000)}`);
  });
  client.close();

  const stop = async () => {
    await Promise.all([kubelet.stop('SIGKILL'), containerd.stop('SIGKILL'), controlPlane.stop()]);
    shell('umount --lazy', folder);
    rmSync(folder, { recursive: true });
  };
  return { access, stop };
}

function isolate(folder) {
  for (const path of [
    folder,
    '/run',
    '/var/log',
    '/var/lib/kubelet',
    '/var/lib/cni',
    '/var/lib/containers',
  ]) {
    mkdirSync(path, { recursive: true });
    shell('mount -t tmpfs tmpfs', path);
  }
  for (const [name, value] of Object.entries(KERNEL_VALUES)) {
    const file = join(folder, name.replaceAll('/', '.'));
    writeFileSync(file, `${value}\n`);
    shell('mount --bind', file, `/proc/sys/${name}`);
  }
  shell('ip link set lo up');
  shell('ip link add node type veth peer name node-peer');
  shell(`ip address add ${ADDRESS}/24 dev node`);
  for (const link of ['node', 'node-peer']) shell(`ip link set ${link} up`);
}

async function createCertificate() {
  const altNames = ['127.0.0.1', ADDRESS].map((ip) => ({ type: 7, ip }));
  const extensions = [
    { name: 'basicConstraints', cA: true },
    { name: 'subjectAltName', altNames },
  ];
  const made = await generate([{ name: 'commonName', value: 'kube-apiserver' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
  });
  return { cert: made.cert, key: made.private };
}

const NETWORK = {
  cniVersion: '1.0.0',
  name: 'pods',
  plugins: [
    { type: 'ptp', ipam: { type: 'host-local', subnet: '10.97.0.0/24', routes: [{ dst: '10.96.0.0/24' }] } },
  ],
};

const containerdConfig = (folder) => `
version = 2
root = "${folder}/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]

[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${BASE}"
restrict_oom_score_adj = true
disable_hugetlb_controller = true
disable_apparmor = true

[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "${CNI_PLUGINS}"
conf_dir = "${folder}/cni"
`;

const KUBELET = {
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  address: '127.0.0.1',
  containerRuntimeEndpoint: `unix://${CONTAINERD}`,
  volumePluginDir: '/var/lib/kubelet/volume-plugins',
  failCgroupV1: false,
  failSwapOn: false,
  cgroupsPerQOS: false,
  makeIPTablesUtilChains: false,
  enforceNodeAllocatable: [],
  oomScoreAdj: 0,
  resolvConf: '',
};
