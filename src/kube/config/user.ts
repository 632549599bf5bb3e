// Reads a kubeconfig's user: how it proves who it is, and whom it acts as.
import { resolve, sep } from 'node:path';
import { ExecLogin, type Plugin } from '../auth/exec.ts';
import { headerValue, type Login, readPem } from '../auth/login.ts';
import { oidcLogin } from '../auth/oidc.ts';
import { basicLogin, bearerToken } from '../auth/token.ts';
import type { Caller, ClusterConfig, Variables } from './config.ts';
import type { ConfigFields } from './fields.ts';
import { type KubeconfigEntry, pathAt, pemAt } from './files.ts';
import { checkPluginPolicy } from './kuberc.ts';

export interface LoginContext {
  cluster: KubeconfigEntry;
  server: URL;
  readUserAgain: () => KubeconfigEntry;
  caller: Caller;
  env: Variables;
}

const SIDECAR_PLUGIN_DEADLINE_MS = 30_000;
const EXEC_EXTENSION = 'client.authentication.k8s.io/exec';

export function hasCredentials(user: KubeconfigEntry): boolean {
  return hasLogin(user.fields) || pemAt(user, 'client-certificate') !== undefined;
}

function hasLogin(user: ConfigFields): boolean {
  const secrets = ['token', 'tokenFile', 'token-file', 'username'];
  return secrets.some((key) => user.text(key)) || user.has('exec') || user.has('auth-provider');
}

export function clientCertificateOf(user: KubeconfigEntry): ClusterConfig['clientCertificate'] {
  const cert = pemAt(user, 'client-certificate');
  const key = pemAt(user, 'client-key');
  if (cert && key) return { cert, key };
  if (!cert || hasLogin(user.fields)) return undefined;
  throw user.fields.wrong('client-key', 'is missing; the client-certificate needs it');
}

/**
 * Returns the first login that is set: a token, a password, an exec plugin or the auth-provider. A client certificate
 * takes the place of an exec plugin.
 */
export function loginOf(user: KubeconfigEntry, context: LoginContext): Login | undefined {
  const { fields } = user;
  const token = fields.text('token');
  // `token-file` is client-node's spelling. Its path is relative to the working folder.
  const file = pathAt(user, 'tokenFile') ?? (token ? '' : fields.text('token-file'));
  if (token || file) return bearerToken({ token, file });
  if (fields.text('username')) return basicLogin(fields.text('username'), fields.text('password'));

  if (fields.has('exec')) {
    if (clientCertificateOf(user)) return undefined;
    const { caller, env } = context;
    const plugin = pluginOf(user, context);
    return caller === 'sidecar'
      ? new ExecLogin(plugin, { env, deadlineMs: SIDECAR_PLUGIN_DEADLINE_MS })
      : new ExecLogin(plugin, { env, guard: () => checkPluginPolicy(plugin.command, env) });
  }

  if (!fields.has('auth-provider')) return undefined;
  const provider = fields.section('auth-provider');
  if (provider.text('name') !== 'oidc')
    throw provider.wrong('name', 'must be oidc, as in kubectl; other providers need an exec plugin');
  const idTokenOf = (entry: KubeconfigEntry): string =>
    entry.fields.section('auth-provider').section('config').text('id-token');
  return oidcLogin(idTokenOf(user), () => idTokenOf(context.readUserAgain()));
}

function pluginOf({ fields, folder }: KubeconfigEntry, { cluster, server }: LoginContext): Plugin {
  const exec = fields.section('exec');
  const command = exec.text('command');
  if (!command) throw exec.wrong('command', 'is missing; add it');
  const interactiveMode = exec.text('interactiveMode') || 'IfAvailable';
  if (interactiveMode !== 'Never' && interactiveMode !== 'IfAvailable' && interactiveMode !== 'Always')
    throw exec.wrong('interactiveMode', 'must be Never, IfAvailable or Always');
  const variables = exec.sections('env').map((variable): [string, string] => {
    if (!variable.text('name')) throw variable.wrong('name', 'is missing; add it');
    return [variable.text('name'), variable.text('value')];
  });
  return {
    command: command.includes('/') || command.includes(sep) ? resolve(folder, command) : command,
    args: exec.texts('args'),
    env: Object.fromEntries(variables),
    apiVersion: exec.text('apiVersion'),
    interactiveMode,
    installHint: exec.text('installHint'),
    clusterInfo: exec.flag('provideClusterInfo') ? () => clusterInfoOf(cluster, server) : undefined,
  };
}

function clusterInfoOf(cluster: KubeconfigEntry, server: URL): object {
  const { fields } = cluster;
  const authority = pemAt(cluster, 'certificate-authority');
  const extension = fields.sections('extensions').find((each) => each.text('name') === EXEC_EXTENSION);
  // Plugins key their caches by the address, so it keeps the kubeconfig's spelling.
  const spelled = fields.text('server');
  const settings = {
    server: URL.canParse(spelled) && new URL(spelled).href === server.href ? spelled : server.href,
    'tls-server-name': fields.text('tls-server-name'),
    'insecure-skip-tls-verify': fields.flag('insecure-skip-tls-verify'),
    'certificate-authority-data': authority && Buffer.from(readPem(authority)).toString('base64'),
    'proxy-url': fields.text('proxy-url'),
    'disable-compression': fields.flag('disable-compression'),
  };
  const config = extension?.raw('extension') ?? null;
  try {
    JSON.stringify(config);
  } catch {
    throw fields.wrong('extensions', 'has an alias that contains itself; remove it');
  }
  return { ...Object.fromEntries(Object.entries(settings).filter(([, value]) => value)), config };
}

export function impersonationOf(user: ConfigFields): ClusterConfig['impersonation'] {
  const headers: ClusterConfig['impersonation'] = {};
  const add = (header: string, key: string, values: string[]): void => {
    if (values.length === 0) return;
    if (!user.text('as'))
      throw user.wrong(key, 'needs a user to act as; add "as" to the kubeconfig, or pass --as');
    (headers[header] ??= []).push(...values.map((value) => headerValue(value, user.nameOf(key))));
  };
  add('impersonate-user', 'as', [user.text('as')].filter(Boolean));
  add('impersonate-uid', 'as-uid', [user.text('as-uid')].filter(Boolean));
  add('impersonate-group', 'as-groups', user.texts('as-groups'));
  const extra = user.section('as-user-extra');
  for (const key of extra.keys)
    add(`impersonate-extra-${headerName(key)}`, 'as-user-extra', extra.texts(key));
  return headers;
}

// Percent-encodes the characters that a header's name cannot hold. The API server decodes them.
function headerName(key: string): string {
  const encode = (found: string): string => Buffer.from(found).toString('hex').replace(/../g, '%$&');
  return key.replace(/[^\w!#$&'*+.^`|~-]+/g, encode).toLowerCase();
}
