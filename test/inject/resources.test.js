import assert from 'node:assert/strict';
import { CAPACITY_ON, driverWorkload, toStream } from '../support/driver-manifests.js';
import { besideCapability, injectInto } from './run.js';

const list = (text) => Object.fromEntries(text ? text.split(',').map((item) => item.split('=')) : []);
/** `text` has the requests, a slash and the limits. */
const resources = (text) => {
  const [requests, limits] = text.split('/').map(list);
  return { requests, limits };
};
const limitRange = (limits, namespace = 'storage') => ({
  kind: 'LimitRange',
  metadata: { name: 'rule', namespace },
  spec: { limits: [{ type: 'Container', ...limits }] },
});
const USUAL = 'cpu=50m,memory=128Mi/memory=256Mi';

function injectBeside({ all = '/', driver = all, chosen = '/', rules = [], pod }) {
  const args = [...CAPACITY_ON, '--capacity-ownerref-level=2'];
  const workload = driverWorkload({
    args,
    resources: resources(all),
    driver: { resources: resources(driver) },
    pod,
  });
  return injectInto(toStream(...rules, workload), { resources: resources(chosen) });
}

describe("inject's requests and limits", () => {
  const CASES = [
    ['have no CPU limit if the others have none', {}, USUAL],
    ['have no CPU limit if one of the others has none', { all: 'cpu=10m/cpu=1', driver: '/' }, USUAL],
    [
      'have no CPU limit if an init container has none',
      { all: 'cpu=10m/cpu=1', pod: { initContainers: [{ name: 'init' }] } },
      USUAL,
    ],
    [
      "have csi-provisioner's CPU limit if all the others have one",
      { all: 'cpu=10m/cpu=200m', driver: 'cpu=1/cpu=2' },
      'cpu=50m,memory=128Mi/cpu=200m,memory=256Mi',
    ],
    ['stay below a small CPU limit', { all: 'cpu=10m/cpu=20m' }, 'cpu=20m,memory=128Mi/cpu=20m,memory=256Mi'],
    ['keep a pod Guaranteed', { all: '/cpu=0.5,memory=300Mi' }, 'cpu=500m,memory=300Mi/cpu=0.5,memory=300Mi'],
    [
      'are no smaller than the smallest',
      { all: 'cpu=100m,memory=1Gi/' },
      'cpu=100m,memory=1024Mi/memory=1024Mi',
    ],
    [
      'are no further apart than the furthest',
      { all: 'memory=100Mi/memory=150Mi', driver: 'memory=1Gi/memory=1Gi' },
      'cpu=50m,memory=171Mi/memory=256Mi',
    ],
    [
      'cover ephemeral storage if all the others do',
      { all: 'ephemeral-storage=10Mi/ephemeral-storage=1Gi' },
      'cpu=50m,memory=128Mi,ephemeral-storage=10Mi/memory=256Mi,ephemeral-storage=1Gi',
    ],
    [
      'keep the memory that the sidecar needs, with a warning',
      { all: 'memory=10Mi/memory=100Mi' },
      USUAL,
      /may refuse its pods.*memory limit is too large.*--limits memory=100Mi$/,
    ],
    [
      'advise no memory limit that the sidecar would exceed',
      { all: 'memory=10Mi/memory=64Mi' },
      USUAL,
      /may refuse its pods.*memory limit is too large, but it needs 96Mi or more.*--limits memory=96Mi$/,
    ],
    [
      'leave out what the pod sets for itself',
      { pod: { resources: { limits: { memory: '100Mi' } } } },
      'cpu=50m/',
      /sets memory for its whole pod/,
    ],
    [
      'follow a LimitRange in the input',
      {
        rules: [limitRange({ min: { memory: '200Mi' }, max: { cpu: 1 }, maxLimitRequestRatio: { cpu: 4 } })],
      },
      'cpu=250m,memory=200Mi/cpu=1,memory=256Mi',
    ],
    [
      "keep a LimitRange's default request, which a limit alone would raise",
      {
        rules: [
          limitRange({
            default: { 'ephemeral-storage': '20Gi' },
            defaultRequest: { 'ephemeral-storage': '50Mi' },
          }),
        ],
      },
      'cpu=50m,memory=128Mi,ephemeral-storage=50Mi/memory=256Mi,ephemeral-storage=20Gi',
    ],
    [
      "do not follow another namespace's",
      { rules: [limitRange({ max: { memory: '1Mi' } }, 'other')] },
      USUAL,
    ],
    [
      'are said to count toward a quota',
      { rules: [{ kind: 'ResourceQuota', metadata: { name: 'team' } }] },
      USUAL,
      /totals of ResourceQuota\/team/,
    ],
    ["are the user's", { chosen: 'cpu=1/cpu=2' }, 'cpu=1,memory=128Mi/cpu=2,memory=256Mi'],
    ['give way to a larger request', { chosen: 'memory=1Gi/' }, 'cpu=50m,memory=1Gi/memory=1Gi'],
    ['give way to a smaller limit', { chosen: '/memory=100Mi' }, 'cpu=50m,memory=100Mi/memory=100Mi'],
    [
      'can be left out',
      { all: 'cpu=10m/cpu=1', chosen: '/cpu=none,memory=none' },
      'cpu=50m,memory=128Mi/',
      /cpu has no limit.*--limits cpu=1$/,
    ],
  ];
  for (const [title, given, expected, warning] of CASES) {
    it(title, async () => {
      const { sidecar, output, ...notes } = await injectBeside(given);
      assert.deepEqual(sidecar.resources, resources(expected));
      assert.match(besideCapability(notes).join('\n'), warning ?? /^$/);
      assert.equal((await injectInto(output)).output, output);
    });
  }

  for (const [given, message] of [
    [{ chosen: 'cpu=2/cpu=1' }, /cpu request 2 is above the limit 1/],
    [
      { rules: [limitRange({ max: { memory: '200Mi' } })] },
      /file1:\d+: a LimitRange would.*--limits memory=200Mi$/,
    ],
    [{ rules: [limitRange({ min: { cpu: '1' } })], chosen: 'cpu=1m/' }, /--requests cpu=1000m$/],
  ]) {
    it(`are refused with ${message}`, () => assert.rejects(injectBeside(given), message));
  }

  it('of an earlier run change only where the flags say', async () => {
    const { output } = await injectBeside({ chosen: 'cpu=7m/memory=1Gi' });
    const { sidecar } = await injectInto(output, { resources: resources('/cpu=1') });
    assert.deepEqual(sidecar.resources, resources('cpu=7m,memory=128Mi/cpu=1,memory=1Gi'));
  });
});
