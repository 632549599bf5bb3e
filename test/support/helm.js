// Runs Helm 4 in a world's namespace, with its folder as the home.
import assert from 'node:assert/strict';
import { condaProgram } from './conda.js';
import { run } from './program.js';

export const helmBinary = () => condaProgram('kubernetes-helm', '4.2.0', 'helm');

/** `helm` runs a command that must succeed, and returns its output. */
export function helmFor(world) {
  const env = { KUBECONFIG: world.access.kubeconfig ?? world.kubeconfig, HOME: world.folder };
  const command = (...args) => [helmBinary(), '-n', world.namespace, ...args];
  const helm = async (...args) => {
    const { status, stdout, stderr } = await run(command(...args), { env });
    assert.equal(status, 0, stderr);
    return stdout;
  };
  return { helm, command, env };
}
