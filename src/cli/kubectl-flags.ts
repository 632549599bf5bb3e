// kubectl's flags for choosing a cluster and a user, which `status`, `explain` and `check` take too.
import { join } from 'node:path';
import type { ConfigSources } from '../kube/config/config.ts';
import { parseDuration } from '../basics/duration.ts';
import type { FlagSet } from './flag-set.ts';
import type { Environment } from './usage.ts';
import * as parse from './values.ts';

export interface ConnectionSettings {
  sources: ConfigSources;
  env: Environment;
  /** It is undefined if `--request-timeout` was not given. */
  timeoutMs: number | undefined;
  tracesRequests: boolean;
}

// As in kubectl, this level of `-v` shows the requests.
const TRACE_LEVEL = 6;

/** As in kubectl, an empty value is the same as none. */
const nonEmpty: parse.Parser<string | undefined> = (given) => (given === '' ? undefined : given);

const timeout: parse.Parser<number> = (given) => {
  const ms = /^\d*$/.test(given) ? Number(given) * 1000 : (parseDuration(given) ?? -1);
  return ms >= 0
    ? ms
    : parse.refuse('Use a number of seconds, or a duration such as 500ms, 10s or 2m. 0 sets no limit.');
};

const keyAndValue: parse.Parser<[string, string]> = (given) => {
  const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(given) ?? [];
  return key === undefined ? parse.refuse('Use key=value.') : [key, value];
};

/** Returns a function that gives the settings once the command line has been parsed. */
export function declareKubectlFlags(all: FlagSet, env: Environment): () => ConnectionSettings {
  const flags = all.group("kubectl's flags:");
  const text = (spelling: string, help: string): { value: string | undefined } =>
    flags.optional(spelling, nonEmpty, help);
  // prettier-ignore
  const given = {
    file: text('--kubeconfig <file>', 'the kubeconfig to use (default: KUBECONFIG, else ~/.kube/config)'),
    context: text('--context <name>', "the kubeconfig's context to use"),
    cluster: text('--cluster <name>', "the kubeconfig's cluster to use"),
    user: text('--user <name>', "the kubeconfig's user to use"),
    server: text('-s, --server <address>', 'the address of the API server'),
    authority: text('--certificate-authority <file>', "the CA that has signed the API server's certificate"),
    serverName: text('--tls-server-name <name>', "the name to expect in the API server's certificate"),
    isInsecure: flags.toggle('--insecure-skip-tls-verify', "do not check the API server's certificate"),
    token: text('--token <token>', 'a bearer token to log in with'),
    certificate: text('--client-certificate <file>', 'a client certificate to log in with'),
    key: text('--client-key <file>', 'the key of that certificate'),
    username: text('--username <name>', 'a user name for basic authentication'),
    password: text('--password <password>', 'the password for basic authentication'),
    as: text('--as <user>', 'a user or service account to impersonate'),
    groups: flags.list('--as-group <group>', parse.text, 'a group to impersonate; it can be repeated'),
    uid: text('--as-uid <uid>', 'a UID to impersonate'),
    extras: flags.list('--as-user-extra <key=value>', keyAndValue, 'an extra field to impersonate; it can be repeated'),
    timeoutMs: flags.optional('--request-timeout <duration>', timeout, 'how long to wait for one request, such as 10s'),
    kuberc: text('--kuberc <file>', "kubectl's preferences, which may restrict exec plugins"),
    verbosity: flags.optional('-v, --v <level>', parse.integer(0, 1000), `${TRACE_LEVEL} or more prints each request`),
  };
  text('--cache-dir <folder>', 'has no effect, because nothing is cached');
  flags.toggle('--disable-compression', 'has no effect, because replies are never compressed');

  return () => {
    const home = env.HOME ?? env.USERPROFILE;
    const extras = given.extras.value;
    const valuesOf = (key: string): string[] =>
      extras.flatMap(([each, value]) => (each === key ? value : []));
    const overrides = {
      context: { cluster: given.cluster.value, user: given.user.value },
      cluster: {
        'certificate-authority': given.authority.value,
        'tls-server-name': given.serverName.value,
        'insecure-skip-tls-verify': given.isInsecure.value || undefined,
      },
      user: {
        token: given.token.value,
        'client-certificate': given.certificate.value,
        'client-key': given.key.value,
        username: given.username.value,
        password: given.password.value,
        as: given.as.value,
        'as-uid': given.uid.value,
        'as-groups': given.groups.value.length > 0 ? given.groups.value : undefined,
        'as-user-extra':
          extras.length > 0 ? Object.fromEntries(extras.map(([key]) => [key, valuesOf(key)])) : undefined,
      },
    };
    return {
      sources: {
        caller: 'subcommand',
        file: given.file.value,
        homeFile: home && join(home, '.kube', 'config'),
        context: given.context.value,
        server: given.server.value,
        overrides,
      },
      env: given.kuberc.value === undefined ? env : { ...env, KUBERC: given.kuberc.value },
      timeoutMs: given.timeoutMs.value,
      tracesRequests: (given.verbosity.value ?? 0) >= TRACE_LEVEL,
    };
  };
}
