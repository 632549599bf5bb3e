import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import { findClusterConfig } from '../../../src/kube/config/find.ts';
import { fromKubeconfigs } from '../../../src/kube/config/kubeconfig.ts';
import { kubeconfigOf } from '../../support/client.js';

const CONFIG = kubeconfigOf(
  { server: 'https://127.0.0.1:6443/prefix', 'certificate-authority': 'ca.crt' },
  { token: 'secret' },
  'team',
);
const YAML = dump(CONFIG);

describe('a kubeconfig', () => {
  let folder;
  before(() => (folder = mkdtempSync(join(tmpdir(), 'csi-capacity-'))));
  after(() => rmSync(folder, { recursive: true }));
  const save = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
  const find = (sources, env = {}) => findClusterConfig({ caller: 'sidecar', ...sources }, env);

  const FORMS = {
    'as YAML': YAML,
    'as JSON with tabs': JSON.stringify(CONFIG, null, '\t'),
    'with CRLF': YAML.replaceAll('\n', '\r\n'),
    'with a byte-order mark': `\ufeff${YAML}`,
    'as UTF-16LE': Buffer.from(`\ufeff${YAML}`, 'utf16le'),
    'as UTF-16BE': Buffer.from(`\ufeff${YAML}`, 'utf16le').swap16(),
    'as UTF-16 without a mark': Buffer.from(YAML, 'utf16le'),
  };
  for (const [form, content] of Object.entries(FORMS)) {
    it(`is read ${form}`, async () => {
      const { route, authority, login, namespace } = await find({ file: save('config', content) });
      assert.deepEqual(
        [route.server.href, authority.file, login.credentials().authorization, namespace],
        ['https://127.0.0.1:6443/prefix', join(folder, 'ca.crt'), 'Bearer secret', 'team'],
      );
    });
  }

  it('is merged from several files, of which the first to define something wins', async () => {
    const first = save('first', dump({ users: [{ name: 'test', user: { token: 'first' } }] }));
    const { login, namespace } = await find(
      {},
      { KUBECONFIG: [save('empty', ''), first, save('second', YAML)].join(':') },
    );
    assert.deepEqual([login.credentials().authorization, namespace], ['Bearer first', 'team']);
  });

  it("gives way to --token and --username, whatever the user's own token is", async () => {
    const file = save(
      'config',
      dump(kubeconfigOf({ server: 'https://host' }, { token: 'a', tokenFile: save('token', 'b') })),
    );
    const authorizationOf = async (user) =>
      (await find({ file, overrides: { user } })).login.credentials().authorization;
    assert.equal(await authorizationOf({ token: 'flag' }), 'Bearer flag');
    assert.equal(await authorizationOf({ username: 'me', password: 'x' }), `Basic ${btoa('me:x')}`);
    await assert.rejects(authorizationOf({ password: 'x' }), /--password needs --username/);
  });

  it("is not needed in a pod, where kubectl's flags apply to the service account", () => {
    const pod = {
      route: { server: new URL('https://pod') },
      authority: { file: 'ca.crt' },
      login: { prove: () => 'of the pod' },
      namespace: 'home',
    };
    const env = { HTTPS_PROXY: 'http://proxy' };
    const inPod = (sources) => fromKubeconfigs([], { caller: 'subcommand', ...sources }, env, () => pod);
    const { route, authority, login, impersonation, namespace } = inPod({
      overrides: { user: { as: 'bob' } },
    });
    assert.deepEqual(
      [route.server.host, route.proxy, route.isVerified, authority, login, impersonation, namespace],
      ['pod', undefined, true, pod.authority, pod.login, { 'impersonate-user': ['bob'] }, 'home'],
    );
    assert.equal(
      inPod({ overrides: { user: { token: 'flag' } } }).login.credentials().authorization,
      'Bearer flag',
    );
    // The pod's token is never sent to a server that a flag names.
    assert.equal(inPod({ server: 'https://other' }).login, undefined);
  });

  const REFUSALS = [
    ['no context', { ...CONFIG, 'current-context': '' }, /has no current-context/],
    ['a missing user', { ...CONFIG, users: [] }, /has no user named "test"/],
    ['a missing server', kubeconfigOf({}, {}), /cluster.server in .* is missing/],
    ['a server that is no URL', kubeconfigOf({ server: 'ftp://host' }, {}), /not an http or https URL/],
    [
      'a proxy that is no URL',
      kubeconfigOf({ server: 'https://host', 'proxy-url': 'gopher' }, {}),
      /proxy-url/,
    ],
    ['a list in place of a mapping', [], /not a YAML or JSON mapping/],
  ];
  for (const [title, config, message] of REFUSALS) {
    it(`is refused for ${title}`, () =>
      assert.rejects(find({ file: save('config', JSON.stringify(config)) }), message));
  }
});
