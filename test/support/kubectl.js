// Runs kubectl against a world's real control plane.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { binary } from './control-plane/binaries.js';
import { ROOT, run } from './program.js';

export async function kubectl(world, args, env) {
  // Without one, kubectl would try localhost:8080.
  assert.ok(
    env?.KUBECONFIG ?? world.access.kubeconfig ?? args[0] === 'kustomize',
    'kubectl needs a real control plane',
  );
  const result = await run([binary('kubectl'), ...args], {
    env: { KUBECONFIG: world.access.kubeconfig, HOME: world.folder, ...env },
  });
  assert.equal(result.status, 0, result.stderr);
  return result.stdout;
}

/** The objects are deleted when the scenario ends. */
export async function apply(world, file, ...flags) {
  await kubectl(world, ['apply', '--validate=strict', '-f', file, ...flags]);
  world.defer(() => kubectl(world, ['delete', '--wait=false', '--ignore-not-found', '-f', file, ...flags]));
}

/** Builds a kustomization that sits beside a copy of `manifests`, in the world's namespace and with its prefix. */
export async function kustomize(world, kustomization) {
  cpSync(join(ROOT, 'manifests'), join(world.folder, 'manifests'), { recursive: true });
  world.writeFile(
    'kustomization.yaml',
    JSON.stringify({ ...kustomization, namespace: world.namespace, namePrefix: world.name('') }),
  );
  const yaml = await kubectl(world, ['kustomize', world.folder]);
  return { file: world.writeFile('built.yaml', yaml), objects: loadAll(yaml) };
}
