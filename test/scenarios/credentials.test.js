import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { GI, GRPC, grpcError } from '../support/driver.js';
import { createCertificate, listen } from '../support/net.js';
import { BUNDLE } from '../support/program.js';
import { scenario } from '../support/scenario.js';

const POLL = '--capacity-poll-interval=100ms';

const publishWith = (world, config) =>
  world.publish(['a'], [POLL, `--kubeconfig=${world.kubeconfigFor(world.front, config)}`]);

async function expectNextWrite(world) {
  world.driver.answer = () => GI;
  await world.expectFast({ a: '1Gi' });
}

/** Joins a proxy's client to the front, whatever address it asked for. */
function tunnel(world, socket) {
  const upstream = connect(new URL(world.front.url).port, '127.0.0.1');
  for (const end of [socket, upstream])
    end.on('error', () => {}).on('close', () => [socket, upstream].forEach((each) => each.destroy()));
  socket.pipe(upstream).pipe(socket);
}

const PROXIES = {
  http: (onTunnel) =>
    createHttpServer().on('connect', (_, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      onTunnel(socket);
    }),
  socks5: (onTunnel) =>
    createServer(async (socket) => {
      socket.on('error', () => {});
      for (const reply of [
        [5, 0],
        [5, 0, 0, 1, 0, 0, 0, 0, 0, 0],
      ]) {
        await once(socket, 'data').catch(() => {});
        socket.write(Buffer.from(reply));
      }
      onTunnel(socket);
    }),
};

describe('credentials', () => {
  scenario('a token file with a final newline works, and may rotate', async (world) => {
    world.writeFile('token', `${world.front.token}\n`);
    await publishWith(world, { user: { tokenFile: 'token' } });
    world.front.token = 'secret-token-2';
    world.writeFile('token', 'secret-token-2\r\n');
    await expectNextWrite(world);
  });

  scenario(
    "in a pod, the service account's files are used, and its token may rotate",
    async function (world) {
      // A mount namespace of its own gives the program the pod's path without touching the machine's.
      if (spawnSync('unshare', ['-rm', 'true']).status !== 0) this.skip();
      const mount = 'mount -t tmpfs none /var/run && mkdir -p "${0%/*}" && ln -s "$FOLDER" "$0" && exec "$@"';
      const command = [
        'unshare',
        '-rm',
        'sh',
        '-c',
        mount,
        '/var/run/secrets/kubernetes.io/serviceaccount',
        process.execPath,
        BUNDLE,
      ];
      world.writeFile('ca.crt', world.front.certificate.cert);
      world.writeFile('token', world.front.token);
      const env = {
        FOLDER: world.folder,
        KUBERNETES_SERVICE_HOST: '127.0.0.1',
        KUBERNETES_SERVICE_PORT: new URL(world.front.url).port,
      };
      await world.publish(['a'], [POLL, '--kubeconfig='], { command, env });
      world.writeFile('token', (world.front.token = 'secret-token-2'));
      await expectNextWrite(world);
    },
  );

  scenario('the CA file may rotate', async (world) => {
    world.writeFile('ca.crt', world.front.certificate.cert);
    await publishWith(world, { cluster: { 'certificate-authority': 'ca.crt' } });
    const own = await createCertificate('rotated');
    world.front.useCertificates({ own });
    world.writeFile('ca.crt', own.cert);
    world.front.dropConnections();
    await expectNextWrite(world);
  });

  scenario('a server that the CA does not vouch for gets no request', async (world) => {
    world.front.useCertificates({ own: await createCertificate('impostor') });
    await world.start().logged(/self-signed certificate/);
    assert.deepEqual(world.front.requests, []);
  });

  scenario('a client certificate works', async (world) => {
    const client = await createCertificate('client');
    world.front.useCertificates({ client });
    await publishWith(world, {
      user: {
        'client-certificate': world.writeFile('tls.crt', client.cert),
        'client-key-data': btoa(client.key),
      },
    });
    assert.equal(world.front.writes[0].headers.authorization, undefined);
  });

  scenario('an exec plugin runs once, and again when its token is refused', async (world) => {
    const script = `#!/bin/sh
      echo "$KUBERNETES_EXEC_INFO" >> "$FOLDER/runs"
      echo '{"status": {"expirationTimestamp": "2999-01-01T00:00:00Z", "token": "'$(cat "$FOLDER/token")'"}}'`;
    world.writeFile('plugin', script, { mode: 0o755 });
    world.writeFile('token', world.front.token);
    const runs = world.writeFile('runs', '');
    const exec = {
      apiVersion: 'client.authentication.k8s.io/v1',
      command: './plugin',
      env: [{ name: 'FOLDER', value: world.folder }],
    };
    await publishWith(world, { user: { exec } });
    assert.equal(JSON.parse(readFileSync(runs, 'utf8')).apiVersion, exec.apiVersion);

    world.writeFile('token', (world.front.token = 'secret-token-2'));
    await expectNextWrite(world);
  });

  for (const [scheme, createProxy] of Object.entries(PROXIES)) {
    scenario(`a proxy-url with ${scheme} carries every connection`, async (world) => {
      let tunnels = 0;
      const proxy = createProxy((socket) => (tunnels++, tunnel(world, socket)));
      world.defer(() => void proxy.close());
      await publishWith(world, { cluster: { 'proxy-url': `${scheme}://127.0.0.1:${await listen(proxy)}` } });
      await expectNextWrite(world);
      assert.equal(world.front.connections, tunnels);
    });
  }

  scenario('KUBECONFIG and NAMESPACE are read, and --master overrides the address', async (world) => {
    await world.addNode('a');
    await world.addClass('fast');
    const elsewhere = world.kubeconfigFor(world.front, { cluster: { server: 'https://127.0.0.1:1' } });
    world.launch(
      [
        '--enable-capacity=central',
        '--csi-address',
        `unix://${world.driver.address}`,
        '--capacity-ownerref-level',
        '-1',
        '--master',
        world.front.url,
      ],
      {
        env: {
          KUBECONFIG: `/nonexistent:${elsewhere}`,
          NAMESPACE: world.namespace,
          POD_NAMESPACE: undefined,
        },
      },
    );
    await world.expectFast({ a: '10Gi' });
  });

  scenario('connections are kept', async (world) => {
    await world.publish(['a'], [POLL]);
    await world.watching('persistentvolumes', 'persistentvolumeclaims', 'volumesnapshotcontents');
    for (let gibibytes = 1n; gibibytes < 9n; gibibytes++) {
      world.driver.answer = () => gibibytes * GI;
      await world.expectFast({ a: `${gibibytes}Gi` });
    }
    assert.ok(new Set(world.front.seen({ verb: 'patch' }).map(({ socket }) => socket)).size <= 2);
  });

  scenario('no token and no parameter value reaches the log, even if the driver quotes it', async (world) => {
    await world.addNode('a');
    await world.addClass('fast', { parameters: { password: 'hunter"2' } });
    world.driver.answer = ({ parameters }) =>
      Promise.reject(grpcError(GRPC.INVALID_ARGUMENT, `bad ${JSON.stringify(parameters)}\nforged line`));
    const sidecar = world.start(['-v=10']);
    await sidecar.logged(/GetCapacity fails.*password.*\[parameter\].*forged line/);
    assert.doesNotMatch(sidecar.stderr, /hunter|secret-token/);
  });
});
