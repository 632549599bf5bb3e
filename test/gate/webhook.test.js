// The gate as a process, on the simulated API server. The tests call the webhook themselves.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { Front } from '../support/front.js';
import { decisionsOf, GATE, isReady, reviewOf, webhookClient } from '../support/gate.js';
import { addPodWithClaims } from '../support/placement.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';
import { isAllowed, readyGate, setUp, startGate } from './process.js';

describe("the gate's webhook", () => {
  scenario(
    'answers bad requests with their cause, and decides by the cluster and not by the request',
    async (world) => {
      const { gate, client } = await readyGate(world);
      const post = async (body) => {
        const response = await client.open('POST', '/validate', {}, body);
        return `${response.statusCode} ${await text(response)}`;
      };
      for (const body of ['{', 'null', '[]', '{"request":{"uid":7}}', '['.repeat(500_000)])
        assert.match(await post(body), /^400 .*not an AdmissionReview/);
      assert.match(await post('x'.repeat(8 * 2 ** 20)), /^413 /);
      assert.match(
        await post('{"request":{"uid":"u","operation":"UPDATE","object":{"metadata":7}}}'),
        /^200 .*"allowed":true/,
      );

      const claim = await world.client.get('PersistentVolumeClaim', 'big-0');
      const shrunk = { ...claim, spec: { ...claim.spec, resources: { requests: { storage: '1' } } } };
      assert.match(
        await post(JSON.stringify(reviewOf(shrunk, world.name('a')))),
        /"allowed":false.*need 12Gi/,
      );
      assert.equal(await isAllowed(world, client, 'small-0'), true);

      const metrics = await gate.metrics();
      assert.deepEqual(
        [
          `held_bytes{storage_class="${world.name('fast')}"}`,
          'decisions_total{outcome="refused"}',
          'decisions_total{outcome="admitted"}',
          'decision_duration_seconds_count',
          'ready',
        ].map((name) => metrics[`csi_capacity_gate_${name}`]),
        [6 * 2 ** 30, 1, 1, 2, 1],
      );
    },
  );

  scenario('has two Ready copies, of which one decides, and hands over without a gap', async (world) => {
    await setUp(world);
    await addPodWithClaims(world, 'other', ['6Gi']);
    const first = await startGate(world);
    await isReady(first);
    const second = await startGate(world);
    await isReady(second);
    const clients = await Promise.all([first, second].map(({ port }) => webhookClient(world, port)));
    // Only one table of holds can know that the first answer has taken the room.
    await eventually(async () => {
      assert.equal(await isAllowed(world, clients[0], 'small-0'), true);
      assert.equal(await isAllowed(world, clients[1], 'other-0'), false);
    });
    assert.deepEqual(
      [await decisionsOf(second, 'refused'), (await second.metrics()).csi_capacity_gate_ready],
      [0, 0],
    );

    first.child.kill('SIGTERM');
    await first.logged(/another replica decides/);
    assert.equal((await first.fetch('/readyz')).status, 503);
    await second.logged(/became the leader/);
    for (const client of clients) assert.equal(await isAllowed(world, client, 'big-0'), false);
    assert.equal(await decisionsOf(second, 'refused'), 2);
    await first.stop('SIGKILL');
  });

  scenario('judges by itself while the holder of the Lease is dead', async (world) => {
    await setUp(world);
    const first = await startGate(world);
    await isReady(first);
    const second = await startGate(world);
    await isReady(second);
    await first.stop('SIGKILL');
    assert.equal(await isAllowed(world, await webhookClient(world, second.port), 'big-0'), false);
    await second.logged(/cannot reach the holder of the Lease/);
  });

  scenario(
    'becomes Ready beside a leader of an earlier release, and leaves caBundle to it',
    async (world) => {
      await setUp(world);
      const spec = { holderIdentity: 'old_1', leaseDurationSeconds: 600 };
      const lease = await world.client.create('Lease', { metadata: { name: GATE }, spec });
      const gate = await startGate(world);
      await gate.logged(/now trusts this replica/);
      const { webhooks } = await world.client.get('ValidatingWebhookConfiguration', GATE);
      webhooks[0].clientConfig = { url: 'https://localhost/validate', caBundle: btoa('the old authority') };
      await world.client.patch('ValidatingWebhookConfiguration', GATE, { webhooks });
      await gate.logged(/made a serving certificate.*localhost/);
      await isReady(gate);
      assert.equal(gate.lines(/now trusts this replica/).length, 1);
      await world.client.patch('Lease', lease.metadata.name, { spec: { holderIdentity: '' } });
      await gate.logged(/now trusts this replica/, 2);
    },
  );

  scenario(
    'hands the Lease over and closes its connections when only one of its watches fails',
    async (world) => {
      const { gate: first, client } = await readyGate(world);
      const front = await Front.start(world.access);
      world.defer(() => front.stop());
      const second = await startGate(world, { kubeconfig: world.kubeconfigFor(front) });
      await isReady(second);
      const spare = connect({ host: '127.0.0.1', port: first.port, rejectUnauthorized: false })
        .resume()
        .on('error', () => {});
      world.front.refuse({ resource: 'pods' }, 500);
      for (const { response } of world.front.watches('pods')) response.destroy();
      await second.logged(/became the leader/);
      assert.equal(first.lines(/no longer the leader.*another replica can take over/).length, 1);
      assert.equal(await isAllowed(world, client, 'big-0'), false);
      assert.equal(await decisionsOf(second, 'refused'), 1);
      const { statusCode, headers } = (await client.open('GET', '/readyz')).resume();
      assert.deepEqual([statusCode, headers.connection], [503, 'close']);
      await eventually(() => spare.closed);
    },
  );

  scenario(
    'stops postponing unknown pods if no replica can see, but still refuses those that it knows',
    async (world) => {
      const { gate, client } = await readyGate(world);
      world.front.down();
      await addPodWithClaims(world, 'late', ['1Gi']);
      const asScheduler = { userInfo: { username: 'system:kube-scheduler' } };
      assert.equal(await isAllowed(world, client, 'late-0', asScheduler), false);
      await eventually(() => isAllowed(world, client, 'late-0', asScheduler), { patienceMs: 45_000 });
      assert.equal(await isAllowed(world, client, 'big-0', asScheduler), false);
      assert.equal((await gate.fetch('/readyz')).status, 200);
      world.front.up();
    },
  );

  scenario('reads a pod and its PVCs directly if the watches do not bring them', async (world) => {
    await setUp(world);
    world.front.refuse(({ url }) => /\/(pods|persistentvolumeclaims)\?watch=true/.test(url), 500);
    const gate = await startGate(world);
    await isReady(gate);
    await addPodWithClaims(world, 'late', ['6Gi', '6Gi']);
    assert.equal(await isAllowed(world, await webhookClient(world, gate.port), 'late-0'), false);
  });

  scenario(
    'keeps a connection that is not used yet, but ends a request that does not finish',
    async (world) => {
      await setUp(world);
      const gate = await startGate(world);
      await isReady(gate);
      const open = async () => {
        const socket = connect({ host: '127.0.0.1', port: gate.port, rejectUnauthorized: false });
        await once(socket, 'secureConnect');
        return socket;
      };
      const [spare, slow] = [await open(), await open()];
      slow.write('POST /validate HTTP/1.1\r\n');
      assert.match(await text(slow), /^HTTP\/1.1 408/);
      spare.write('GET /readyz HTTP/1.1\r\nhost: gate\r\nconnection: close\r\n\r\n');
      assert.match(await text(spare), /^HTTP\/1.1 200/);
    },
  );

  scenario('answers the scheduler, and notes that it was called', async (world) => {
    const { gate, client } = await readyGate(world);
    const [Pod, NodeNames] = [await world.client.get('Pod', 'big'), [world.name('a'), 'unknown']];
    Pod.spec.containers[0].env = [{ name: 'PASSWORD', value: 'swordfish' }];
    const reply = await client.request('POST', '/filter', { Pod, NodeNames });
    assert.deepEqual(reply.NodeNames, ['unknown']);
    assert.match(reply.FailedAndUnresolvableNodes[world.name('a')], /need 12Gi together/);
    const plain = { metadata: { name: 'plain' }, spec: { containers: [] } };
    assert.deepEqual(
      (await client.request('POST', '/filter', { Pod: plain, NodeNames })).NodeNames,
      NodeNames,
    );

    for (const [path, body, status] of [
      ['/filter', { NodeNames }, 400],
      ['/filter', { Pod, Nodes: { items: [] } }, 400],
      ['/filter', { Pod, NodeNames: [7] }, 400],
      ['/filter', { Pod: { ...Pod, spec: { volumes: 'swordfish' } }, NodeNames }, 400],
      ['/prioritize', { Pod, NodeNames: 'a' }, 400],
      ['/preempt', { Pod, NodeNameToMetaVictims: [] }, 400],
      ['/preempt', { Pod, padding: 'x'.repeat(5 * 2 ** 20) }, 413],
    ])
      await assert.rejects(client.request('POST', path, body), { status });
    const deep = `{"Pod":${JSON.stringify(plain)},"NodeNameToMetaVictims":{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}}`;
    assert.equal((await client.open('POST', '/preempt', {}, deep)).resume().statusCode, 400);
    assert.equal(await client.request('GET', '/readyz'), 'ok');
    assert.doesNotMatch(gate.stderr, /swordfish/);
    await eventually(async () => {
      const { metadata } = await world.client.get('ValidatingWebhookConfiguration', GATE);
      return Date.parse(metadata.annotations['csi-capacity/gate-extender-called-at']) > 0;
    });
  });

  scenario(
    "states the length of a reply, without which kube-scheduler's client drops the connection",
    async (world) => {
      const { client } = await readyGate(world);
      const call = { Pod: { metadata: { name: 'plain' }, spec: { containers: [] } }, NodeNames: ['knöten'] };
      const response = await client.open('POST', '/filter', {}, JSON.stringify(call));
      assert.equal(Number(response.headers['content-length']), Buffer.byteLength(await text(response)));
    },
  );

  scenario('writes its caBundle again after the write has failed', async (world) => {
    await setUp(world);
    const allow = world.front.refuse(({ method, url }) => method !== 'GET' && url.includes('webhook'), 500);
    const gate = await startGate(world);
    await gate.logged(/could not write to the webhook configuration/);
    allow();
    await isReady(gate);
    assert.equal(await isAllowed(world, await webhookClient(world, gate.port), 'big-0'), false);
  });

  scenario('exits with the cause if its port is taken', async (world) => {
    const listen = `--listen=127.0.0.1:${world.front.relay.port}`;
    const gate = world.launch(['gate', `--kubeconfig=${world.kubeconfig}`, listen]);
    assert.equal(await gate.exited, 1);
    assert.match(gate.stderr, /cannot serve --listen: .*EADDRINUSE/);
  });

  scenario('says so while its webhook configuration is missing', async (world) => {
    const gate = await startGate(world);
    await gate.logged(new RegExp(`no webhook in a ValidatingWebhookConfiguration named ${GATE}`));
    assert.equal((await gate.fetch('/readyz')).status, 503);
    await setUp(world);
    await isReady(gate);
  });
});
