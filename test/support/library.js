// Runs the library in the test's own process, as a host program would.
import { register } from 'node:module';
import { KubeConfig } from '@kubernetes/client-node';
import { publishCapacity } from '../../src/index.ts';
import { valuesOf } from './driver.js';

register('./proto-as-text.js', import.meta.url);

export function loadKubeConfig(path) {
  const kubeConfig = new KubeConfig();
  kubeConfig.loadFromFile(path);
  return kubeConfig;
}

/** The users whose tokens client-node caches. Each function stores the token, and returns the kubeconfig's entry. */
export const CACHING_USERS = {
  // loadFromCluster() makes such a user.
  'a token file': (world, token) => ({
    'auth-provider': { name: 'tokenFile', config: { tokenFile: world.writeFile('token', token) } },
  }),
  'an exec plugin': (world, token) => {
    const status = { token, expirationTimestamp: '2999-01-01T00:00:00Z' };
    const answer = world.writeFile('answer', JSON.stringify({ kind: 'ExecCredential', status }));
    return { exec: { apiVersion: 'client.authentication.k8s.io/v1', command: '/bin/cat', args: [answer] } };
  },
};

/** The world's driver as an object. It gives the same answers and counts the same calls as it does on its socket. */
export function inProcess(driver) {
  return {
    name: driver.name,
    nodeTopology: driver.nodeTopology,
    async getCapacity(request) {
      const call = { ...request, pair: `${request.parameters.pool}/${valuesOf(request.segments)}` };
      driver.calls.push(call);
      const answer = await driver.answer(call);
      return typeof answer === 'bigint' ? { capacity: answer } : answer;
    },
  };
}

/** Starts a publisher with no owner and no poll in sight. The result also has `log`, which collects its lines. */
export async function embed(world, options) {
  const log = [];
  const at = (level) => (message, fields) => log.push({ level, message, ...fields });
  const publisher = await publishCapacity({
    kubeConfig: loadKubeConfig(world.kubeconfig),
    namespace: world.namespace,
    driver: inProcess(world.driver),
    ownerLevel: -1,
    pollIntervalMs: 1e9,
    retryStartMs: 50,
    logger: { error: at('error'), warn: at('warn'), info: at('info') },
    ...options,
  });
  world.defer(() => publisher.stop());
  return Object.assign(publisher, { log });
}
