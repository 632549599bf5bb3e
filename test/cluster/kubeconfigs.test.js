// Gives each kubeconfig of a table to the real kubectl and to the plugin, and asks the audit log who came.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import https from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, kubeconfigOf } from '../support/client.js';
import { binary } from '../support/control-plane/binaries.js';
import { startControlPlane } from '../support/control-plane/start.js';
import { AGREED, TOLERATED } from '../support/kubeconfigs.js';
import { closeServer, listen } from '../support/net.js';
import { node24 } from '../support/node-24.js';
import { issue, issueChain } from '../support/pki.js';
import { BUNDLE, run } from '../support/program.js';
import { forward, TestProxy } from '../support/proxy.js';
import { eventually } from '../support/wait.js';

const RBAC = '/apis/rbac.authorization.k8s.io/v1';
const CLASSES = '/apis/storage.k8s.io/v1/storageclasses';
const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived'],
  rules: [{ level: 'Metadata', resources: [{ group: 'storage.k8s.io', resources: ['storageclasses'] }] }],
};

const WRONG_TOKEN = { token: 'wrong' };
const NO_CA = { 'certificate-authority-data': undefined };
const adding = (list, entry) => (config) => ({ ...config, [list]: [entry, ...config[list]] });

// The rows have the same form as those of AGREED.
const FLAGS = [
  ['--token', 'admin', (f) => ({ user: WRONG_TOKEN, args: ['--token', f.token] })],
  ['a wrong --token', /401/, () => ({ args: ['--token=wrong'] })],
  [
    '--token in place of an exec plugin',
    'admin',
    (f) => ({
      user: {
        exec: { apiVersion: 'client.authentication.k8s.io/v1', interactiveMode: 'Never', command: 'false' },
      },
      args: ['--token', f.token],
    }),
  ],
  [
    'empty flags',
    'admin',
    () => ({ args: ['--token=', '--as=', '--user=', '--server=', '--request-timeout=0'] }),
  ],
  ['-s', 'admin', (f) => ({ cluster: { server: 'https://127.0.0.1:1' }, args: ['-s', f.server] })],
  [
    'flags alone',
    'admin',
    (f) => ({
      edit: () => '',
      args: [`--server=${f.server}`, `--token=${f.token}`, `--certificate-authority=${f.write('ca', f.ca)}`],
    }),
  ],
  [
    "--certificate-authority over the kubeconfig's",
    'admin',
    (f) => ({
      args: ['--certificate-authority', f.write('ca', f.chain.root.cert), '--tls-server-name=chain.test'],
    }),
  ],
  [
    '--certificate-authority, which turns the verification back on',
    /certificate/,
    (f) => ({
      cluster: { ...NO_CA, 'insecure-skip-tls-verify': true },
      args: ['--certificate-authority', f.write('ca', f.alice.cert)],
    }),
  ],
  [
    '--insecure-skip-tls-verify',
    'admin',
    (f) => ({
      cluster: { 'certificate-authority-data': btoa(f.alice.cert) },
      args: ['--insecure-skip-tls-verify'],
    }),
  ],
  [
    '--insecure-skip-tls-verify beside --certificate-authority',
    /contradict/,
    (f) => ({ args: ['--insecure-skip-tls-verify', '--certificate-authority', f.write('ca', f.ca)] }),
  ],
  [
    '--client-certificate and --client-key',
    'alice',
    (f) => ({
      user: { 'client-certificate-data': btoa(f.expired.cert), 'client-key-data': btoa(f.expired.key) },
      args: [
        '--client-certificate',
        f.write('crt', f.alice.cert),
        '--client-key',
        f.write('key', f.alice.key),
      ],
    }),
  ],
  [
    '--user',
    'admin',
    (f) => ({
      user: WRONG_TOKEN,
      edit: adding('users', { name: 'other', user: { token: f.token } }),
      args: ['--user=other'],
    }),
  ],
  [
    'a --user that does not exist',
    /no user named "tset"; did you mean "test"/,
    () => ({ args: ['--user=tset'] }),
  ],
  [
    '--cluster',
    'admin',
    (f) => ({
      cluster: { server: 'https://127.0.0.1:1' },
      edit: adding('clusters', {
        name: 'other',
        cluster: { server: f.server, 'certificate-authority-data': btoa(f.ca) },
      }),
      args: ['--cluster=other'],
    }),
  ],
  ['a --cluster that does not exist', /no cluster named "gone"/, () => ({ args: ['--cluster=gone'] })],
  [
    '--as with its groups, UID and extras',
    {
      user: 'admin',
      acting: {
        username: 'bob',
        uid: '7',
        groups: ['a', 'b', 'system:authenticated'],
        extra: { scope: ['x', 'y'] },
      },
    },
    () => ({
      args: '--as bob --as-uid=7 --as-group a --as-group=b --as-user-extra scope=x --as-user-extra scope=y'.split(
        ' ',
      ),
    }),
  ],
  ['--as-group without --as', /--as-group needs a user/, () => ({ args: ['--as-group=a'] })],
  ['--request-timeout in seconds', 'admin', () => ({ args: ['--request-timeout', '60'] })],
  [
    'a --request-timeout that is no duration',
    /--request-timeout/,
    () => ({ args: ['--request-timeout=soon'] }),
  ],
];

