import assert from 'node:assert/strict';
import { loadAll } from 'js-yaml';
import { BUNDLE, run } from '../../support/program.js';
import { scenario } from '../../support/scenario.js';

const ON = '--autoscale-pool-label=example.com/pool';
const manifests = (...args) => run([process.execPath, BUNDLE, 'gate', 'manifests', '--image=ours', ...args]);

describe('the flags for autoscaling', () => {
  it('reach the Deployment, with the image, and alone let the gate create pods, in its own namespace', async () => {
    const print = async (...args) => loadAll((await manifests('-n', 'gate', ...args)).stdout);
    const makersOfPods = (objects) =>
      objects
        .filter(({ rules }) =>
          rules?.some(({ resources, verbs }) => resources.includes('pods') && verbs.includes('create')),
        )
        .map(({ kind, metadata }) => [kind, metadata.namespace]);
    const given = ['--max-placeholders=3', '--placeholder-pull-secret=a', '--placeholder-pull-secret=b'];
    const objects = await print(ON, ...given);
    const { args } = objects.find(({ kind }) => kind === 'Deployment').spec.template.spec.containers[0];
    assert.deepEqual(args.slice(-5), [ON, '--placeholder-image=ours', ...given]);
    assert.deepEqual(makersOfPods(objects), [['Role', 'gate']]);
    assert.deepEqual(makersOfPods(await print()), []);
  });

  for (const [args, message] of [
    [ON, /kube-system.*a namespace of its own/],
    [`-n gate ${ON} --report-only`, /cannot be used with --report-only/],
    ['-n gate --autoscale-pool-label=pool=a', /the key of a label/],
    ['--autoscaler=karpenter', /--autoscaler=karpenter lets.*a namespace of its own/],
    ['-n gate --autoscaler=karpenter --report-only', /cannot be used with --report-only/],
    [`-n gate --autoscaler=karpenter ${ON}`, /a pool is an instance type/],
    ['-n gate --autoscaler=cluster-autoscaler', /needs --autoscale-pool-label/],
    ['-n gate --autoscaler=other', /karpenter/],
    ['-n gate --max-placeholders=3', /no effect without --autoscale-pool-label/],
  ]) {
    it(`are refused as "${args}"`, async () => {
      const { status, stdout, stderr } = await manifests(...args.split(' '));
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }

  scenario('keep a gate from starting in kube-system', async (world) => {
    const args = ['gate', ON, '--listen=127.0.0.1:0', `--kubeconfig=${world.kubeconfig}`];
    const { status, stderr } = await world.inspect(args, { env: { POD_NAMESPACE: 'kube-system' } });
    assert.equal(status, 2);
    assert.match(stderr, /a namespace of its own/);
  });
});
