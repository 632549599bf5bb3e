// Runs this folder's tests in namespaces of their own, so that no process, mount or address outlives them.
import { spawnSync } from 'node:child_process';
import { binary } from '../support/control-plane/binaries.js';
import { node24 } from '../support/node-24.js';
import { ROOT } from '../support/program.js';
import { missingForNode, NAMESPACES } from './needs.js';

const PROGRAMS = [
  'etcd',
  'kube-apiserver',
  'kube-scheduler',
  'kube-controller-manager',
  'kubectl',
  'kubelet',
];
const MOCHA = [
  'node_modules/mocha/bin/mocha.js',
  '--no-config',
  '--import=tsx',
  '--timeout',
  '10m',
  '--slow',
  '5m',
  '--exit',
];

const missing = missingForNode();
if (missing.length > 0) {
  console.log(`Skipped: a real node needs ${missing.join(', ')}.`);
  process.exit(0);
}

// There is no network inside, so all is fetched and built before.
node24();
PROGRAMS.forEach(binary);
// The shell stays as process 1, to reap what containerd leaves.
const mocha = [
  'sh',
  '-c',
  '"$@"; exit',
  'sh',
  process.execPath,
  ...MOCHA,
  ...process.argv.slice(2),
  'test/node/*.test.js',
];
const { status } = spawnSync('unshare', [...NAMESPACES, ...mocha], { cwd: ROOT, stdio: 'inherit' });
process.exit(status ?? 1);
