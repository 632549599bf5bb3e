import assert from 'node:assert/strict';
import { scenario } from '../support/scenario.js';

const start = (args, env) => (world) => world.start(args, { env });

const CASES = [
  [
    'an unknown flag',
    start(['--capacity-thread=2']),
    2,
    /unknown option '--capacity-thread=2'.*--capacity-threads/,
  ],
  [
    'a bad value',
    start(['--capacity-poll-interval', '60']),
    2,
    /--capacity-poll-interval.*'60' is invalid.*90s/,
  ],
  [
    'an owner level over 16',
    start(['--capacity-ownerref-level=17']),
    2,
    /--capacity-ownerref-level.*-1 to 16/,
  ],
  [
    'no namespace',
    start([], { POD_NAMESPACE: undefined }),
    2,
    /POD_NAMESPACE or NAMESPACE is missing.*downward API/,
  ],
  ['no pod name', start(['--capacity-ownerref-level', '0']), 2, /POD_NAME is missing/],
  [
    'no cluster configuration',
    (world) => world.launch(['--enable-capacity', '--capacity-ownerref-level', '-1']),
    1,
    /no cluster configuration.*--kubeconfig/,
  ],
  [
    'a certificate authority that is none',
    (world) =>
      world.start([
        `--kubeconfig=${world.kubeconfigFor(world.front, { cluster: { 'certificate-authority-data': btoa('text') } })}`,
      ]),
    1,
    /certificate-authority is not a PEM certificate/,
  ],
  [
    'a missing kubeconfig',
    start(['--kubeconfig=/nonexistent/config']),
    1,
    /cannot read kubeconfig \/nonexistent\/config/,
  ],
  [
    'a kubeconfig that is not YAML, without quoting it',
    (world) =>
      world.start([
        `--kubeconfig=${world.writeFile('broken', 'users:\n- user: {token: hunter2\n  name: [')}`,
      ]),
    1,
    /^(?!.*hunter2).*not valid YAML or JSON near line \d/,
  ],
  [
    'a kubeconfig that is a folder',
    (world) => world.start([`--kubeconfig=${world.folder}`]),
    1,
    /cannot read kubeconfig .*: illegal operation on a directory/,
  ],
  ['a --master that is no address', start(['--master=https://[']), 1, /--master is not an http or https URL/],
  [
    'a pod that does not exist',
    start(['--capacity-ownerref-level=1'], { POD_NAME: 'typo' }),
    1,
    /Pod \S+typo does not exist.*POD_NAME/,
  ],
  [
    'an owner chain that is too short',
    async (world) => {
      await world.addChain('pod', 'StatefulSet');
      return world.start(['--capacity-ownerref-level=2'], { env: { POD_NAME: 'pod' } });
    },
    1,
    /chain ends at StatefulSet \S+-pod.*from 2 to 1/,
  ],
  [
    'a driver without GET_CAPACITY',
    (world) => ((world.driver.hasGetCapacity = false), world.start()),
    1,
    /lacks the GET_CAPACITY/,
  ],
  [
    'a driver with an invalid name',
    (world) => ((world.driver.name = 'a,b=\u001b[31m'), world.start()),
    1,
    /name "a,b=\\u001b\[31m" is invalid/,
  ],
  [
    'a cluster without the v1 API',
    (world) => (world.front.refuse({ resource: 'csistoragecapacities' }, 404), world.start()),
    1,
    /does not serve csistoragecapacities.*1\.24/,
  ],
  [
    'an endpoint that is in use',
    (world) => world.start([`--http-endpoint=${new URL(world.front.url).host}`]),
    1,
    /cannot serve --http-endpoint.*EADDRINUSE/,
  ],
];

describe('the process ends with one message and no write for', () => {
  for (const [title, launch, status, message] of CASES) {
    scenario(title, async (world) => {
      await world.addNode('a');
      await world.addClass('fast');
      const sidecar = await launch(world);
      assert.equal(await sidecar.exited, status);
      const errors = sidecar.lines(/^error:|^\S+ ERROR/);
      assert.equal(errors.length, 1);
      assert.match(errors[0], message);
      assert.deepEqual(world.front.writes, []);
    });
  }
});

describe('an object that no API server would send', () => {
  scenario("gets the error's own message, and a stack that names the program's functions", async (world) => {
    const pod = { metadata: { name: 'odd', uid: '1', resourceVersion: '1' }, spec: { volumes: {} } };
    world.front.intercept({ resource: 'pods', name: 'odd' }, ({ response }) =>
      response.end(JSON.stringify(pod)),
    );
    const { status, stderr } = await world.inspect(['explain', 'pod/odd']);
    assert.equal(status, 2);
    assert.match(stderr, /^error: TypeError: .* is not (a function|iterable).*malformed field.*\n$/);
    assert.match(stderr, / at (async )?\w*[eE]xplain\w* \(csi-capacity\.cjs:\d+:\d+\)/);
  });
});

describe('without a mode', () => {
  scenario('it says how to turn publishing on, and idles in good health', async (world) => {
    const sidecar = world.launch(['-v=5', '--logging-format', 'json', '--metrics-address=127.0.0.1:0'], {
      env: { POD_NAMESPACE: undefined },
    });
    const [line] = await sidecar.logged(/.*publishing is off.*/);
    assert.match(JSON.parse(line).msg, /--capacity-controller-deployment-mode=central/);
    assert.equal((await sidecar.fetch('/readyz')).status, 200);
    assert.equal(await sidecar.stop(), 0);
  });

  scenario('it prints its version, and grouped help with examples', async (world) => {
    assert.match((await world.inspect(['--version'])).stdout, /^csi-capacity \d+\.\d+\.\d+\n$/);
    const help = await world.inspect(['--help']);
    assert.equal(help.status, 0);
    assert.match(help.stdout, /^Mode:[^]*^Leader election:[^]*^Examples:/m);
  });
});
