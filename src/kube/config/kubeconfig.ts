// Follows a kubeconfig's context to its cluster and its user, by client-go's rules.
import { unescape } from 'node:querystring';
import { systemRoots } from '../auth/roots.ts';
import { basicLogin } from '../auth/token.ts';
import {
  BadClusterConfig,
  type ClusterConfig,
  type ConfigSources,
  hostOf,
  parseServer,
  type Route,
  type Variables,
} from './config.ts';
import type { ConfigFields } from './fields.ts';
import { type KubeconfigEntry, KubeconfigFiles, NO_ENTRY, pemAt } from './files.ts';
import { parseProxy, proxyFromEnvironment } from './proxy.ts';
import { clientCertificateOf, hasCredentials, impersonationOf, loginOf } from './user.ts';

/** `inPod` gives the service account, which stands in if the files choose no cluster. */
export function fromKubeconfigs(
  paths: string[],
  sources: ConfigSources,
  env: Variables,
  inPod: (() => ClusterConfig) | undefined,
): ClusterConfig {
  const origin = paths.length > 0 ? `kubeconfig ${paths.join(', ')}` : '--master';
  const missing = (kind: string, name: string): BadClusterConfig =>
    new BadClusterConfig(`${origin} has no ${kind} named "${name}"; add it, or choose another context`);

  const files = new KubeconfigFiles(paths);
  const contextName = sources.context ?? files.currentContext;
  const context = files.find('context', contextName) ?? NO_ENTRY;
  if (contextName && context === NO_ENTRY) throw missing('context', contextName);
  const clusterName = context.fields.text('cluster');
  const userName = context.fields.text('user');
  const namespace = context.fields.text('namespace') || undefined;

  const cluster = files.find('cluster', clusterName) ?? NO_ENTRY;
  if (cluster === NO_ENTRY && !sources.server) {
    if (clusterName) throw missing('cluster', clusterName);
    const pod = inPod?.();
    if (pod) return { ...pod, namespace: namespace ?? pod.namespace };
    throw new BadClusterConfig(
      contextName
        ? `the context "${contextName}" of ${origin} names no cluster; set one with "kubectl config set-context"`
        : `${origin} has no current-context; set one with "kubectl config use-context"`,
    );
  }

  const user = files.find('user', userName) ?? NO_ENTRY;
  const server = serverOf(cluster, user, sources.server);
  if (userName && user === NO_ENTRY && server.protocol === 'https:') throw missing('user', userName);
  const readUserAgain = (): KubeconfigEntry => new KubeconfigFiles(paths).find('user', userName) ?? NO_ENTRY;
  const loginInUrl = server.username
    ? basicLogin(unescape(server.username), unescape(server.password))
    : undefined;
  return {
    origin,
    route: routeTo(server, cluster.fields, Boolean(sources.server), env),
    authority: pemAt(cluster, 'certificate-authority'),
    clientCertificate: clientCertificateOf(user),
    login: loginOf(user, { cluster, server, readUserAgain, caller: sources.caller, env }) ?? loginInUrl,
    impersonation: impersonationOf(user.fields),
    namespace,
  };
}

function serverOf(cluster: KubeconfigEntry, user: KubeconfigEntry, master: string | undefined): URL {
  // An address without a scheme means http to client-go. That cannot be meant if anything here needs TLS.
  const needsTls =
    hasCredentials(user) ||
    pemAt(cluster, 'certificate-authority') !== undefined ||
    cluster.fields.flag('insecure-skip-tls-verify');
  const scheme = needsTls ? 'https' : 'http';
  if (master) return parseServer(master, '--master', scheme);
  const address = cluster.fields.text('server');
  if (!address) throw cluster.fields.wrong('server', 'is missing; add it, or choose another context');
  return parseServer(address, cluster.fields.nameOf('server'), scheme);
}

function routeTo(server: URL, cluster: ConfigFields, isOverridden: boolean, env: Variables): Route {
  const proxyUrl = cluster.text('proxy-url');
  const names: Route['names'] = [cluster.text('tls-server-name') || hostOf(server)];
  // The name was written down for the address that --master has replaced.
  if (isOverridden) names.push(hostOf(server));
  return {
    server,
    proxy: proxyUrl ? parseProxy(proxyUrl, cluster.nameOf('proxy-url')) : proxyFromEnvironment(server, env),
    names,
    isVerified: !cluster.flag('insecure-skip-tls-verify'),
    allowsHttp2: !env.DISABLE_HTTP2,
    systemRoots: () => systemRoots(env),
  };
}
