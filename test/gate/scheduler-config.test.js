// test/cluster/extender.test.js gives what these commands print to a real kube-scheduler.
import assert from 'node:assert/strict';
import { load, loadAll } from 'js-yaml';
import { BUNDLE, run } from '../support/program.js';

const gate = (...args) => run([process.execPath, BUNDLE, 'gate', ...args]);
const versionOf = ({ apiVersion }) => apiVersion.replace('kubescheduler.config.k8s.io/', '');

describe('the configuration of a scheduler that asks the gate', () => {
  it("has the gate's address and kubeadm's kubeconfig, and stops no pod when the gate fails", async () => {
    const config = load((await gate('scheduler-config', '--url=https://[fd00::20]:443/')).stdout);
    const [{ urlPrefix, ignorable }] = config.extenders;
    assert.deepEqual(
      [versionOf(config), config.clientConnection.kubeconfig, urlPrefix, ignorable],
      ['v1', '/etc/kubernetes/scheduler.conf', 'https://[fd00::20]:443', true],
    );
  });

  it('can be for Kubernetes 1.24, and name no kubeconfig', async () => {
    const flags = ['--url=https://gate', '--kubernetes-version=v1.24.3+k3s1', '--scheduler-kubeconfig='];
    const config = load((await gate('scheduler-config', ...flags)).stdout);
    assert.deepEqual([versionOf(config), config.clientConnection], ['v1beta3', undefined]);
  });

  it("says which of the scheduler's flags it overrides, and takes them", async () => {
    const plain = await gate('scheduler-config', '--url=https://gate');
    for (const text of [plain.stdout, plain.stderr]) assert.match(text, /ignores .*--profiling.*--kube-api-/);
    assert.equal(load(plain.stdout).enableProfiling, false);
    const flags = ['--profiling', '--kube-api-qps=-1', '--kube-api-burst=400', '--scheduler-kubeconfig='];
    const config = load((await gate('scheduler-config', '--url=https://gate', ...flags)).stdout);
    assert.deepEqual([config.enableProfiling, config.clientConnection], [true, { qps: -1, burst: 400 }]);
  });

  for (const [flags, version] of [
    ['--scheduler-image=example.com:5000/kube-scheduler:v1.24.17-eks-1@sha256:1234', 'v1beta3'],
    ['--scheduler-image=kube-scheduler:v1.25.0', 'v1'],
    ['--scheduler-image=kube-scheduler@sha256:1234', 'v1'],
    ['--scheduler-image=kube-scheduler:stable --kubernetes-version=1.24', 'v1beta3'],
  ]) {
    it(`is ${version} with ${flags}`, async () => {
      const objects = loadAll((await gate('manifests', '--image=i', ...flags.split(' '))).stdout);
      const { data } = objects.find(({ kind }) => kind === 'ConfigMap');
      assert.equal(versionOf(load(data['config.yaml'])), version);
    });
  }

  for (const [args, message] of [
    ['scheduler-config', /--url/],
    ['scheduler-config --url=http://gate', /--url.*https/],
    ['scheduler-config --url=https://gate/filter', /--url.*no path/],
    ['scheduler-config --url=https://gate:99999', /--url.*PORT/],
    ['scheduler-config --url=https://gate --kubernetes-version=1.23', /from 1\.24 on/],
    ['scheduler-config --url=https://gate --kube-api-qps=fast', /--kube-api-qps/],
    ['scheduler-config --url=https://gate --tls-server-name=gate', /without --certificate-authority/],
    ['scheduler-config --url=https://gate --certificate-authority=/no/such/file', /ENOENT/],
    ['manifests --image=i --tls-secret=tls', /together/],
    ['manifests --image=i --kubernetes-version=1.24', /without --scheduler-image/],
  ]) {
    it(`is not printed for "${args}"`, async () => {
      const { status, stdout, stderr } = await gate(...args.split(' '));
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }
});
