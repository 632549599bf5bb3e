// Finds the programs of Kubernetes, and builds those that are missing from the modules pinned in go.mod.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE } from '../cache.js';
import { goTool, pinnedVersion } from '../go-tool.js';

const VERSION = pinnedVersion(import.meta.dirname, 'k8s.io/kubernetes');

/** @returns {string} */
export function binary(name) {
  const assets = process.env.KUBEBUILDER_ASSETS;
  if (assets && existsSync(join(assets, name))) return join(assets, name);
  return goTool(join(CACHE, `control-plane-${VERSION}`, name), {
    module: import.meta.dirname,
    tool: name === 'etcd' ? 'go.etcd.io/etcd/server/v3' : `k8s.io/kubernetes/cmd/${name}`,
    stamp: `k8s.io/component-base/version.gitVersion=${VERSION}`,
  });
}
