// What `explain` can be asked about, and what the subcommands say to a slip of the hand.
import assert from 'node:assert/strict';
import { parseSubjects } from '../../src/cli/subjects.ts';
import * as build from '../support/objects.js';
import { DRIVER, TestCluster } from './cluster.js';

function usual() {
  const cluster = new TestCluster({ a: '10Gi' });
  cluster.addClaim('small', '1Gi');
  cluster.addClaim('large', '1Ti');
  return cluster;
}
const answersOf = (items) => items.map(({ name, fits }) => `${name} ${fits}`);

describe('the subjects of explain', () => {
  for (const [line, expected] of [
    ['sts/db deployment.apps/web', 'StatefulSet/db Deployment/web'],
    ['po a b a', 'Pod/a Pod/b'],
    ['Jobs.v1.batch/x persistentvolumeclaims/y', 'Job/x PersistentVolumeClaim/y'],
    ['pod pod', 'Pod/pod'],
  ]) {
    it(`are read from "${line}"`, () =>
      assert.equal(
        parseSubjects(line.split(' '))
          .map(({ kind, name }) => `${kind}/${name}`)
          .join(' '),
        expected,
      ));
  }

  for (const [line, message] of [
    ['db', /"db" is not of the form KIND\/NAME.* pod\/db/],
    ['pod/a b', /"b" is not of the form/],
    ['pod pvc/a', /"pod" is not of the form/],
    ['pods', /needs a name/],
    ['deploymnet/web', /"deploymnet" is not a kind.* Did you mean "deployment"/],
    ['pdo db', /Did you mean "pod"/],
    ['sc/fast', /--class NAME/],
    ['pod/', /"" in pod\/ is not a valid name/],
    ['pod/ns/db', /"ns\/db" in pod\/ns\/db is not a valid name/],
  ]) {
    it(`are refused for "${line}"`, () => assert.throws(() => parseSubjects(line.split(' ')), message));
  }

  it('can be several, and each is explained in full', async () => {
    const cluster = usual();
    cluster.addPod('db', ['small']);
    const { pods, claims, text } = await cluster.explainSeveral('pod/db', 'pvc/large');
    assert.deepEqual([answersOf(pods), answersOf(claims)], [['db true'], ['large false']]);
    assert.deepEqual(pods[0].explanation.nodes, ['a']);
    assert.match(text, /PVC large No: none of .* Pod db Yes/);
  });

  it("can be a workload, whose pending pods are explained and nobody else's", async () => {
    const cluster = usual();
    const deployment = cluster.add('Deployment', build.workload('web'));
    const [owner, stranger] = [deployment, undefined].map((parent, index) =>
      cluster.add('ReplicaSet', build.workload(`web-${index}`, parent)),
    );
    for (const name of ['one', 'two']) cluster.addPod(name, ['large'], { owner });
    cluster.addPod('running', ['small'], { owner, status: { phase: 'Running' } });
    cluster.addPod('foreign', ['small'], { owner: stranger });
    cluster.patch('Pod', 'foreign', { metadata: { labels: { app: 'web' } } });
    const { pods, text } = await cluster.explainSeveral('deploy/web');
    assert.deepEqual(answersOf(pods), ['one false', 'two false']);
    assert.match(text, /has 2 pending pods.* Pod one No: .* The other pod .* two No: /);
  });

  it('can be a StatefulSet that cannot create its pod', async () => {
    const cluster = usual();
    const statefulSet = cluster.add('StatefulSet', build.workload('db'));
    assert.match((await cluster.explainSeveral('sts/db')).text, /The StatefulSet has no pending pod/);
    cluster.addEvent(statefulSet, 'FailedCreate', 'exceeded quota');
    assert.match(
      (await cluster.explainSeveral('sts/db')).text,
      /No: the StatefulSet cannot create .* exceeded quota/,
    );
    cluster.patch('StatefulSet', 'db', { status: { replicas: 1 } });
    assert.equal((await cluster.explainSeveral('sts/db')).workloads[0].fits, true);
  });
});

describe('a name that does not exist', () => {
  const CASES = [
    [(c) => c.status({ className: 'fsat' }), /no StorageClass named "fsat"\. Did you mean "fast"/],
    [
      (c) => c.status({ driver: 'csi.exmaple.com' }),
      /no driver named "csi.exmaple.com"\. Did you mean "csi.example.com"/,
    ],
    [(c) => c.status({ node: 'aa' }), /no node named "aa"\. Did you mean "a"/],
    [(c) => c.status({ namespace: 'storgae' }), /no namespace named "storgae"\. Did you mean "storage"/],
    [
      (c) => (c.addClass('nfs', { provisioner: 'nfs' }), c.status({ className: 'nfs', driver: DRIVER })),
      /belongs to the driver nfs/,
    ],
    [(c) => c.check('example'), /no driver named "example"\. Did you mean "csi.example.com"/],
    [(c) => c.explain('fsat/1Gi'), /Did you mean "fast"/],
    [(c) => c.explain('pvc/smal'), /no PVC named "smal" in namespace ns\. Did you mean "small"/],
    [(c) => c.explainSeveral('pvc/small', 'sts/db'), /no StatefulSet named "db"/],
    [(c) => c.explainPending('storgae'), /no namespace named "storgae"\. Did you mean "storage"/],
  ];
  for (const [ask, words] of CASES) {
    it(`is named: ${words.source}`, async () => {
      const cluster = usual();
      for (const name of ['ns', 'storage']) cluster.add('Namespace', { metadata: { name } });
      assert.match(
        await ask(cluster).then(
          ({ text }) => text,
          ({ message }) => message,
        ),
        words,
      );
    });
  }
});
