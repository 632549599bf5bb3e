// The packed library in a project of its own, with the oldest and the newest client-node. The npm registry is needed.
import assert from 'node:assert/strict';
import { appendFileSync, cpSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { CACHING_USERS } from '../support/library.js';
import { node24 } from '../support/node-24.js';
import { ROOT, run } from '../support/program.js';
import { TestProxy } from '../support/proxy.js';
import { scenario } from '../support/scenario.js';
import { pack, shell } from '../support/shell.js';
import { eventually } from '../support/wait.js';

const HOSTS = [
  { version: '0.18.0', extension: 'cts', node: () => process.execPath },
  { version: '1.4.0', extension: 'mts', node: () => process.execPath },
  // client-node 2 does not load on Node.js 20.
  { version: '2.0.2', extension: 'mts', node: node24 },
];

// If the declarations were missing or `any`, the compiler would report that it expected an error here.
const MISUSE = `
// @ts-expect-error
export const wrong: CapacityDriver = { name, getCapacity: () => ({ capacity: '5Gi' }) };
`;

function install(world, ...packages) {
  const folder = join(world.folder, 'host');
  mkdirSync(folder);
  shell(folder, 'npm', 'install', '--prefix', folder, '--prefer-offline', pack(world.folder), ...packages);
  return folder;
}

describe('the packed library', () => {
  for (const { version, extension, node } of HOSTS) {
    scenario(
      `type-checks and runs the example as .${extension}, with client-node ${version}`,
      async (world) => {
        const folder = install(world, `@kubernetes/client-node@${version}`, '@types/node@20');
        const source = join(folder, `driver.${extension}`);
        cpSync(join(ROOT, 'examples/directory-driver.ts'), source);
        appendFileSync(source, MISUSE);
        const options = ['--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2022'];
        const compiled = await run([join(ROOT, 'node_modules/.bin/tsc'), ...options, source], {
          cwd: folder,
        });
        assert.equal(compiled.status, 0, compiled.stdout);

        const owner = await world.addNode('a');
        await world.addClass('fast');
        mkdirSync(join(world.folder, 'fast'));
        const host = world.launch([], {
          command: [node(), '--no-deprecation', source.replace(/ts$/, 'js')],
          env: {
            KUBECONFIG: world.kubeconfig,
            DRIVER_NAME: world.driver.name,
            NODE_NAME: world.name('a'),
            VOLUME_ROOT: world.folder,
          },
        });
        const pair = `fast/${world.name('a')}`;
        await world.expectOwner(pair, owner);
        assert.match((await world.object(pair)).capacity, /^[1-9]/);
        await eventually(() => host.stdout.includes('the driver is running'));
        assert.equal(await host.stop(), 0);
        assert.ok(await world.object(pair));
      },
    );

    scenario(
      `renews a token, and bypasses no proxy without a word, with client-node ${version}`,
      async (world) => {
        const program = join(install(world, `@kubernetes/client-node@${version}`), 'host.cjs');
        cpSync(join(import.meta.dirname, 'host.cjs'), program);
        const launch = (entries, cluster) => {
          const kubeconfig = world.kubeconfigFor(world.front, entries);
          const given = { kubeconfig, cluster, name: world.driver.name, namespace: world.namespace };
          return world.launch([JSON.stringify(given)], { command: [node(), '--no-deprecation', program] });
        };
        // client-node reads a token file again by itself after a minute.
        const started = (host) => eventually(() => host.stdout.includes('started'), { patienceMs: 45_000 });

        for (const userWith of Object.values(CACHING_USERS)) {
          const host = launch({ user: userWith(world, 'revoked') });
          await eventually(() => assert.match(host.stderr, /does not accept the credentials/));
          userWith(world, world.front.token);
          await started(host);
        }

        const proxy = await TestProxy.start('http', new URL(world.front.url).port);
        world.defer(() => proxy.stop());
        const host = launch({ cluster: { 'proxy-url': proxy.url } });
        await started(host);
        const dropsProxy = version.startsWith('0.');
        assert.deepEqual(
          [proxy.asked.length === 0, /drops .*proxy-url/.test(host.stderr)],
          [dropsProxy, dropsProxy],
        );

        const advised = launch({ cluster: { server: 'https://127.0.0.1:1' } }, { proxyUrl: proxy.url });
        await started(advised);
        assert.doesNotMatch(advised.stderr, /proxy-url/);
      },
    );
  }

  scenario(
    'exports one function, and installs neither client-node nor what only the program needs',
    (world) => {
      const folder = install(world);
      const exported = (code) => shell(folder, process.execPath, '--eval', code).trim();
      assert.equal(exported("console.log(...Object.keys(require('csi-capacity')))"), 'publishCapacity');
      assert.equal(
        exported("import('csi-capacity').then((all) => console.log(...Object.keys(all)))"),
        'publishCapacity',
      );
      assert.deepEqual(
        readdirSync(join(folder, 'node_modules')).filter((name) => /kubernetes|yaml|commander/.test(name)),
        [],
      );
    },
  );
});