describe('kubectl and the plugin', () => {
  let root, controlPlane, plainServer, shared, programs;
  /** What a row makes its input from. */
  let fixtures;
  let proxies;

  const writerIn = (folder) => (name, content, options) => {
    writeFileSync(join(folder, name), content, options);
    return join(folder, name);
  };

  before(async function () {
    this.timeout('30m');
    programs = {
      kubectl: [binary('kubectl'), 'get', '--raw', CLASSES],
      plugin: [process.execPath, BUNDLE, 'status'],
      'plugin on Node.js 24': [node24(), BUNDLE, 'status'],
    };
    root = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
    const write = writerIn(root);
    const chain = await issueChain(['chain.test', '127.0.0.1']);
    const issuer = chain.root;
    const rsaIssuer = await issue('rsa', { isAuthority: true, keyType: 'rsa' });
    controlPlane = await startControlPlane({
      controllers: false,
      apiServerFlags: {
        'client-ca-file': write('clients.crt', issuer.cert + rsaIssuer.cert),
        'tls-sni-cert-key': `${write('sni.crt', chain.server.cert)},${write('sni.key', chain.server.key)}:chain.test`,
        'audit-policy-file': write('audit.json', JSON.stringify(AUDIT_POLICY)),
      },
    });
    const { server, ca, token } = controlPlane.access;
    const { port } = new URL(server);
    plainServer = createServer((request, response) =>
      forward(https, { port, ca, servername: '' }, request, response),
    );
    shared = {
      server,
      port,
      ca,
      token,
      chain,
      plain: `127.0.0.1:${await listen(plainServer)}`,
      jwt: await letEverybodyRead(controlPlane.access),
      alice: await issue('alice', { issuer }),
      shortKey: await issue('old', { issuer: rsaIssuer, keyType: 'rsa', keySize: 1024 }),
      expired: await issue('late', {
        issuer,
        notBeforeDate: new Date('2000'),
        notAfterDate: new Date('2001'),
      }),
    };
  });

  after(async () => {
    if (plainServer) await closeServer(plainServer);
    await controlPlane?.stop();
    rmSync(root, { recursive: true });
  });

  beforeEach(() => {
    const folder = mkdtempSync(join(root, 'row-'));
    proxies = [];
    const proxy = async (scheme, { isPlain, ...options } = {}) => {
      proxies.push(
        await TestProxy.start(scheme, isPlain ? plainServer.address().port : shared.port, options),
      );
      return proxies.at(-1);
    };
    fixtures = { ...shared, folder, write: writerIn(folder), proxy };
  });

  afterEach(() => proxies.forEach((proxy) => proxy.stop()));

  /** Returns a program's arguments and environment. */
  function prepare({ cluster, user = { token: shared.token }, edit = (config) => config, env, args = [] }) {
    const config = kubeconfigOf(
      { server: shared.server, 'certificate-authority-data': btoa(shared.ca), ...cluster },
      user,
    );
    const paths = [edit(config)].flat().map((content, index) => {
      const isText = typeof content === 'string' || Buffer.isBuffer(content);
      return fixtures.write(`config-${index}`, isText ? content : JSON.stringify(content));
    });
    // Where kubectl finds no server, it would try localhost:8080.
    const fallback = { KUBERNETES_MASTER: `http://${shared.plain}/nowhere` };
    return { args, env: { KUBECONFIG: paths.join(':'), HOME: fixtures.folder, ...fallback, ...env } };
  }

  /** Resolves with how the program was seen, or with its `refusal`. */
  async function attempt(program, { args, env }) {
    const start = Date.now();
    const { status, stderr } = await run([...programs[program], ...args], { env });
    const [via] = proxies.flatMap(({ asked }) => asked.splice(0));
    if (status !== 0) return { status, refusal: stderr };
    const { user, impersonatedUser } = await eventually(() => {
      const events = readFileSync(controlPlane.access.auditLog, 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const event = events.find(
        ({ userAgent, requestReceivedTimestamp }) =>
          /^(kubectl|csi-capacity)\//.test(userAgent) && Date.parse(requestReceivedTimestamp) > start,
      );
      assert.ok(event, `${program} is not in the audit log`);
      return event;
    });
    return { user: user.username, acting: impersonatedUser, via: via?.replace(shared.port, 'PORT') };
  }

  async function check(program, input, expected) {
    const outcome = await attempt(program, input);
    if (!(expected instanceof RegExp)) {
      const seen = { acting: undefined, via: undefined, ...(expected.user ? expected : { user: expected }) };
      return assert.deepEqual({ [program]: outcome }, { [program]: seen });
    }
    assert.ok(outcome.refusal, `${program} connects`);
    if (program === 'kubectl') return;
    assert.equal(outcome.status, 2);
    assert.match(outcome.refusal, /^error: .*\n$/);
    assert.match(outcome.refusal, expected);
    assert.ok(!outcome.refusal.includes(shared.token), 'the token is shown');
  }

  for (const [topic, rows] of Object.entries({ ...AGREED, flags: FLAGS })) {
    describe(`agree on ${topic}:`, () => {
      for (const [title, expected, make] of rows) {
        it(`${expected instanceof RegExp ? 'both refuse' : 'both take'} ${title}`, async () => {
          const input = prepare(await make(fixtures));
          for (const program of Object.keys(programs)) await check(program, input, expected);
        });
      }
    });
  }

  describe('differ in that only the plugin takes', () => {
    for (const [title, expected, make] of TOLERATED) {
      it(title, async () => {
        const input = prepare(await make(fixtures));
        await check('kubectl', input, /./);
        await check('plugin', input, expected);
      });
    }
  });

  it('tell an exec plugin the same about the cluster', async () => {
    const output = {
      apiVersion: 'client.authentication.k8s.io/v1',
      kind: 'ExecCredential',
      status: { token: shared.token },
    };
    const cluster = {
      'certificate-authority-data': undefined,
      'certificate-authority': fixtures.write('ca.crt', shared.ca),
      'tls-server-name': '127.0.0.1',
      'disable-compression': true,
      'proxy-url': (await fixtures.proxy('http')).url,
      extensions: [{ name: 'client.authentication.k8s.io/exec', extension: { audience: ['a', 1] } }],
    };
    const script = `echo "$KUBERNETES_EXEC_INFO" > "$HOME/info"; echo '${JSON.stringify(output)}'`;
    for (const fields of [{ cluster, provideClusterInfo: true }, { provideClusterInfo: true }, { cluster }]) {
      const { provideClusterInfo } = fields;
      const exec = {
        apiVersion: output.apiVersion,
        interactiveMode: 'IfAvailable',
        command: 'sh',
        args: ['-c', script],
        provideClusterInfo,
      };
      const input = prepare({ cluster: fields.cluster, user: { exec } });
      const told = async (program) => {
        assert.equal((await attempt(program, input)).user, 'admin');
        return JSON.parse(readFileSync(join(fixtures.folder, 'info'), 'utf8'));
      };
      assert.deepEqual(await told('plugin'), await told('kubectl'));
    }
  });
});

/** Returns the token of a service account, which is a JWT. */
async function letEverybodyRead(access) {
  const client = new Client(access);
  const metadata = { name: 'reader' };
  await client.request('POST', `${RBAC}/clusterroles`, {
    metadata,
    rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['get', 'list'] }],
  });
  await client.request('POST', `${RBAC}/clusterrolebindings`, {
    metadata,
    roleRef: { kind: 'ClusterRole', ...metadata },
    subjects: ['system:authenticated', 'system:unauthenticated'].map((name) => ({ kind: 'Group', name })),
  });
  const accounts = '/api/v1/namespaces/default/serviceaccounts';
  await eventually(() => client.request('POST', accounts, { metadata }));
  const { status } = await client.request('POST', `${accounts}/reader/token`, {
    spec: { expirationSeconds: 7200 },
  });
  client.close();
  return status.token;
}
