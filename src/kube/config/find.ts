// This folder works out how to reach a cluster: the server's address, the proxy and the login. It reads kubeconfigs,
// kubectl's flags and the pod's service account, and gives the client one `ClusterConfig`.
//
// This file chooses among those sources by kubectl's rules. Unlike kubectl, it never falls back to localhost.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { readNamedFile } from '../auth/login.ts';
import { bearerToken } from '../auth/token.ts';
import {
  BadClusterConfig,
  type ClusterConfig,
  type ConfigSources,
  hostOf,
  parseServer,
  type Variables,
} from './config.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export async function findClusterConfig(sources: ConfigSources, env: Variables): Promise<ClusterConfig> {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  const inPod = host && port ? () => fromServiceAccount(host, port, sources.server, env) : undefined;
  const paths = findKubeconfigs(sources, env, inPod !== undefined);
  if (paths.length === 0 && inPod && sources.caller === 'sidecar') return inPod();
  if (paths.length === 0 && !inPod && !sources.server) {
    throw new BadClusterConfig(
      'no cluster configuration: pass --kubeconfig, set KUBECONFIG, or run in a pod with a service account',
    );
  }
  // This is loaded only now, so that a sidecar in a pod does not hold the YAML parser and the plugins in memory.
  const { fromKubeconfigs } = await import('./kubeconfig.ts');
  return fromKubeconfigs(paths, sources, env, inPod);
}

export function findKubeconfigs(
  { file, homeFile, caller }: ConfigSources,
  env: Variables,
  isInPod: boolean,
): string[] {
  if (file) return [file];
  const listed = [...new Set(env.KUBECONFIG?.split(delimiter))].filter((path) => path !== '');
  if (listed.length === 0) return homeFile && existsSync(homeFile) ? [homeFile] : [];
  const present = listed.filter((path) => existsSync(path));
  // A sidecar that lacks its kubeconfig must not publish in the pod's cluster instead.
  if (present.length > 0 || (isInPod && caller === 'subcommand')) return present;
  throw new BadClusterConfig(
    `KUBECONFIG names no file that exists (${listed.join(', ')}); correct it or pass --kubeconfig`,
  );
}

function fromServiceAccount(
  host: string,
  port: string,
  master: string | undefined,
  env: Variables,
): ClusterConfig {
  const tokenFile = join(SERVICE_ACCOUNT, 'token');
  if (!existsSync(tokenFile)) {
    throw new BadClusterConfig(
      `the pod has no token at ${tokenFile}; set automountServiceAccountToken: true, or pass --kubeconfig`,
    );
  }
  const address = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  const server = master
    ? parseServer(master, '--master', 'https')
    : parseServer(address, 'the address in KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT', 'https');
  const namespaceFile = join(SERVICE_ACCOUNT, 'namespace');
  const namespace = existsSync(namespaceFile) ? readNamedFile('namespace', namespaceFile).trim() : '';
  return {
    origin: 'the service account',
    // A proxy in a pod's environment is meant for traffic that leaves the cluster, so it is not used.
    route: {
      server,
      proxy: undefined,
      names: [hostOf(server)],
      isVerified: true,
      allowsHttp2: !env.DISABLE_HTTP2,
      systemRoots: () => [],
    },
    authority: { name: 'certificate-authority', file: join(SERVICE_ACCOUNT, 'ca.crt') },
    clientCertificate: undefined,
    login: bearerToken({ file: tokenFile }),
    impersonation: {},
    namespace: namespace || undefined,
  };
}
