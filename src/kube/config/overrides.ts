// Applies kubectl's flags to a kubeconfig's cluster and user. A flag replaces its field, and also removes the fields
// that would otherwise win over it.
import { resolve } from 'node:path';
import { BadClusterConfig } from './config.ts';
import type { KubeconfigEntry } from './files.ts';

type FlagValues = Record<string, unknown>;

export function clusterWithFlags(
  { fields, folder }: KubeconfigEntry,
  flags: FlagValues = {},
): KubeconfigEntry {
  const authority = fileFlag(flags, 'certificate-authority');
  if (authority && flags['insecure-skip-tls-verify'])
    throw new BadClusterConfig(
      '--certificate-authority and --insecure-skip-tls-verify contradict each other; pass only one',
    );
  const verification = authority && { 'insecure-skip-tls-verify': false };
  return { fields: fields.withFlags({ ...flags, ...authority, ...verification }), folder };
}

export function userWithFlags({ fields, folder }: KubeconfigEntry, flags: FlagValues = {}): KubeconfigEntry {
  if (flags.token && flags.username)
    throw new BadClusterConfig('--token and --username contradict each other; pass only one');
  const withoutTokens =
    (flags.token ?? flags.username)
      ? { token: flags.token ?? null, tokenFile: null, 'token-file': null }
      : {};
  const files = { ...fileFlag(flags, 'client-certificate'), ...fileFlag(flags, 'client-key') };
  const merged = fields.withFlags({ ...flags, ...withoutTokens, ...files });
  if (flags.password && !merged.text('username')) throw new BadClusterConfig('--password needs --username');
  if (flags['client-key'] && !merged.text('client-certificate') && !merged.text('client-certificate-data'))
    throw new BadClusterConfig('--client-key needs --client-certificate');
  return { fields: merged, folder };
}

/** A path in a flag starts at the working folder, whereas a path in a kubeconfig starts at that file's folder. */
function fileFlag(flags: FlagValues, name: string): FlagValues | undefined {
  const path = flags[name];
  return typeof path === 'string' ? { [name]: resolve(path), [`${name}-data`]: null } : undefined;
}
