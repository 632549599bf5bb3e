// A certificate that the user provides. test/cluster/confinement.test.js has the real API server and scheduler verify one.
import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:tls';
import { load } from 'js-yaml';
import { Client } from '../support/client.js';
import { decisionsOf, GATE, isReady } from '../support/gate.js';
import { issue, issueChain, mountSecret } from '../support/pki.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';
import { isAllowed, setUp, startGate } from './process.js';

const names = ['127.0.0.1'];
const webhooksOf = async (world) => (await world.client.get('ValidatingWebhookConfiguration', GATE)).webhooks;
const bundleOf = async (world) => atob((await webhooksOf(world))[0].clientConfig.caBundle);
const startWith = (world, pair) =>
  startGate(world, { flags: [`--tls-cert-dir=${mountSecret(world, pair)}`] });

async function trust(world, { cert }) {
  const webhooks = await webhooksOf(world);
  webhooks[0].clientConfig.caBundle = btoa(cert);
  await world.client.patch('ValidatingWebhookConfiguration', GATE, { webhooks });
}

async function serves({ port }, { cert }) {
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const { raw } = socket.getPeerX509Certificate();
  socket.destroy();
  return raw.equals(new X509Certificate(cert).raw);
}

describe("a certificate of the user's", () => {
  scenario('is served by both replicas, and reloaded unless the new one is broken', async (world) => {
    const { root, intermediate, server } = await issueChain(names);
    await setUp(world);
    await trust(world, intermediate);
    const leader = await startWith(world, server);
    await leader.logged(/became the leader/);
    const standby = await startWith(world, server);
    await isReady(standby);
    const client = new Client({ server: `https://127.0.0.1:${standby.port}`, ca: root.cert });
    world.defer(() => client.close());
    assert.equal(await isAllowed(world, client, 'big-0'), false);
    assert.equal(await decisionsOf(leader, 'refused'), 1);

    const renewed = await issue('renewed', { issuer: intermediate, names });
    mountSecret(world, { cert: renewed.cert, key: server.key });
    await leader.logged(/the last one stays in use.*not the key of/);
    assert.ok(await serves(leader, server));
    mountSecret(world, renewed);
    await eventually(() => serves(leader, renewed));
    assert.equal(await bundleOf(world), intermediate.cert);
    assert.equal((await webhooksOf(world))[0].matchConditions.length, 1);
  });

  scenario('keeps the replica from being Ready while the API server would refuse it', async (world) => {
    const { root, server } = await issueChain(names);
    await setUp(world);
    const gate = await startWith(world, server);
    const says = (pattern) =>
      eventually(async () => assert.match(await (await gate.fetch('/readyz')).text(), pattern));
    await says(/caBundle lacks the authority/);
    await trust(world, root);
    await isReady(gate);
    const past = { notBeforeDate: new Date('2020-01-01'), notAfterDate: new Date('2021-01-01') };
    for (const [options, pattern] of [
      [{ issuer: root, names: ['example.com'] }, /not valid for 127\.0\.0\.1/],
      [{ issuer: root, names, ...past }, /expired on Jan +1 .* 2021/],
      [{ issuer: await issue('root', { isAuthority: true }), names }, /lacks the authority/],
    ]) {
      mountSecret(world, await issue('server', options));
      await says(pattern);
    }
  });

  scenario('can be rolled out beside a replica that makes its own', async (world) => {
    const { root, server } = await issueChain(names);
    await setUp(world);
    const old = await startGate(world);
    await isReady(old);
    await trust(world, root);
    await old.logged(/now trusts this replica/, 2);
    await isReady(await startWith(world, server));
  });

  scenario('ends the gate with the cause if it cannot be used', async (world) => {
    const pair = await issue('server', { names });
    for (const [broken, pattern] of [
      [{ ...pair, cert: '' }, /--tls-cert-dir: tls.crt has no certificate/],
      [{ ...pair, key: pair.cert }, /--tls-cert-dir: tls.key has no unencrypted private key/],
    ]) {
      const gate = await startWith(world, broken);
      assert.equal(await gate.exited, 1);
      assert.match(gate.stderr, pattern);
    }
  });

  scenario("gives the scheduler's configuration only the certificates of a file", async (world) => {
    const { root, intermediate } = await issueChain(names);
    const print = (text, ...flags) => {
      const authority = `--certificate-authority=${world.writeFile('ca.pem', text)}`;
      return world.inspect(['gate', 'scheduler-config', '--url=https://[fd00::1]', authority, ...flags]);
    };
    const both = root.cert + intermediate.cert;
    const { stdout } = await print(
      (root.key + both).replaceAll('\n', '\r\n'),
      '--tls-server-name=gate.ns.svc',
    );
    assert.deepEqual(load(stdout).extenders[0].tlsConfig, { caData: btoa(both), serverName: 'gate.ns.svc' });
    assert.match((await print(both)).stderr, /--tls-server-name/);
    assert.match((await print(root.key)).stderr, /Use a file with certificates/);
    assert.match((await print(both.slice(0, -200))).stderr, /cannot be read as certificates/);
  });
});
