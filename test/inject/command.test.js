import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { loadAll } from 'js-yaml';
import { driverWorkload, sidecarOf, toStream } from '../support/driver-manifests.js';
import { BUNDLE } from '../support/program.js';
import { hasTerminal, inTerminal } from '../support/terminal.js';
import { eventually } from '../support/wait.js';

const INPUT = toStream(driverWorkload({ namespace: null }));

describe('the command inject', () => {
  let cwd;
  before(() => {
    cwd = mkdtempSync(join(tmpdir(), 'csi-capacity-'));
    writeFileSync(join(cwd, 'driver.yaml'), INPUT);
  });
  after(() => rmSync(cwd, { recursive: true }));
  const run = (args, input = '') =>
    spawnSync(process.execPath, [BUNDLE, 'inject', ...args.split(' ')], {
      cwd,
      input,
      env: {},
      encoding: 'utf8',
    });

  it('prints the manifests, and on standard error what it did', () => {
    const flags = '--image x:1 -n default --run-as-user 7';
    const { status, stdout, stderr } = run(`${flags} -- --capacity-ownerref-level 2 -v=2`, INPUT);
    assert.equal(status, 0);
    assert.deepEqual(sidecarOf(loadAll(stdout)[0]).args.slice(-3), [
      '--capacity-ownerref-level',
      '2',
      '--v=2',
    ]);
    assert.deepEqual(stderr.replace(/^warning: .*GET_CAPACITY.*\n/m, '').split('\n'), [
      'Deployment/controller: turned capacity off in csi-provisioner, and added the sidecar',
      '  central mode, owner Deployment, socket /csi/csi.sock, user 7, port 9810',
      '  --requests cpu=50m,memory=128Mi --limits memory=256Mi; set others if a LimitRange or a ResourceQuota forbids these',
      '  roles csi-capacity:default:deployment:controller, for the service account default/driver',
      '',
    ]);
    for (const file of ['driver.yaml', '-'])
      assert.equal(run(`${file} ${flags} -- --capacity-ownerref-level 2 -v=2`, INPUT).stdout, stdout);
  });

  it('takes --requests and --limits several times', () => {
    const { stdout } = run(
      '--image x -n a --limits cpu=1,memory=1Gi --limits cpu=2 --requests memory=none',
      INPUT,
    );
    assert.deepEqual(sidecarOf(loadAll(stdout)[0]).resources, {
      requests: { cpu: '50m' },
      limits: { cpu: '2', memory: '1Gi' },
    });
  });

  it('replaces its own component, but no file of anyone else', () => {
    const write = (image, input = INPUT) => run(`--image ${image} -n a --component new/folder`, input);
    const path = join(cwd, 'new/folder/kustomization.yaml');
    assert.match(
      run('--image first -n a --events default --component new/folder', INPUT).stderr,
      /one Role is in default, so the kustomization must set no namespace/,
    );
    assert.deepEqual(
      [write('second').status, /image: (\w+)/.exec(readFileSync(path, 'utf8'))[1]],
      [0, 'second'],
    );
    assert.match(write('third', run('--image x -n a', INPUT).stdout).stderr, /has the sidecar already/);

    writeFileSync(path, 'resources: []');
    assert.match(write('third').stderr, /inject did not write new.folder.kustomization\.yaml/);
    assert.equal(readFileSync(path, 'utf8'), 'resources: []');
  });

  it('takes a List of 40,000 objects in a heap of 128 MiB', () => {
    const item = (_, index) =>
      `- apiVersion: v1\n  kind: ConfigMap\n  metadata:\n    name: map-${index}\n  data:\n    key: value\n`;
    const items = `kind: List\nitems:\n${Array.from({ length: 40_000 }, item).join('')}`;
    const input = `${items}- ${JSON.stringify(driverWorkload())}\n`;
    const command = ['--max-old-space-size=128', BUNDLE, 'inject', '--image=x'];
    const { status, stdout } = spawnSync(process.execPath, command, {
      input,
      env: {},
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
    assert.deepEqual([status, stdout.startsWith(items)], [0, true]);
    assert.match(stdout.slice(items.length), /"name":"csi-capacity"[^]*^- apiVersion: rbac/m);
  });

  it('loses none of its messages in a full pipe', async () => {
    const workloads = Array.from({ length: 100 }, (_, index) =>
      driverWorkload({ name: `${index}${'n'.repeat(5000)}` }),
    );
    const { stdin, stdout, stderr } = spawn(process.execPath, [BUNDLE, 'inject', '--image=x'], { env: {} });
    stdin.end(toStream(...workloads));
    // The messages are read only after the last manifest has come out.
    let output = '';
    stdout.setEncoding('utf8').on('data', (chunk) => (output += chunk));
    await eventually(() => output.match(/^kind: RoleBinding/gm)?.length === 200);
    const messages = await text(stderr);
    assert.equal(messages.match(/added the sidecar/g).length, 100);
  });

  const FAILURES = [
    ['driver.yaml', /--image/],
    ['--image= driver.yaml', /--image.*name of an image/],
    ['--image x --run-as-user root driver.yaml', /--run-as-user.*user id, or none.*Did you mean 0\?/],
    ['--image x', /no workload to change: the input has none of Deployment/],
    ['--image x driver.yaml', /driver\.yaml:1: .*has no namespace/],
    ['--image x -n a driver.yaml typo.yaml', /cannot read typo\.yaml: ENOENT/],
    ['--image x -n a .', /cannot read \.: EISDIR/],
    ['--image x -n a driver.yaml driver.yaml', /driver\.yaml:1: .*also at driver\.yaml:1/],
    ['--image x -n a driver.yaml -- --capacity-threads=4 stray', /"stray" is neither a flag/],
    ['--image x -n a drivr.yaml', /cannot read drivr\.yaml: .*did you mean driver\.yaml\?/],
    ['--image x -n a -f driver.yaml', /Name the files without -f/],
    ['--image driver.yaml -n a', /--image driver\.yaml names a file/],
    ['--imgae x', /'--imgae'.*Did you mean --image\?/],
    ['--image x --events clustre', /'clustre'.*Did you mean cluster\?/],
    ['--image x --run-as-user non', /'non'.*Did you mean none\?/],
    [
      '--image x --leader-electon',
      /'--leader-electon'.*--leader-election is a flag of the sidecar.*after --/,
    ],
    ['driver.yaml -- --image=x', /--image is a flag of inject.*before --/],
    [
      '--image x -n a driver.yaml -- --leader-electon',
      /'--leader-electon'.*Did you mean --leader-election\?/,
    ],
    ['--image x -n a driver.yaml -- --capacity-refresh-on=claims,volums', /Did you mean volumes\?/],
    ['--image x -n a driver.yaml -- capacity-threads=4', /did you mean -- --capacity-threads=4\?/],
    ['--image x --workload deploy controller', /did you mean --workload deploy\/controller\?/],
    ['--image x --limits cpu', /--limits.*NAME=QUANTITY/],
    ['--image x --limits gpu=1', /--limits.*any of cpu, memory/],
    ['--image x --requests cpu=-1', /--requests.*a quantity or none for cpu/],
    ['--image x --requests memory=1GB', /a quantity or none for memory/],
    ['--image x --limits memory=256m', /at least 1Mi for memory/],
    ['--image x --helm-release a', /--helm-release needs --component/],
    ['--image x -n a --component driver.yaml driver.yaml', /cannot write the component: EEXIST/],
    ['--image x deploy/controller', /did you mean --workload deploy\/controller\?/],
    ['--image x --workload a --workload b', /'b' is invalid\. Give one workload/],
    ['--image x -n a --workload \u001b[2J driver.yaml', /no workload is named \\u001b\[2J/],
  ];
  for (const [args, message] of FAILURES) {
    it(`ends with 2 and prints nothing: ${JSON.stringify(args)}`, () => {
      const { status, stdout, stderr } = run(args);
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, /^error: .*\n$/);
      assert.match(stderr, message);
    });
  }
});

(hasTerminal ? describe : describe.skip)('on a terminal', () => {
  it('the program without an argument prints its help', async () => {
    const { status, stdout } = await inTerminal([process.execPath, BUNDLE]);
    assert.equal(status, 0);
    assert.match(stdout, /^Usage: csi-capacity [^]*inject/);
  });

  it('inject does not wait for manifests to be typed', async () => {
    const { status, stdout } = await inTerminal([process.execPath, BUNDLE, 'inject', '--image=x']);
    assert.equal(status, 2);
    assert.match(stdout, /name the files/);
  });
});
