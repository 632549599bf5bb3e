import assert from 'node:assert/strict';
import { existsSync, openSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { pathOf } from '../support/kinds.js';
import { listen } from '../support/net.js';
import * as build from '../support/objects.js';
import { BUNDLE, run } from '../support/program.js';
import { scenario } from '../support/scenario.js';
import { eventually } from '../support/wait.js';

/** Two nodes in zone 1 with room, one in zone 2 that is full, and objects that have an owner. */
async function smallCluster(world) {
  const [owner] = await world.addChain('pod', 'StatefulSet');
  const metadata = { ownerReferences: [build.referenceTo(owner)] };
  await world.addNode('a', { zone: '1' });
  await world.addNode('b', { zone: '1' });
  await world.addNode('c', { zone: '2' });
  await world.addClass('fast');
  await world.addCsiDriver();
  await world.addObject('one', 'fast', { zone: '1' }, '1536Gi', { metadata, maximumVolumeSize: '100Gi' });
  await world.addObject('two', 'fast', { zone: '2' }, '0', { metadata });
}

describe('status', () => {
  scenario('shows a table without colour in a pipe, and exact bytes in JSON and YAML', async (world) => {
    await smallCluster(world);
    const status = (...args) => world.inspect(['status', '--driver', world.driver.name, ...args]);
    const table = await status();
    assert.deepEqual(
      table.stdout.split('\n').map((line) => line.split(/ {2,}/)),
      [
        ['CLASS', 'SEGMENT', 'NODES', 'CAPACITY', 'MAX VOLUME', 'ROOM'],
        [world.name('fast'), 'zone=1', '2', '1.5Ti', '100Gi', '██████████'],
        [world.name('fast'), 'zone=2', '1', '0', '0', 'FULL'],
        [''],
      ],
    );

    const json = JSON.parse((await status('--node', world.name('a'), '-ojson')).stdout);
    assert.deepEqual(
      json.items.map(({ name, capacityBytes }) => [name, capacityBytes]),
      [['one', '1649267441664']],
    );
    assert.deepEqual(load((await status(`--node=${world.name('a')}`, '-o=yaml')).stdout), json);
    assert.deepEqual(
      world.front.seen(({ method }) => method !== 'GET'),
      [],
    );
  });

  scenario('--watch shows each change, and ends quietly when its pipe is closed', async (world) => {
    await smallCluster(world);
    const watch = world.launch([
      'status',
      '-n',
      world.namespace,
      '--watch',
      '--kubeconfig',
      world.kubeconfig,
    ]);
    await eventually(() => watch.stdout.includes('FULL'));
    await world.client.patch('CSIStorageCapacity', 'two', { capacity: '77Gi' });
    await eventually(() => watch.stdout.includes('77Gi'));
    watch.child.stdout.destroy();
    await world.client.patch('CSIStorageCapacity', 'two', { capacity: '78Gi' });
    assert.deepEqual([await watch.exited, watch.stderr], [0, '']);
  });
});

describe('explain', () => {
  scenario("answers for a size, a claim and a pod, in the context's namespace", async (world) => {
    await smallCluster(world);
    await world.addClaim('small', 'fast', '1e9');
    await world.addClaim('large', 'fast', '0.5Ti');
    await world.addPod('db', { claims: ['small', 'large'], schedulerName: 'none' });

    const size = await world.inspect([
      'explain',
      '--class',
      world.name('fast'),
      '--size',
      '50Gi',
      '-o',
      'json',
    ]);
    assert.deepEqual([size.status, JSON.parse(size.stdout).nodes], [0, [world.name('a'), world.name('b')]]);
    assert.equal((await world.inspect(['explain', 'pvc', 'small'])).status, 0);
    const pod = await world.inspect(['explain', 'pod/db']);
    assert.equal(pod.status, 1);
    assert.match(
      pod.stdout,
      /^No: none of[^]*PVC large: 512Gi[^]*2 nodes: limited by maximumVolumeSize\s+\S+-a \(100Gi, 412Gi short\)/,
    );
  });

  scenario(
    'ends with 1 for a pod that a cordon keeps from its room, alone and in the list',
    async (world) => {
      await smallCluster(world);
      await world.addClaim('data', 'fast', '50Gi');
      await world.addPod('db', { claims: ['data'], schedulerName: 'none' });
      // The real server sets the phase itself.
      await world.client.patch('Pod', 'db', { status: { phase: 'Pending' } });
      assert.equal((await world.inspect(['explain'])).status, 0);

      for (const node of ['a', 'b'])
        await world.client.patch('Node', world.name(node), { spec: { unschedulable: true } });
      for (const [args, line] of [
        [['pod/db'], ''],
        [[], 'db +'],
        [['-A'], `${world.namespace} +db +`],
      ]) {
        const { status, stdout } = await world.inspect(['explain', ...args]);
        assert.equal(status, 1);
        assert.match(stdout, new RegExp(`^${line}No: 2 nodes have room, but each is cordoned\\.$`, 'm'));
      }
    },
  );

  scenario('says what it can without the nodes, and ends with 2 if that is no answer', async (world) => {
    await smallCluster(world);
    world.front.refuse({ resource: 'nodes' }, 403);
    for (const [size, expected, answer] of [
      ['1Ti', 1, /^No: no segment/],
      ['1Gi', 2, /^Cannot tell/],
    ]) {
      const { status, stdout } = await world.inspect([
        'explain',
        '--class',
        world.name('fast'),
        '--size',
        size,
      ]);
      assert.equal(status, expected);
      assert.match(stdout, answer);
      assert.match(stdout, /You are not permitted to list nodes/);
    }
  });

  scenario('lets no control character from the cluster through', async (world) => {
    await smallCluster(world);
    const claim = build.claim('odd', world.name('fast'), '1Gi', '\u001b]0;title\u0007\u009b2J');
    await world.create('PersistentVolumeClaim', claim);
    for (const format of ['wide', 'json', 'yaml']) {
      const { stdout } = await world.inspect(['explain', 'pvc/odd', '-o', format]);
      assert.match(stdout, /0;title/);
      assert.doesNotMatch(stdout.replaceAll('\n', ''), /\p{Cc}/u);
    }
  });
});

describe('check', () => {
  scenario('ends with 0 for a sound driver, and with 1 and a remedy for a problem', async (world) => {
    await smallCluster(world);
    const check = () => world.inspect(['check', '--driver', world.driver.name]);
    assert.deepEqual(await check(), {
      status: 0,
      stderr: '',
      stdout: `${world.driver.name}\n  ✓ Nothing found.\n\n1 driver, 0 problems, 0 warnings.\n`,
    });
    await world.client.delete('CSIStorageCapacity', 'two');
    const { status, stdout } = await check();
    assert.equal(status, 1);
    assert.match(stdout, /Problem: .*no object[^]*zone=2[^]*Remedy:[^]*--capacity-skip-empty/);
  });
});

describe("a driver's failure", () => {
  async function report(world, message) {
    const storageClass = await world.client.get('StorageClass', world.name('fast'));
    const { metadata } = await world.client.create('Event', build.failureEvent(storageClass, message));
    const path = pathOf('Event', metadata);
    world.defer(() => world.client.request('DELETE', path));
    return () =>
      world.client.request('PATCH', path, { metadata: { labels: { 'csi-capacity/ongoing': null } } });
  }

  scenario('shows as plain text in each subcommand', async (world) => {
    await smallCluster(world);
    await report(world, 'Internal: \u001b[2Jlocked\nYes:');
    for (const [expected, ...args] of [
      [1, 'check', '--driver', world.driver.name],
      [0, 'status', '--driver', world.driver.name],
      [0, 'explain', '--class', world.name('fast'), '--size', '1Gi'],
    ]) {
      const { status, stdout } = await world.inspect(args);
      assert.equal(status, expected);
      assert.match(stdout, /Internal: \P{Cc}+2Jlocked\P{Cc}+Yes:/u);
    }
  });

  scenario('comes and goes in status --watch', async (world) => {
    await smallCluster(world);
    const watch = world.launch([
      'status',
      '--driver',
      world.driver.name,
      '--watch',
      '--kubeconfig',
      world.kubeconfig,
    ]);
    const lastShown = () => watch.stdout.split('CLASS').at(-1);
    await eventually(() => lastShown().includes('FULL'));
    const end = await report(world, 'The driver has been away');
    await eventually(() => lastShown().includes('has been away'));
    await end();
    await eventually(() => !lastShown().includes('has been away'));
  });
});

describe('a subcommand', () => {
  const CASES = [
    [['check'], /not permitted to list csinodes\.storage\.k8s\.io/],
    [['status', '--watch'], /not permitted to list nodes/, 'nodes'],
    [['explain', 'pvc/typo'], /no PVC named "typo" in namespace/],
    [['explain', '--class', 'typo', '--size', '1Gi'], /no StorageClass named "typo"/],
    [['explain', 'pod/db', '-A'], /for one subject, use -n/],
    [['explain', '--class', 'fast'], /say what to explain/],
    [['explain', '--class', 'fast', '--size', '50GB'], /--size.*such as 50Gi/],
    [['status', '--node', 'typo'], /no node named "typo"/],
    [['--context', 'typo', 'status'], /no context named "typo"/],
    [['--context', 'tset', 'status'], /no context named "tset"; did you mean "test"/],
    [['status', 'fast'], /takes no arguments, but was given "fast"/],
    [['explain', '-A', 'pod/db'], /cannot go with "pod\/db"/],
    [['explain', '-f', 'a.yaml', 'b.yaml'], /-f cannot go with "b.yaml"/],
    [['explain', '-f', 'missing.yaml'], /cannot read missing.yaml/],
    [['explain', 'ds/agent', '--replicas=3'], /cannot go with the DaemonSet "agent"/],
    [['explain', 'node/a', 'pod/db'], /cannot go with the Pod "db"/],
    [['check', '-o', 'jsno'], /Did you mean json/],
    [['stauts'], /unknown command 'stauts'; did you mean status/],
  ];
  for (const [args, message, refused = 'csinodes'] of CASES) {
    scenario(`that cannot run ends with 2: ${args.join(' ')}`, async (world) => {
      world.front.refuse({ resource: refused }, 403);
      const { status, stdout, stderr } = await world.inspect(args);
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }

  scenario('says so when an argument has no effect or is probably misread', async (world) => {
    await smallCluster(world);
    const args = ['--class=typo', '--class', `sc/${world.name('fast')}`, '--size=50m'];
    const { status, stderr } = await world.inspect(['explain', ...args]);
    assert.equal(status, 0);
    assert.match(stderr, /^warning: --class was given more than once.*\nwarning: --size means only 1 byte/);
  });

  scenario(
    "takes kubectl's flags before and after its name, and gives up at --request-timeout",
    async (world) => {
      await smallCluster(world);
      await world.addClaim('data', 'fast', '1Gi');
      const flags = ['-s', world.front.url, `--token=${world.front.token}`, '-n', world.namespace, '-v=6'];
      const explain = (...more) =>
        world.inspect([...flags, 'explain', ...more, '--insecure-skip-tls-verify', 'pvc/data'], {
          env: { KUBECONFIG: '' },
        });
      const { stdout, stderr } = await explain();
      assert.match(stdout, /^Yes/);
      assert.match(stderr, /^GET \S+persistentvolumeclaims\/data 200 in/);

      const silent = createServer();
      world.defer(() => silent.close());
      const late = await explain(
        `--server=https://127.0.0.1:${await listen(silent)}`,
        '--request-timeout=100ms',
      );
      assert.equal(late.status, 2);
      assert.match(late.stderr, /did not answer within the --request-timeout of 0\.1 s/);
    },
  );

  scenario('completes flags, and names from the kubeconfig and the cluster', async (world) => {
    await world.addClass('fast');
    for (const name of ['db', 'web']) await world.addPod(name, { schedulerName: 'none' });
    const completer = join(world.folder, 'kubectl_complete-csi_capacity');
    symlinkSync(BUNDLE, completer);
    const CASES = [
      [['explain', 'pod/db', 'po/w'], 'po/web :4'],
      [['status', `--class=${world.name('f')}`], `${world.name('fast')} :4`],
      [['--context', ''], 'test :4'],
      [['explain', 'st'], 'statefulset/ :6'],
      [['explain', 'no'], 'node/ :6'],
      [['explain', '-f', ''], ':0'],
      [['--context=gone', 'explain', 'pod/'], ':4'],
    ];
    const complete = async ([words]) => {
      const { stdout, stderr } = await run([process.execPath, completer, ...words], {
        env: { KUBECONFIG: world.kubeconfig },
      });
      return [words, (stdout + stderr).trim().replaceAll('\n', ' ')];
    };
    assert.deepEqual(await Promise.all(CASES.map(complete)), CASES);
  });

  scenario('takes a closed pipe quietly, but not a full disk', async (world) => {
    const help = world.launch(['status', '--help']);
    help.child.stdout.destroy();
    assert.deepEqual([await help.exited, help.stderr], [0, '']);

    if (!existsSync('/dev/full')) return;
    const { status, stderr } = await world.inspect(['-A', '--context=', 'status'], {
      stdio: ['ignore', openSync('/dev/full', 'w'), 'pipe'],
    });
    assert.equal(status, 2);
    assert.match(stderr, /cannot write the output: ENOSPC/);
  });

  scenario('is all that the kubectl plugin offers', async (world) => {
    const plugin = join(world.folder, 'kubectl-csi_capacity');
    symlinkSync(BUNDLE, plugin);
    const { status, stderr } = await run([process.execPath, plugin]);
    assert.equal(status, 2);
    assert.match(stderr, /^Usage: kubectl csi-capacity [^]*status[^]*explain[^]*check/);
  });
});
