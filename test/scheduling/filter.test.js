// The rules about other pods and a node's resources. test/cluster/judge.test.js has the real scheduler confirm them.
import assert from 'node:assert/strict';
import { container, pending, required, simulate, spreadBy, term } from './cluster.js';

const cpus = (cpu) => ({ containers: [container({ cpu })] });
const port = (fields, more) => container({}, { ports: [{ hostPort: 80, ...fields }], ...more });
const onPort = (fields) => ({ containers: [port(fields)] });
const GPU = { containers: [container({ 'example.com/gpu': '1' })] };
const ROOM = [[{}, '1Ti']];
const TEAM = { namespaceSelector: { matchLabels: { team: 'x' } } };
const TAINTED = { taints: [{ key: 'k', effect: 'NoSchedule' }] };
const resized = (conditions) => ({
  ...cpus('4'),
  status: { conditions, containerStatuses: [container({ cpu: '1' })] },
});

// The pod, the cluster, the nodes that pass, and what is unchecked.
// prettier-ignore
const CASES = {
  'the CPU that is left': [cpus('2'), { running: [['a', cpus('2')], ['b', cpus('2001m')]] }, 'acd'],
  'no request on an overbooked node': [cpus('0'), { running: [['a', cpus('9')]] }, 'abcd'],
  'the number of pods': [{}, { running: [['a'], ['a'], ['a'], ['b']] }, 'bcd'],
  'an init container beside an earlier sidecar': [{ initContainers: [container({ cpu: '1' }, { restartPolicy: 'Always' }), container({ cpu: '3' })] }, { running: [['a', cpus('1m')]] }, 'bcd'],
  "the pod's own request in place of its containers', and its overhead": [{ ...cpus('1'), resources: { requests: { cpu: '3' } }, overhead: { cpu: '1' } }, { running: [['a', cpus('1m')]] }, 'bcd'],
  'a resize, unless it is infeasible': [cpus('1'), { running: [['a', resized()], ['b', resized([{ type: 'PodResizePending', reason: 'Infeasible' }])]] }, 'bcd'],
  'an extended resource': [GPU, { nodes: { b: { allocatable: { 'example.com/gpu': '1' } } } }, 'b'],
  'one of which the nodes have none left': [GPU, { nodes: { b: { allocatable: { 'example.com/gpu': '0' } } } }, ''],
  'one that no node advertises': [GPU, {}, 'abcd', ['unadvertised-resources']],
  'a host port, by protocol and address': [onPort({ hostIP: '10.0.0.1' }), { running: [['a', onPort()], ['b', onPort({ protocol: 'UDP' })], ['c', onPort({ hostIP: '10.0.0.2' })]] }, 'bcd'],
  'the host port of a sidecar, but not of an init container': [onPort(), { running: [['a', { initContainers: [port({}, { restartPolicy: 'Always' })] }], ['b', { initContainers: [port()] }]] }, 'bcd'],
  'anti-affinity, which a node without the label satisfies': [required('podAntiAffinity', term('db', 'zone')), { running: [['a'], ['d']] }, 'cd'],
  'anti-affinity to its own namespace only': [required('podAntiAffinity', term('db')), { running: [['a', { namespace: 'other' }]] }, 'abcd'],
  'anti-affinity to all namespaces': [required('podAntiAffinity', term('db', 'host', { namespaceSelector: {} })), { running: [['a', { namespace: 'other' }]] }, 'bcd'],
  'anti-affinity to some namespaces': [required('podAntiAffinity', term('db', 'host', TEAM)), { running: [['a', { namespace: 'other' }], ['b']], namespaces: new Map([['other', { team: 'x' }]]) }, 'bcd'],
  'the same, without the namespaces': [required('podAntiAffinity', term('db', 'host', TEAM)), { running: [['a', { namespace: 'other' }]] }, 'abcd', ['namespace-selectors']],
  "a running pod's anti-affinity": [{}, { running: [['a', { app: 'web', ...required('podAntiAffinity', term('db', 'zone')) }]] }, 'cd'],
  'affinity': [required('podAffinity', term('web', 'zone')), { running: [['a', { app: 'web' }]] }, 'ab'],
  'affinity of the first pod of its kind': [required('podAffinity', term('db', 'zone')), {}, 'abc'],
  'two affinities, which one pod must match': [required('podAffinity', term('web'), term('cache')), { running: [['a', { app: 'web' }], ['a', { app: 'cache' }]] }, ''],
  'affinity without the running pods': [required('podAffinity', term('web', 'zone')), { knows: 'some' }, 'abc', ['running-pods']],
  'spread': [spreadBy('zone'), { running: [['a']] }, 'c'],
  'spread, without terminating pods': [spreadBy('zone'), { running: [['a', { metadata: { deletionTimestamp: 'now' } }]] }, 'abc'],
  'spread over too few domains': [spreadBy('zone', { minDomains: 3 }), { running: [['a'], ['c']] }, ''],
  'spread over the selected nodes': [{ ...spreadBy('zone'), nodeSelector: { zone: '1' } }, { running: [['a']] }, 'ab'],
  'spread that ignores the selector': [{ ...spreadBy('zone', { nodeAffinityPolicy: 'Ignore' }), nodeSelector: { zone: '1' } }, { running: [['a']] }, ''],
  'spread that counts a tainted node': [spreadBy('zone'), { running: [['a']], nodes: { c: TAINTED } }, ''],
  'spread that honours taints': [spreadBy('zone', { nodeTaintsPolicy: 'Honor' }), { running: [['a']], nodes: { c: TAINTED } }, 'ab'],
  'the limit of volumes': [{ sizes: ['1Gi'] }, { rooms: ROOM, running: [['a', { sizes: ['1Gi'] }], ['b', { sizes: ['1Gi'], claim: { driver: 'other' } }]], volumeLimits: new Map([['csi', new Map([['a', 1], ['b', 1]])]]) }, 'bcd'],
  'an unknown limit of volumes': [{ sizes: ['1Gi'] }, { rooms: ROOM, volumeLimits: undefined }, 'abcd', ['volume-limits']],
  'ResourceClaims and another scheduler': [{ schedulerName: 'volcano', resourceClaims: [{}] }, {}, 'abcd', ['scheduler', 'resource-claims']],
};

describe('the filter', () => {
  for (const [title, [spec, cluster, expected, unchecked = []]] of Object.entries(CASES)) {
    it(`judges ${title}`, () => {
      const { simulation, nodes } = simulate(cluster);
      const filter = simulation.filterFor(pending(spec));
      const passing = nodes.filter((node) => filter.statusOn(node).fits).map(({ name }) => name);
      assert.deepEqual([passing.join(''), filter.unchecked], [expected, unchecked]);
    });
  }

  it('has one key for replicas, unless a rule tells their labels apart', () => {
    const keysIn = (cluster) =>
      new Set(
        ['db', 'web'].map(
          (app) => simulate(cluster).simulation.filterFor(pending({ app, sizes: ['1Gi'] })).key,
        ),
      );
    assert.equal(keysIn({}).size, 1);
    assert.equal(keysIn({ running: [['a', required('podAntiAffinity', term('db'))]] }).size, 2);
  });
});
