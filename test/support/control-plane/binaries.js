// Finds the control plane's programs, and builds those that are missing from the modules pinned in go.mod.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const VERSION = /k8s\.io\/kubernetes (v\S+)/.exec(
  readFileSync(join(import.meta.dirname, 'go.mod'), 'utf8'),
)[1];
const CACHE = join(
  process.env.XDG_CACHE_HOME || join(homedir(), '.cache'),
  'csi-capacity',
  `control-plane-${VERSION}`,
);

export function binary(name) {
  const assets = process.env.KUBEBUILDER_ASSETS;
  if (assets && existsSync(join(assets, name))) return join(assets, name);
  const path = join(CACHE, name);
  if (!existsSync(path)) build(name, path);
  return path;
}

function build(name, path) {
  console.error(`Building ${name} into ${CACHE}. All five programs take about 10 minutes, once.`);
  mkdirSync(CACHE, { recursive: true });
  const module = name === 'etcd' ? 'go.etcd.io/etcd/server/v3' : `k8s.io/kubernetes/cmd/${name}`;
  const draft = `${path}.${process.pid}`;
  const args = [
    'build',
    '-v',
    '-buildvcs=false',
    '-ldflags',
    `-s -w -X k8s.io/component-base/version.gitVersion=${VERSION}`,
    '-o',
    draft,
    module,
  ];
  const { status, error } = spawnSync('go', args, {
    cwd: import.meta.dirname,
    env: { ...process.env, CGO_ENABLED: '0' },
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0)
    throw new Error(
      `cannot build ${name}: ${error?.message ?? 'go build failed'}; install Go, or set KUBEBUILDER_ASSETS`,
    );
  renameSync(draft, path);
}
