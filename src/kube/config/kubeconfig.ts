// Follows a kubeconfig's context to its cluster and its user, by client-go's rules.
import { unescape } from 'node:querystring';
import { nearest } from '../../basics/nearest.ts';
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
import { type EntryKind, type KubeconfigEntry, KubeconfigFiles, NO_ENTRY, pemAt } from './files.ts';
import { clusterWithFlags, userWithFlags } from './overrides.ts';
import { parseProxy, proxyFromEnvironment } from './proxy.ts';
import { clientCertificateOf, hasCredentials, impersonationOf, loginOf } from './user.ts';

/** `inPod` gives the configuration of the pod's service account, which is used if the files choose no cluster. */
export function fromKubeconfigs(
  paths: string[],
  sources: ConfigSources,
  env: Variables,
  inPod: (() => ClusterConfig) | undefined,
): ClusterConfig {
  const { overrides = {}, caller } = sources;
  const origin =
    paths.length > 0
      ? `kubeconfig ${paths.join(', ')}`
      : caller === 'sidecar'
        ? '--master'
        : 'the command line';
  const files = new KubeconfigFiles(paths);
  const missing = (kind: EntryKind, name: string): BadClusterConfig => {
    const meant = nearest(name, files.namesOf(kind));
    const remedy = meant === undefined ? 'add it, or choose another context' : `did you mean "${meant}"?`;
    return new BadClusterConfig(
      `${paths.length > 0 ? origin : 'no kubeconfig was found, so the configuration'} has no ${kind} named "${name}"; ${remedy}`,
    );
  };

  const contextName = sources.context ?? files.currentContext;
  const contextEntry = files.find('context', contextName);
  if (contextName && !contextEntry) throw missing('context', contextName);
  const context = (contextEntry ?? NO_ENTRY).fields.withFlags(overrides.context ?? {});
  const clusterName = context.text('cluster');
  const userName = context.text('user');
  const namespace = context.text('namespace') || undefined;

  const clusterEntry = files.find('cluster', clusterName);
  if (!clusterEntry && clusterName && (!sources.server || overrides.context?.cluster))
    throw missing('cluster', clusterName);
  const pod = clusterEntry || sources.server ? undefined : inPod?.();
  if (!clusterEntry && !sources.server && !pod) {
    throw new BadClusterConfig(
      contextName
        ? `the context "${contextName}" of ${origin} names no cluster; set one with "kubectl config set-context"`
        : `${origin} has no current-context; set one with "kubectl config use-context"`,
    );
  }

  // The service account replaces the context's user too, unless the user is named with --user.
  const usesContextUser = !pod || overrides.context?.user !== undefined;
  const userEntry = usesContextUser ? files.find('user', userName) : undefined;
  const cluster = clusterWithFlags(clusterEntry ?? NO_ENTRY, overrides.cluster);
  const user = userWithFlags(userEntry ?? NO_ENTRY, overrides.user);
  const server = pod?.route.server ?? serverOf(cluster, user, sources);
  const needsUser =
    overrides.context?.user !== undefined || (usesContextUser && server.protocol === 'https:');
  if (userName && !userEntry && needsUser) throw missing('user', userName);

  const readUserAgain = (): KubeconfigEntry => new KubeconfigFiles(paths).find('user', userName) ?? NO_ENTRY;
  const loginInUrl = server.username
    ? basicLogin(unescape(server.username), unescape(server.password))
    : undefined;
  const config = {
    origin,
    // A proxy in a pod's environment is meant for traffic that leaves the cluster, so it is not used.
    route: routeTo(
      server,
      cluster.fields,
      Boolean(sources.server),
      pod ? { DISABLE_HTTP2: env.DISABLE_HTTP2 } : env,
    ),
    authority: pemAt(cluster, 'certificate-authority') ?? pod?.authority,
    clientCertificate: clientCertificateOf(user),
    login: loginOf(user, { cluster, server, readUserAgain, caller, env }) ?? loginInUrl,
    impersonation: impersonationOf(user.fields),
    namespace: namespace ?? pod?.namespace,
  };
  return pod && !hasCredentials(user) ? { ...config, origin: pod.origin, login: pod.login } : config;
}

function serverOf(cluster: KubeconfigEntry, user: KubeconfigEntry, sources: ConfigSources): URL {
  // client-go takes an address without a scheme to mean http. Here it means https if any setting needs TLS.
  const needsTls =
    hasCredentials(user) ||
    pemAt(cluster, 'certificate-authority') !== undefined ||
    cluster.fields.flag('insecure-skip-tls-verify');
  const scheme = needsTls ? 'https' : 'http';
  if (sources.server)
    return parseServer(sources.server, sources.caller === 'sidecar' ? '--master' : '--server', scheme);
  const address = cluster.fields.text('server');
  if (!address) throw cluster.fields.wrong('server', 'is missing; add it, or choose another context');
  return parseServer(address, cluster.fields.nameOf('server'), scheme);
}

function routeTo(server: URL, cluster: ConfigFields, isOverridden: boolean, env: Variables): Route {
  const proxyUrl = cluster.text('proxy-url');
  const names: Route['names'] = [cluster.text('tls-server-name') || hostOf(server)];
  // The kubeconfig's tls-server-name was meant for the address that --master or --server replaced, so the new host is
  // accepted too.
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
